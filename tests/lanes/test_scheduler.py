"""The auto lane, the take-over and the pool, in a real sidecar.

These tests wait for events, and count CPU time where they need a length. What depends on the wall clock is
tested on the controllers, in tests/control.
"""

import pytest

from sidecar.control.lane_choice.learner import PROVING_CALLS
from tests.support.client import cancel_of, make_call, metadata, outcome
from tests.support.server import eventually, waits_for

WHERE = "ctx.shared.metadata['inline'] = on_loop()\n"


def ran_inline(stream, instance, script="", **options):
    return metadata(stream.ask(make_call(instance, WHERE + script, **options)))["inline"]


def trained(client, stream, **options):
    """An instance whose hook has just run inline for the first time."""
    instance = client.init("auto")
    assert not any(ran_inline(stream, instance, **options) for _ in range(PROVING_CALLS))
    eventually(lambda: any(ran_inline(stream, instance, **options) for _ in range(20)))
    return instance


def test_an_unknown_hook_starts_on_a_thread_and_a_fast_one_moves_inline(server, client, stream):
    trained(client, stream)
    assert server.metric("lane_decisions_total", policy="auto", lane="inline") > 0
    assert server.metric("guardrail_hits_total", policy="auto", guardrail="unproven") >= PROVING_CALLS


def test_it_learns_by_instance_hook_and_size(client, stream):
    instance = trained(client, stream, phase="request_body", body=b"small")
    assert not ran_inline(stream, instance, phase="request_body", body=bytes(20_000))
    assert not ran_inline(stream, instance, phase="response_body", body=b"small")
    assert not ran_inline(stream, client.init("auto"), phase="request_body", body=b"small")


def test_a_slow_hook_is_never_inlined(client, stream):
    instance = client.init("auto")
    assert not any(ran_inline(stream, instance, "spin(0.002)") for _ in range(50))


def test_a_hook_that_overruns_goes_to_threads_for_a_while_and_comes_back(client, stream):
    instance = trained(client, stream)
    eventually(lambda: ran_inline(stream, instance, "spin(0.05 * on_loop())"))
    assert not any(ran_inline(stream, instance) for _ in range(30))
    assert eventually(lambda: any(ran_inline(stream, instance) for _ in range(20)))


@pytest.mark.parametrize("lane", ["inline", "thread", "process"])
def test_a_hook_may_run_an_event_loop_of_its_own(client, stream, lane):
    script = """
        try:
            asyncio.get_event_loop()
        except RuntimeError:
            ctx.shared.metadata['result'] = asyncio.run(asyncio.sleep(0.001, 'slept'))
    """
    instance = client.init(lane)
    assert [metadata(stream.ask(make_call(instance, script))) for _ in range(2)] == [{"result": "slept"}] * 2


@pytest.mark.parametrize("event_loop", ["uvloop", "asyncio"])
def test_a_stalled_hook_holds_up_nobody_and_is_named_demoted_and_left_to_finish(start, event_loop):
    server = start("--stall-limit", "0.05", "--event-loop", event_loop)
    stream = server.client.stream()
    stalls = {"blocks": "wait('{}')", "computes": "while not (BOARD / '{}').exists(): spin(0.01)"}
    for number, (name, stall) in enumerate(stalls.items(), 1):
        instance = server.client.init("inline")
        stream.send(make_call(instance, WHERE + f"note('{name}-ran')\n" + stall.format(name), id=name))
        server.await_notes(f"{name}-ran")
        assert outcome(stream.ask(make_call(name="other"))) == "ok"
        eventually(lambda: f"run on threads request_id={name}" in server.log())  # noqa: B023
        assert server.metric("stalls_total", policy="inline") == number
        assert server.metric("calls_in_flight", policy="inline") == 1
        server.post(name)
        assert metadata(stream.receive()) == {"inline": True}
        assert not ran_inline(stream, instance)
    assert "in script" in server.log()


def test_calls_that_pile_up_behind_a_lock_take_four_loop_threads_and_then_the_pool(start):
    server = start()
    stream, instance = server.client.stream(), server.client.init("inline")
    stream.send(*[make_call(instance, WHERE + waits_for("inline", "go")) for _ in range(20)])
    server.await_notes("go-started", 20)
    server.post("go")
    assert sum(metadata(reply)["inline"] for reply in stream.collect(20).values()) == 4
    assert ran_inline(stream, instance)


def test_an_overrun_can_be_cancelled_and_keeps_its_instance_open_until_it_returns(start):
    server = start()
    stream, instance = server.client.stream(), server.client.init("inline", close="note('closed')")
    script = waits_for("inline", "go") + "note('saw', call.is_cancelled())"
    stream.send(make_call(instance, script, id="slow"))
    server.await_notes("go-started")
    assert outcome(stream.ask(cancel_of("slow"))) == "cancelled"
    server.client.destroy(instance)
    assert (server.metric("stuck_calls", policy="inline"), server.notes("closed")) == (1, [])
    server.post("go")
    assert (server.await_notes("saw"), server.await_notes("closed")) == (["True"], [""])
    assert stream.finish() == []


def test_a_flood_of_inline_calls_takes_turns_with_another_policy(client, stream):
    flood, other = client.init("inline"), client.init("other")
    stream.send(*[make_call(flood, "spin(0.0005)") for _ in range(600)], make_call(other, id="other"))
    order = list(stream.collect(601))
    assert order[-1] != "other"


def test_an_async_hook_that_blocks_is_named_and_delays_only_async_hooks(start):
    server = start("--stall-limit", "0.2")
    stream, instance = server.client.stream(), server.client.init("async")
    stream.send(make_call(instance, "await asyncio.sleep(0)\nspin(0.05)\n" + waits_for("thread", "go")))
    server.await_notes("go-started")
    for name in ("inline", "thread", "auto"):
        assert outcome(stream.ask(make_call(name=name))) == "ok"
    eventually(lambda: "without awaiting" in server.log() and "in script" in server.log())
    server.post("go")
    assert outcome(stream.receive()) == "ok"
    assert server.metric("stalls_total", policy="async") >= 1
    assert eventually(lambda: server.metric("loop_holds_total", policy="async", phase="request_headers"))
    assert eventually(lambda: "async hook on_request_headers held the loop" in server.log())


@pytest.mark.parametrize("lane", ["auto", "inline", "thread", "async"])
def test_with_max_concurrent_1_all_of_a_policy_runs_on_one_thread(start, lane):
    server = start(policies={lane: {"max_concurrent": 1}})
    where = "note('threads', threading.get_ident())"
    stream = server.client.stream()
    for _ in range(2):
        instance = server.client.init(lane, init=where, close=where, aopen=where)
        stream.send(*[make_call(instance, where) for _ in range(50)])
        assert {outcome(reply) for reply in stream.collect(50).values()} == {"ok"}
        server.client.destroy(instance)
    assert len(server.notes("threads")) >= 104
    assert len(set(server.notes("threads"))) == 1


@pytest.mark.parametrize("lane", ["inline", "thread", "async"])
def test_only_a_hook_that_computes_past_the_runaway_limit_is_interrupted(start, lane):
    server = start("--runaway-limit", "0.05", policies={lane: {"timeout": 0.1}})
    script = "try:\n spin(99)\nexcept BaseException as error:\n note('got', type(error).__name__)\n raise"
    assert outcome(server.client.execute(make_call(server.client.init(lane), script))) == "timeout"
    assert server.await_notes("got") == ["Interrupted"]
    eventually(lambda: server.metric("stuck_calls") == 0)
    assert outcome(server.client.execute(make_call(server.client.init(lane)))) == "ok"


def test_the_pool_grows_for_blocking_calls_up_to_its_cap_and_leaves_room(start):
    server = start("--max-concurrent", "40")
    stream = server.client.stream()
    instance = server.client.init("auto", init="self.gate = threading.Event()")
    stream.send(*[make_call(instance, "note('in')\nself.gate.wait()") for _ in range(100)])
    server.await_notes("in", 30)
    assert outcome(stream.ask(make_call(name="other"))) == "ok"
    assert server.metric("pool_threads") <= 40
    assert eventually(lambda: server.metric("pool_queue_depth", policy="auto") > 60)
    assert eventually(lambda: server.metric("pool_beta", kind="corrected") > 0.5)


def test_computing_calls_run_one_at_a_time(start):
    server = start()
    stream, instance = server.client.stream(), server.client.init("auto", init="self.inside = []")
    script = (
        "self.inside.append(1)\nspin(0.01)\nctx.shared.metadata['with'] = len(self.inside)\nself.inside.pop()"
    )

    def most_ran_alone():
        # On a loaded machine a call can become overdue, and the next then rightly starts beside it. Without
        # the limit, four would run at once and only the last could end alone.
        stream.send(*[make_call(instance, script) for _ in range(30)])
        beside = [metadata(reply)["with"] for reply in stream.collect(30).values()]
        return beside.count(1) >= 20

    assert eventually(most_ran_alone)
    assert server.metric("pool_vetoes_total", policy="auto") > 0


def test_a_computing_hook_that_hangs_gives_up_its_place(server, client, stream, mark):
    instance = client.init("thread")
    for _ in range(3):
        stream.ask(make_call(instance, "spin(0.01)"))
    stream.send(make_call(instance, "self.gate = threading.Event()\n" + f"note('{mark}')\nself.gate.wait()"))
    server.await_notes(mark)
    stream.send(make_call(instance, "self.gate.set()"))
    assert [outcome(reply) for reply in stream.collect(2).values()] == ["ok", "ok"]


def test_to_thread_uses_the_pool_and_is_charged_to_its_policy(start):
    server = start()
    stream, instance = server.client.stream(), server.client.init("async")
    script = (
        "def work():\n " + waits_for("thread", "go").replace("\n", "\n ") + "\nawait asyncio.to_thread(work)"
    )
    stream.send(*[make_call(instance, script) for _ in range(20)])
    server.await_notes("go-started", 20)
    assert server.metric("pool_busy_threads", policy="async") == 20
    server.post("go")
    assert [outcome(reply) for reply in stream.finish()] == ["ok"] * 20


def test_a_route_whose_calls_hang_leaves_threads_for_another_of_its_policy(start):
    server = start("--max-concurrent", "40")
    stream, hung, other = server.client.stream(), server.client.init("thread"), server.client.init("thread")
    for _ in range(3):
        stream.ask(make_call(hung))
        stream.ask(make_call(other, "time.sleep(0.01)"))
    stream.send(*[make_call(hung, waits_for("thread", "go")) for _ in range(60)])
    server.await_notes("go-started", 35)
    stream.send(*[make_call(other, waits_for("thread", "other")) for _ in range(2)])
    server.await_notes("other-started", 2)
    server.post("other")
    assert [outcome(reply) for reply in stream.collect(2).values()] == ["ok"] * 2
