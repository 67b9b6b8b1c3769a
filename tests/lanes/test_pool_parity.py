"""The pool's own choices must not harm a policy that works on the stock executor's four threads."""

import sys

import pytest

from sidecar.lanes.pool.pool import Pool
from tests.support.client import make_call, metadata, outcome
from tests.support.server import eventually

TRANSPORTS = ["h2"]


@pytest.mark.parametrize(
    "refusal",
    [
        "raise RuntimeError('no connection')",
        *(f"return sdk.ImmediateResponse(status_code={status})" for status in (503, 503.0)),
    ],
)
def test_more_threads_do_not_drain_a_connection_pool(start, refusal):
    server = start()
    script = f"""
        if not self.free.acquire(False):
            note('refused')
            {refusal}
        time.sleep(0.02)
        self.free.release()
    """
    stream, instance = (
        server.client.stream(),
        server.client.init("thread", init="self.free = threading.Semaphore(10)"),
    )
    stream.send(*[make_call(instance, script) for _ in range(400)])
    assert len(stream.finish()) == 400
    assert len(server.notes("refused")) <= 20


def test_a_call_that_overran_and_calls_on_the_pool_share_one_limit(start):
    server = start("--workers", "2")
    stream, instance = server.client.stream(), server.client.init("inline")
    for count in 1, 2, 3:
        stream.send(make_call(instance, "note('in', threading.current_thread().name)\nwait('go')"))
        server.await_notes("in", count)
    assert server.notes("in") == ["sidecar-loop", "sidecar-loop", "sidecar-pool"]
    server.post("go")
    assert [outcome(reply) for reply in stream.finish()] == ["ok"] * 3


def test_calls_that_compute_while_they_wait_for_each_other_all_finish(client, stream):
    instance = client.init("thread", init="self.inside = []")
    for _ in range(5):
        stream.ask(make_call(instance, "spin(0.03)"))
    script = "self.inside.append(1)\nwhile len(self.inside) < 4 and not call.is_cancelled(): pass"
    stream.send(*[make_call(instance, script) for _ in range(4)])
    assert [outcome(reply) for reply in stream.collect(4).values()] == ["ok"] * 4


def test_a_quick_route_is_served_while_a_slow_one_of_its_policy_holds_the_cap(start):
    server = start("--max-concurrent", "20")
    stream, slow, quick = server.client.stream(), server.client.init("thread"), server.client.init("thread")
    stream.send(*[make_call(slow, "note('in')\nwait('go')") for _ in range(40)])
    server.await_notes("in", 17)
    assert outcome(server.client.execute(make_call(quick))) == "ok"
    server.post("go")
    assert [outcome(reply) for reply in stream.finish()] == ["ok"] * 40


def test_a_thread_that_a_hook_starts_is_no_daemon(client):
    script = "ctx.shared.metadata['daemon'] = threading.Thread().daemon"
    assert metadata(client.execute(make_call(name="thread", run=script))) == {"daemon": False}


def test_computing_outside_an_idle_pool_shortens_the_switch_interval_for_a_while(monkeypatch):
    monkeypatch.setattr("sidecar.lanes.pool.switch_interval._RESTORE_AFTER_SECONDS", 0.2)
    original = sys.getswitchinterval()
    pool = Pool(1, 1, serves_loop=True)
    try:
        usual = sys.getswitchinterval()
        assert eventually(lambda: pool.threads.monitor_asleep)
        pool.computing_elsewhere()
        assert sys.getswitchinterval() < usual
        assert eventually(lambda: sys.getswitchinterval() == usual)
    finally:
        pool.close(wait=True)
        sys.setswitchinterval(original)
