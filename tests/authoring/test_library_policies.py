"""check, try and export, on policies that use the library."""

import json
import subprocess
import sys

import pytest
import yaml

from sidecar.cli import main
from tests.support.server import run_cli

CODE = """\
from dataclasses import dataclass

from sidecar.policy import Policy, param


@dataclass
class Params:
    label: str
    size: str = param("1e3", "A text that looks like a number.")


class Tag(Policy[Params]):
    def request(self, request):
        request.headers["x-label"] = self.params.label
"""
HEAD = "name: mine\nversion: v1.0.0\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/policy.py").write_text(CODE)
    (tmp_path / "mine/policy-definition.yaml").write_text(HEAD)
    return tmp_path / "mine"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(each) for each in arguments])
        return ended.value.code, "".join(capsys.readouterr())

    return run


def test_check_asks_for_required_params_and_types_them_by_the_dataclass(folder, run):
    assert run("check", "mine") == (
        0,
        "not checked: the factory and the mode, which need --param for label\nmine: no faults\n",
    )
    assert run("check", "mine", "--param", "label=7") == (0, "mine: no faults\n")


def test_a_rule_across_params_is_a_fault_only_once_params_are_given(folder, run):
    rule = "label: str = ''\n    def __post_init__(self): raise ValueError('label or size is required')"
    (folder / "policy.py").write_text(CODE.replace("label: str", rule))
    status, output = run("check", "mine")
    assert (status, "need --param, since label or size is required" in output) == (0, True)
    assert run("check", "mine", "--param", "size=1")[1].startswith("mine/policy.py:9: ValueError: label or")


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("def request", "def on_request", "13: Tag.on_request is no hook; did you mean request?"),
        ("self, request", "self", "13: request must take one argument after self"),
        ("def request", "def other", "12: Tag has no hook"),
        ("label: str", "label: bytes", "6: TypeError: a param cannot have the type"),
        ("@dataclass", "", "7: TypeError: a policy's params are a dataclass"),
    ],
)
def test_check_names_the_authors_line_even_with_no_params(folder, run, old, new, fault):
    (folder / "policy.py").write_text(CODE.replace(old, new))
    status, output = run("check", "mine")
    assert status == 1
    assert output.startswith(f"mine/policy.py:{fault}")


def test_try_types_params_by_the_dataclass_and_names_its_line(folder):
    report = json.loads(run_cli("try", folder, "--param", "label=7", "--json").stdout)
    assert report["after"]["request"]["headers"] == {"x-label": ["7"]}
    error = run_cli("try", folder).stderr
    assert f"{folder}/policy.py:6: " in error
    assert "label is required" in error


def test_a_stale_schema_is_named_and_only_that_section_is_rewritten(folder, run):
    file = folder / "policy-definition.yaml"
    head, tail = f"# Mine.\n{HEAD}", "\n# Ours.\nsystemParameters: {properties: {label: {default: a}}}\n"
    file.write_text(f"{head}parameters:\n  type: object\n\n# Old.\n  properties:\n    gone: {{}}\n{tail}")
    assert "yaml:9: parameters.properties.gone is not in the params dataclass" in run("check", "mine")[1]
    assert run("export", "mine", "out")[0] == 2
    assert run("check", "mine", "--write-schema")[0] == 0
    text = file.read_text()
    assert text.startswith(head)
    assert text.endswith(tail)
    assert list(yaml.safe_load(text)["parameters"]["properties"]) == ["size"]


WITHOUT_SIDECAR = """
import sys
sys.modules["sidecar"] = None
import apip_sdk_core as sdk, one.policy, two.policy
for module, params in ((one.policy, {"label": "a"}), (two.policy, {})):
    print(type(module.get_policy(None, params).mode()).__name__)
import one.more.helper as helper
print(helper.sidecar.llm.Body is helper.llm.Body is helper.Body is helper.reader.Body)
"""


def test_two_exports_run_side_by_side_with_no_sidecar(folder, run, tmp_path):
    (tmp_path / "shared").mkdir()
    (folder / "more").symlink_to(tmp_path / "shared")
    (folder / "more/helper.py").write_text(
        "import os, sidecar.llm\nimport sidecar.llm as reader\nx = 'é'; from sidecar import llm\n"
        "from sidecar.llm import (\n    Body,\n)\nLAST = 7\n"
    )
    (folder / "requirements.txt").write_text("left-as-it-is\n")
    (folder / "test_mine.py").write_text("import sidecar.testing")
    assert run("export", "mine", "one") == (0, "wrote one\n")
    assert run("export", "pii-mask", "two") == (0, "wrote two\n")
    ran = subprocess.run([sys.executable, "-c", WITHOUT_SIDECAR], capture_output=True, text=True)
    assert ran.stdout.split() == ["ProcessingMode", "ProcessingMode", "True"], ran.stderr
    one = tmp_path / "one"
    assert (one / "more/helper.py").read_text().splitlines().index("LAST = 7") == 6
    assert (one / "requirements.txt").read_text() == "left-as-it-is\n"
    assert not (one / "more").is_symlink()
    assert not (one / "_sidecar/policy/http").exists()
    assert yaml.safe_load((one / "policy-definition.yaml").read_text())["parameters"]["required"] == ["label"]
    assert run("check", "one", "--param", "label=a") == (0, "one: no faults\n")
    assert run("export", "mine", "one") == (2, "policy-sidecar: one: File exists\n")


def test_export_names_what_stock_cannot_run(folder, run):
    more = "from sidecar import fork_join\ntry:\n    import sidecar\nexcept ImportError:\n    pass\n"
    (folder / "policy.py").write_text(CODE.replace("def request", "async def request") + more)
    assert run("export", "mine", "out")[1].splitlines() == [
        "warning: mine/policy.py:15: the stock executor has no sidecar.fork_join",
        "warning: mine/policy.py:13: the stock executor cannot run Tag.request, which is async",
        "wrote out",
    ]
