import json

import pytest

from loadtest.ghz.measure import Measurement, measure
from loadtest.ghz.run import CONFIGS, main
from loadtest.ghz.target import Target
from tests.deploy.programs import complaints, program

EXECUTE, EXECUTE_STREAM = CONFIGS


@pytest.fixture
def ghz():
    return program("ghz")


def variant(config, folder, data=None, **changes):
    settings = json.loads(config.read_text()) | changes
    settings["data"] |= data or {}
    (folder / config.name).write_text(json.dumps(settings))
    return folder / config.name


@pytest.mark.parametrize("lane", ["inline", "thread"])
def test_both_configs_run_clean(ghz, lane, tmp_path, capsys):
    # Off the loop calls overlap, and a repeated request_id would be refused.
    (tmp_path / "config.yaml").write_text(json.dumps({"policies": {"header-edit": {"lane": lane}}}))
    assert main(["--ghz", ghz, "--total", "2", "--serve-flags", f"--config '{tmp_path}/config.yaml'"]) == 0
    unary, stream = capsys.readouterr().out.splitlines()
    assert unary.startswith("Execute: 2 sent, 2 ok")
    assert stream.startswith("ExecuteStream: 2000 sent, 2000 ok")


@pytest.mark.parametrize(("config", "calls"), [(EXECUTE, 1), (EXECUTE_STREAM, 1000)], ids=["unary", "stream"])
def test_ghz_takes_the_configs_as_they_are(ghz, start, config, calls):
    sidecar = start("--ready-made", policies={"header-edit": {"lane": "thread"}})
    assert complaints(ghz, "--config", config, "--total=1", f"unix://{sidecar.listen}") == ""
    assert sidecar.metric("calls_total", outcome="ok") == calls


def test_reflection_replaces_the_proto_file(ghz, tmp_path, capsys):
    configs = [str(variant(config, tmp_path, proto="missing.proto")) for config in CONFIGS]
    assert main(["--ghz", ghz, "--total", "1", *configs]) == 2
    assert "missing.proto" in capsys.readouterr().err
    assert main(["--ghz", ghz, "--total", "1", "--reflection", *configs]) == 0


@pytest.mark.parametrize(("config", "calls"), [(EXECUTE, 2), (EXECUTE_STREAM, 2000)], ids=["unary", "stream"])
def test_errors_that_ghz_counts_as_ok_are_caught(ghz, start, config, calls, tmp_path):
    sidecar = start()
    broken = variant(config, tmp_path, {"policy_name": "inline", "params": {"run": "1 / 0"}})
    run = measure(ghz, broken, Target(sidecar.listen, sidecar.metrics_port), ["--total=2"])
    assert run.statuses == {"OK": 2}
    assert run.problems() == [f"{calls} replies held the error execution_error"]


def test_an_error_inside_a_reply_fails_the_command(ghz, tmp_path, capsys):
    broken = variant(EXECUTE, tmp_path, {"policy_name": "no-such-policy"})
    assert main(["--ghz", ghz, "--total", "3", str(broken)]) == 1
    assert "FAILED Execute: 3 replies held the error" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("statuses", "outcomes", "problem"),
    [
        ({"OK": 2}, {"ok": 19}, "ghz sent 20 calls and the sidecar answered 19"),
        ({"OK": 2}, {"ok": 21}, "ghz sent 20 calls and the sidecar answered 21"),
        ({}, {}, "ghz sent 0 calls and the sidecar answered 0"),
        ({"OK": 1, "Unavailable": 1}, {"ok": 20}, "1 RPCs ended with Unavailable"),
    ],
)
def test_counts_must_agree(statuses, outcomes, problem):
    assert Measurement("ExecuteStream", 10, 1.0, {}, statuses, outcomes).problems() == [problem]


def test_a_missing_ghz_is_named_with_its_remedy(tmp_path, capsys):
    assert main(["--ghz", str(tmp_path / "ghz")]) == 2
    assert "go install" in capsys.readouterr().err


def test_a_sidecar_that_cannot_start_says_why(ghz, capsys):
    assert main(["--ghz", ghz, "--serve-flags", "--event-loop trio"]) == 2
    assert "trio" in capsys.readouterr().err


def test_a_missing_config_is_named(ghz, tmp_path, capsys):
    assert main(["--ghz", ghz, str(tmp_path / "absent.json")]) == 2
    assert "absent.json" in capsys.readouterr().err
