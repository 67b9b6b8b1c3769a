"""Stock's contract, as the scheduler keeps it."""

import pytest

from sidecar.telemetry.overview import Overview, parse
from tests.support.client import make_call, metadata, outcome
from tests.support.server import eventually, waits_for

TRANSPORTS = ["h2"]
NOTE_THREAD = "note('threads', threading.get_ident())\n"


def held(name):
    return waits_for("thread", name)


def test_policies_share_the_workers_and_a_free_one_goes_to_the_policy_that_holds_fewest(start):
    server = start("--contract", "stock", "--workers", "3", policies={"other": {"lane": "thread"}})
    stream, first, second = server.client.stream(), server.client.init("thread"), server.client.init("other")
    stream.send(make_call(first, NOTE_THREAD + held("one")))
    stream.send(*[make_call(first, NOTE_THREAD + held("go")) for _ in range(20)])
    stream.send(*[make_call(second, NOTE_THREAD + held("other")) for _ in range(5)])
    eventually(lambda: server.metric("calls_awaiting_worker") == 23 and len(server.notes("threads")) == 3)
    server.post("one")
    server.await_notes("other-started")
    assert len(server.notes("go-started")) == 2
    server.post("go")
    server.post("other")
    assert {outcome(reply) for reply in stream.collect(26).values()} == {"ok"}
    assert len(set(server.notes("threads"))) == 3


def test_quick_hooks_and_adaptive_policies_pass_the_waiting_calls_and_the_gain_is_shown(start):
    server = start("--contract", "stock", policies={"other": {"contract": "adaptive", "lane": "thread"}})
    stream, slow, quick = server.client.stream(), server.client.init("thread"), server.client.init("inline")
    stream.send(*[make_call(slow, held("go")) for _ in range(30)])
    server.await_notes("go-started", 4)
    assert outcome(stream.ask(make_call(quick))) == "ok"
    stream.send(*[make_call(name="other", run=held("wide")) for _ in range(12)])
    server.await_notes("wide-started", 12)
    eventually(lambda: "`contract: adaptive` for this policy" in server.log())
    page = parse(server.page())
    assert "thread waits for stock's shared threads" in "\n".join(Overview(page, page, 1).lines())
    assert len(server.notes("go-started")) == 4
    server.post("go")
    server.post("wide")
    stream.collect(42)
    assert server.metric("adaptive_gain_seconds", policy="thread") > 0
    assert server.log().count("calls of thread wait") == 1


def test_one_policy_may_choose_stocks_contract_and_its_overruns_count(start):
    stock = {"contract": "stock"}
    server = start(policies={"inline": stock, "thread": stock})
    stream, quick = server.client.stream(), server.client.init("inline")
    stream.send(*[make_call(quick, held("go")) for _ in range(10)])
    server.await_notes("go-started", 4)
    stream.send(make_call(name="thread", run="note('ran')"))
    eventually(lambda: server.metric("calls_awaiting_worker") == 7)
    assert (len(server.notes("go-started")), server.notes("ran")) == (4, [])
    server.post("go")
    assert {outcome(reply) for reply in stream.collect(11).values()} == {"ok"}


def test_a_hook_that_has_waited_needs_a_worker_even_inline(start):
    server = start("--contract", "stock", "--workers", "2")
    stream, quick, slow = server.client.stream(), server.client.init("inline"), server.client.init("thread")
    stream.ask(make_call(quick, "time.sleep(0.3)"))
    stream.send(*[make_call(slow, held("go")) for _ in range(2)])
    server.await_notes("go-started", 2)
    stream.send(make_call(quick))
    eventually(lambda: server.metric("calls_awaiting_worker", policy="inline") == 1)
    server.post("go")
    assert {outcome(reply) for reply in stream.collect(3).values()} == {"ok"}


def test_with_one_worker_everything_runs_on_one_thread(start):
    server = start("--contract", "stock", "--workers", "1")
    stream = server.client.stream()
    for lane in "auto", "inline", "thread":
        instance = server.client.init(lane, init=NOTE_THREAD)
        stream.send(*[make_call(instance, NOTE_THREAD) for _ in range(50)])
    assert {outcome(reply) for reply in stream.collect(150).values()} == {"ok"}
    assert len(set(server.notes("threads"))) == 1


@pytest.mark.parametrize(("flags", "served"), [([], 50), (["--max-pending-bytes", "64MiB"], 11)])
def test_what_stock_would_queue_is_served_unless_the_operator_sets_a_bound(start, flags, served):
    server = start("--contract", "stock", *flags)
    stream, instance = server.client.stream(), server.client.init("thread")
    body = bytes(3_000_000)
    stream.send(*[make_call(instance, held("go"), phase="request_body", body=body) for _ in range(50)])
    eventually(lambda: server.metric("calls_in_flight") + server.metric("calls_total") == 50)
    server.post("go")
    assert sum(outcome(reply) == "ok" for reply in stream.finish()) == served


def test_honest_4xx_answers_cost_an_adaptive_policy_no_threads(start):
    server = start()
    stream, instance = server.client.stream(), server.client.init("thread", init="self.inside = []")
    script = """
        self.inside.append(1)
        time.sleep(0.02)
        ctx.shared.metadata['beside'] = beside = len(self.inside)
        self.inside.pop()
        return sdk.ImmediateResponse(status_code=429) if beside > 4 else None
    """
    stream.send(*[make_call(instance, script) for _ in range(600)])
    assert max(metadata(reply)["beside"] for reply in stream.finish()) > 16


def test_quick_routes_that_all_begin_to_wait_share_the_workers(start):
    server = start("--contract", "stock")
    stream, routes = server.client.stream(), [server.client.init("inline", init=f"{n}") for n in range(12)]
    stream.send(*[make_call(route, held("go")) for route in routes])
    eventually(lambda: server.metric("calls_awaiting_worker") == 8)
    server.await_notes("go-started", 4)
    assert len(server.notes("go-started")) == 4
    server.post("go")
    assert {outcome(reply) for reply in stream.collect(12).values()} == {"ok"}
