"""new, check and try, run as an author runs them."""

import json
import subprocess
import sys

import pytest

from sidecar.authoring.scaffold import KINDS
from sidecar.cli import main
from tests.support.folders import write_policy
from tests.support.server import ROOT, run_cli

TRANSFORM = ROOT / "policies" / "json_transform"
SCHEMA = """
parameters:
  type: object
  additionalProperties: false
  properties:
    limit:
      type: integer
      default: 3
    label: {type: string}
"""


def test_every_new_policy_passes_check_and_its_own_test(tmp_path, capsys):
    for kind in KINDS:
        for flags in ([], ["--async"]):
            folder = str(tmp_path / f"{kind}{''.join(flags)[1:]}")
            for arguments in (["new", folder, "--phase", kind, *flags], ["check", folder]):
                with pytest.raises(SystemExit) as ended:
                    main(arguments)
                assert ended.value.code == 0, capsys.readouterr()
    tests = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{2 * len(KINDS)} passed" in tests.stdout, tests.stdout


def test_new_fits_its_class_and_its_hint_to_the_policy(tmp_path):
    assert "try my-policy --param" in run_cli("new", "my-policy", cwd=tmp_path).stdout
    assert "class MyPolicy(" in (tmp_path / "my-policy" / "policy.py").read_text()
    assert "try mask -d 'a secret'" in run_cli("new", "mask", "--phase", "request-body", cwd=tmp_path).stdout


def test_new_overwrites_nothing(tmp_path):
    (tmp_path / "mine").mkdir()
    assert run_cli("new", "mine", cwd=tmp_path).stderr == "policy-sidecar: mine: File exists\n"


def faults(folder, *arguments):
    result = run_cli("check", folder.name, *arguments, cwd=folder.parent)
    assert (result.returncode, result.stderr) == (1, "")
    return [line.removeprefix(f"{folder.name}/") for line in result.stdout.splitlines()[:-1]]


def test_check_names_every_fault_with_its_file_and_line(tmp_path):
    definition = "paramters: {}\nsidecar:\n  timeout: 1\n  lane: inlin\n"
    write_policy(tmp_path, "mine", "import no_such_module", version="1.0", definition=definition)
    assert faults(tmp_path) == [
        "policy-definition.yaml:2: version: expected a version such as v1.0.0, not 1.0",
        "policy-definition.yaml:3: unknown key 'paramters'; did you mean 'parameters'?",
        "policy-definition.yaml:6: sidecar.lane: 'inlin' is not valid; did you mean 'inline'?",
        "policy.py:3: ModuleNotFoundError: No module named 'no_such_module'",
    ]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("WORD = 'plain'", "def (", "policy.py:3: SyntaxError"),
        ("request_header_mode", "response_header_mode", "policy.py:6: request_header_mode is SKIP"),
        ("call, ctx, params", "ctx", "policy.py:9: on_request_headers must take 3 arguments"),
        ("return Policy()", "return params['key']", "policy.py:13: KeyError: 'key'"),
        ("def on_request_headers", "def on_request_header", "policy.py:13: TypeError: Can't instantiate"),
        (
            "    def mode",
            "    def on_response_body(self): pass\n    def mode",
            "policy.py:6: on_response_body is never",
        ),
        ("def get_policy", "def make", "policy.py:1: its module has no Policy"),
    ],
)
def test_check_finds_faults_in_the_code(tmp_path, old, new, fault):
    file = write_policy(tmp_path, "mine") / "policy.py"
    file.write_text(file.read_text().replace(old, new))
    assert faults(tmp_path)[0].startswith(fault)


def test_check_holds_params_and_defaults_to_their_schema(tmp_path):
    write_policy(tmp_path, "mine", definition=SCHEMA)
    found = "\n".join(faults(tmp_path, "--param", "limit=many", "--param", "lable=x"))
    assert 'policy-definition.yaml:9: param limit: "many" is not of type "integer"' in found
    assert "did you mean 'label'?" in found
    write_policy(tmp_path, "mine", definition=SCHEMA.replace("default: 3", "default: three"))
    assert faults(tmp_path)[0].startswith("policy-definition.yaml:9: the default of limit:")
    write_policy(tmp_path, "mine", definition=SCHEMA.replace("integer", "int"))
    assert faults(tmp_path)[0].startswith("policy-definition.yaml:9: not a valid JSON Schema")


def tried(*arguments):
    result = run_cli("try", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_try_shows_the_request_before_and_after_however_its_body_was_saved(tmp_path, encoding):
    (tmp_path / "body.json").write_bytes('{"name":"größe"}'.encode(encoding))
    report = tried(TRANSFORM, "-H", "X-A: 1", "-d", f"@{tmp_path}/body.json", "--param", "set./n=2")
    assert report["before"]["request"] == {
        "method": "POST",
        "path": "/",
        "headers": {"x-a": ["1"]},
        "body": '{"name":"größe"}',
    }
    assert json.loads(report["after"]["request"]["body"]) == {"name": "größe", "n": 2}
    assert [call["phase"] for call in report["calls"]] == ["request_body"]


def test_try_applies_defaults_and_types_and_keeps_stdout_for_its_json(tmp_path):
    file = write_policy(tmp_path, "mine", "print('noise')", definition=SCHEMA) / "policy.py"
    file.write_text(file.read_text().replace("= WORD", "= params"))
    assert tried(tmp_path, "--param", "label=007")["metadata"] == {
        "word": {"limit": 3, "label": "007", "attachedTo": "route"}
    }


@pytest.mark.parametrize(
    ("work", "lane"), [("time.sleep(0.2)", "thread"), ("sum(range(10_000_000))", "process")]
)
def test_try_names_the_lane_that_suits(tmp_path, work, lane):
    file = write_policy(tmp_path, "mine", "import time") / "policy.py"
    file.write_text(file.read_text().replace("= WORD", f"= {work}"))
    assert f"the {lane} lane suits it" in run_cli("try", tmp_path).stdout


@pytest.mark.parametrize(
    ("settings", "word"), [("{}", "batched"), ("{lane: inline}", "plain"), ("{batch_size: 1}", "plain")]
)
def test_try_runs_a_batch_form_where_a_server_would(tmp_path, settings, word):
    batch_form = """
    def on_request_headers_batch(self, calls):
        return [ctx.shared.metadata.update(word="batched") for _, ctx, _ in calls]

def get_policy"""
    file = write_policy(tmp_path, "mine", definition=f"sidecar: {settings}") / "policy.py"
    file.write_text(file.read_text().replace("\ndef get_policy", batch_form))
    report = tried(tmp_path)
    assert report["metadata"] == {"word": word}
    assert (report["calls"][0]["lane"] == "batch") == (word == "batched")


def test_try_streams():
    report = tried(ROOT / "policies/pii_mask", "-d", "write to ada@example.com today", "--chunk-size", "4")
    assert "ada@" not in report["after"]["response"]["body"]
    assert "response_body_chunk" in {call["phase"] for call in report["calls"]}


def test_a_failure_in_try_is_one_line_with_its_place(tmp_path):
    write_policy(tmp_path, "mine", "")
    result = run_cli("try", tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("policy-sidecar: policy.py:10: on_request_headers: NameError")
    assert result.stderr.count("\n") == 1


LOADS_BADLY = """
import logging, threading

log = logging.getLogger("mine")
log.propagate = False

def log_it():
    log.error("no model in %s", "models/")

def die():
    raise FileNotFoundError("weights")

def in_factory():
    {factory}

{on_import}
"""


@pytest.mark.parametrize("subject", ["folder", "routes"])
@pytest.mark.parametrize(
    ("factory", "on_import", "fault"),
    [
        ("pass", "log_it()", "logged an error while loading: no model in models/"),
        ("threading.Timer(0.05, log_it).start()", "", "logged an error while loading: no model in models/"),
        ("threading.Thread(target=die).start()", "", "lost a thread while loading: FileNotFoundError"),
    ],
)
def test_check_hears_of_a_failure_that_is_not_raised(tmp_path, subject, factory, on_import, fault):
    folder = write_policy(tmp_path / "mine", "mine", LOADS_BADLY.format(factory=factory, on_import=on_import))
    with open(folder / "policy.py", "a") as file:
        file.write("Policy.__init__ = lambda self: in_factory()\n")
    (tmp_path / "routes.yaml").write_text("routes: [{name: all, policies: [{name: mine}]}]")
    arguments = ["mine"] if subject == "folder" else ["--routes", "routes.yaml", "--policies", "."]
    result = run_cli("check", *arguments, cwd=tmp_path)
    assert result.returncode == 1, result.stderr
    assert fault in result.stdout
    assert result.stdout.endswith(": 1 fault\n")
