"""What the host does for a policy that keeps state for each exchange."""

import contextlib
import re

import pytest

from sidecar.testing import Harness, HttpRequest
from tests.support.client import make_call, metadata
from tests.support.server import eventually, run_cli

TRANSPORTS = ["h2"]
METER = """
from sidecar.policy import Policy, Refuse
from scripted import note

class Meter(Policy):
    def request(self, request):
        if request.path == "/refuse":
            raise Refuse(403)
        if request.path == "/fail":
            raise ValueError("broken")

    def end(self, outcome):
        note("ended", outcome.how)

    @classmethod
    def teardown(cls):
        note("closed", "yes")
"""
GATE = METER.partition("    def end")[0]


def folder_with(parent, source, name="mine"):
    folder = parent / name
    folder.mkdir()
    (folder / "policy.py").write_text(source)
    (folder / "policy-definition.yaml").write_text(f"name: {name}\nversion: v1.0.0\n")
    return folder


def printing(source):
    return source.replace("from scripted import note", "note = print")


@pytest.mark.parametrize("lane", ["thread", "process"])
def test_a_reload_keeps_an_instance_open_for_its_exchanges_and_a_stop_ends_them(start, tmp_path, lane):
    folder = folder_with(tmp_path, METER)
    settings = {"mine": {"lane": lane, "workers": 2, "nice": 0}}
    server = start("--reload", "--policies", folder, policies=settings)
    busy, _idle = server.client.init("mine"), server.client.init("mine")
    assert metadata(server.client.execute(make_call(busy)))
    (folder / "policy.py").write_text(METER + "\n# edited\n")
    server.await_notes("closed")
    eventually(lambda: server.metric("instances") == 3)  # two successors, and the one that lingers
    assert server.notes("ended") == []
    server.stop()
    assert server.notes("ended") == ["abandoned"]


def test_an_old_instance_finishes_its_exchange_and_then_closes(start, tmp_path):
    folder = folder_with(tmp_path, METER)
    server = start("--reload", "--policies", folder)
    instance, _idle = server.client.init("mine"), server.client.init("mine")
    state = metadata(server.client.execute(make_call(instance)))
    (folder / "policy.py").write_text(METER + "\n# edited\n")
    server.await_notes("closed")
    server.client.execute(make_call(instance, phase="response_body", metadata=state))
    server.await_notes("closed", 2)
    assert server.notes("ended") == ["finished"]


def test_destroy_policy_does_not_wait_for_exchanges(start, tmp_path):
    server = start("--policies", folder_with(tmp_path, METER))
    instance = server.client.init("mine")
    server.client.execute(make_call(instance))
    server.client.destroy(instance)
    assert server.notes("ended") == ["abandoned"]


@pytest.mark.parametrize(("source", "instances"), [(GATE, 2), (METER, 1)], ids=["stateless", "stateful"])
def test_only_a_stateless_policy_gets_a_fallback(start, tmp_path, source, instances):
    source = source.replace("import note", "import note, wait")
    source = source.replace("request):\n", "request):\n        note('held')\n        wait('free')\n")
    settings = {"lane": "thread", "slo_ms": 50, "max_concurrent": 1, "fallback": "other"}
    server = start("--policies", folder_with(tmp_path, source), policies={"mine": settings})
    instance, stream = server.client.init("mine"), server.client.stream()
    stream.send(make_call(instance))
    server.await_notes("held")
    stream.send(*[make_call(instance) for _ in range(5)])
    eventually(lambda: server.metric("calls_at_limit") >= 1)
    server.post("free")
    stream.collect(6)
    assert server.metric("instances") == instances


@pytest.mark.parametrize(("path", "how"), [("/", "finished"), ("/refuse", "refused"), ("/fail", "failed")])
def test_the_harness_ends_an_exchange_however_another_policy_ended_it(tmp_path, capsys, path, how):
    meter = printing(METER).replace('request.path == "/', 'request.path == "/never/')
    folders = folder_with(tmp_path, meter), folder_with(tmp_path, printing(GATE), "gate")
    with Harness.chain([(folder, {}) for folder in folders]) as chain:
        with pytest.raises(ValueError, match="broken") if how == "failed" else contextlib.nullcontext():
            chain.send(HttpRequest("GET", path))
        assert capsys.readouterr().out == f"ended {how}\n"


def test_try_runs_the_end_hook_once(tmp_path):
    done = run_cli("try", folder_with(tmp_path, printing(METER)))
    assert done.returncode == 0, done.stderr
    assert re.findall(r"ended \w+", done.stdout + done.stderr) == ["ended finished"]


@pytest.mark.parametrize(
    ("settings", "action"),
    [
        ({}, "terminate_response_chunk"),
        ({"on_error": "skip"}, "forward_response_chunk"),
        ({"enforce": False}, "forward_response_chunk"),
    ],
)
def test_a_chunk_that_times_out_always_gets_an_action(start, tmp_path, settings, action):
    server = start("--policies", folder_with(tmp_path, METER), policies={"mine": settings})
    call = make_call(server.client.init("mine"), phase="response_body_chunk", body=b"secret")
    if settings.get("enforce") is False:
        assert server.client.execute(call).streaming_response_action.HasField(action)
    call.execution_metadata.deadline.seconds = 1
    assert server.client.execute(call).streaming_response_action.HasField(action)
