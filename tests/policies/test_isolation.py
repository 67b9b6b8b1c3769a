"""Costly bodies go to a helper process, and get the answers that they would get here."""

import json
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import pytest

from tests.policies.driver import load, request_body
from tests.support.server import eventually

LIBRARY = Path(__file__).parents[2] / "sidecar" / "policy"
LARGE = b" " * 100_000
JOB = """
import os, time
def make(folder):
    def work(body):
        if body.startswith(b"hold"):
            open(folder + "/holding", "w").close()
            while not os.path.exists(folder + "/go"): time.sleep(0.002)
        if body.startswith(b"crash"): os._exit(1)
        return os.getpid()
    return work
"""


@pytest.fixture
def isolation(tmp_path, monkeypatch):
    """The module, in a policy's folder of its own. Its `route` makes work that says where it ran."""
    folder = tmp_path / f"policy_{tmp_path.name}"
    folder.mkdir()
    for name in ("isolation.py", "isolation_helper.py"):
        (folder / name).write_text((LIBRARY / name).read_text())
    (folder / "job.py").write_text(JOB)
    monkeypatch.syspath_prepend(tmp_path)
    module, make = import_module(f"{folder.name}.isolation"), import_module(f"{folder.name}.job").make
    module.route = lambda here=lambda body: "here": module.Isolated(here, make, str(tmp_path))
    yield module
    for helper in module._helpers.idle:
        helper.socket.close()


def never():
    return False


def test_a_large_body_leaves_and_a_helper_that_has_ended_is_replaced(isolation):
    route = isolation.route()
    assert route.run(b"small", never) == "here"
    first = route.run(LARGE, never)
    assert first == isolation.route().run(LARGE, never) != os.getpid()
    os.kill(first, signal.SIGKILL)
    eventually(lambda: not Path(f"/proc/{first}").exists())
    assert route.run(LARGE, never) not in (first, os.getpid())
    with pytest.raises(RuntimeError, match="helper process ended"):
        route.run(b"crash" + LARGE, never)
    assert route.run(LARGE, never) != os.getpid()


def test_after_a_slow_body_those_of_its_size_leave_for_a_while(isolation, monkeypatch):
    class Clock:
        now = 1.0
        monotonic = thread_time = staticmethod(lambda: Clock.now)

    def here(body):
        Clock.now += len(body) * 1e-4
        return "here"

    monkeypatch.setattr(isolation, "time", Clock)
    route = isolation.route(here)
    assert [route.run(b" " * size, never) == "here" for size in (1000, 1000, 10)] == [True, False, True]
    Clock.now += 61
    assert route.run(b" " * 1000, never) == "here"


def test_a_busy_route_holds_up_only_itself_and_its_cancelled_calls_leave(isolation, tmp_path):
    busy, cancelled = isolation.route(), threading.Event()
    with ThreadPoolExecutor() as pool:
        try:
            holding = pool.submit(busy.run, b"hold" + LARGE, never)
            eventually((tmp_path / "holding").exists)
            waiting = pool.submit(busy.run, LARGE, cancelled.is_set)
            other = isolation.route().run(LARGE, never)
            cancelled.set()
            assert isinstance(waiting.exception(), TimeoutError)
        finally:
            (tmp_path / "go").touch()
        assert holding.result() != other


def test_without_a_helper_the_work_is_done_here(isolation, monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", "/nonexistent")
    assert isolation.route().run(LARGE, never) == os.getpid()
    assert "No helper process starts" in caplog.text


@pytest.mark.parametrize(
    ("policy", "params"),
    [
        ("json-schema", {"schema": '{"properties": {"a": {"maximum": 0.10000000000000000001}}}'}),
        ("json-schema", {"schema": {"properties": {"b": {"pattern": r"^(?!\s)([a-z]+\s?){1,40}$"}}}}),
        ("json-transform", {"set": {"/a/x": 1.0}, "remove": ["/b"]}),
    ],
)
def test_the_ready_made_policies_answer_alike_in_both_places(policy, params):
    bodies = [b'{"a": 0.1, "b": "plain"}', b'{"a": 1e400, "b": " x"}', b'{"b": 1, "b": 2}', b"{]"]
    bodies += [b'{"a": {"y": 1.10}}', json.dumps({"b": "a" * 39 + "!"}).encode()]
    with load(policy, **params) as loaded:
        here = [request_body(loaded, body) for body in bodies]
        assert [request_body(loaded, body + LARGE) for body in bodies[:-1]] == here[:-1]
    assert any(here)
