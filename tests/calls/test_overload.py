import queue
import time
from collections import Counter
from itertools import takewhile
from types import SimpleNamespace

import pytest

from sidecar.control.budget import Account, Budget
from sidecar.lanes.work import Work
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.plain import plain
from tests.support.client import cancel_of, make_call, outcome
from tests.support.folders import write_policy
from tests.support.server import CONCURRENT_LANES, eventually, run_cli, waits_for


def flood(stream, lane, count, **options):
    """Sends calls that wait, and returns how many were refused."""
    stream.send(*[make_call(name=lane, run=waits_for(lane, "go"), **options) for _ in range(count)])
    # Its deadline has passed, so its error keeps its place behind those of overload.
    marker = make_call(name=lane, id="marker")
    marker.execution_metadata.deadline.seconds = 1
    stream.send(marker)
    replies = takewhile(lambda reply: reply.request_id != "marker", iter(stream.receive, None))
    return Counter(map(outcome, replies))


@pytest.mark.parametrize("lane", CONCURRENT_LANES)
@pytest.mark.parametrize(
    ("flags", "own", "body", "taken"),
    [
        (["--max-pending", "20"], {}, b"", 10),
        ([], {"max_pending": 3}, b"", 3),
        (["--max-pending-bytes", "1MiB"], {}, bytes(100_000), 5),
        ([], {"max_pending_bytes": "250kb"}, bytes(100_000), 2),
    ],
    ids=["count", "own count", "bytes", "own bytes"],
)
def test_the_policy_with_the_backlog_is_refused_and_others_are_served(start, lane, flags, own, body, taken):
    server = start(*flags, policies={lane: own})
    stream = server.client.stream()
    assert flood(stream, lane, 50, phase="request_body", body=body) == {"overloaded": 50 - taken}
    assert outcome(stream.ask(make_call(name="other", phase="request_body", body=body))) == "ok"
    server.post("go")
    assert [outcome(reply) for reply in stream.finish()] == ["ok"] * taken
    assert eventually(lambda: server.metric("pending_bytes") == 0)


def test_no_chunk_is_refused_however_full_its_policy_is(start):
    server = start("--max-pending", "10", policies={"thread": {"max_pending": 5}})
    stream = server.client.stream()
    assert flood(stream, "thread", 20) == {"overloaded": 15}
    for phase in "request_body_chunk", "response_body_chunk", "needs_more_response_data":
        assert "overloaded" not in flood(stream, "thread", 20, phase=phase)


@pytest.mark.parametrize(("flags", "own"), [(["--max-pending", "20"], {}), ([], {"max_pending": 10})])
def test_a_route_with_a_backlog_leaves_room_for_another_of_its_policy(start, flags, own):
    server = start(*flags, policies={"async": own})
    stream, other = server.client.stream(), server.client.init("async")
    assert flood(stream, "async", 50) == {"overloaded": 40}
    assert outcome(stream.ask(make_call(other))) == "ok"


def test_a_policy_that_is_only_tried_takes_no_room_from_the_others(start):
    server = start("--max-pending", "40", policies={"thread": {"enforce": False}})
    stream = server.client.stream()
    assert flood(stream, "thread", 50) == {"ok": 45}
    assert flood(stream, "async", 50) == {"overloaded": 30}


@pytest.mark.parametrize(
    ("lane", "own"), [("thread", {"max_concurrent": 1}), ("process", {"workers": 1})], ids=["limit", "worker"]
)
def test_a_route_passes_the_backlog_of_another_of_its_policy(start, lane, own):
    server = start(policies={lane: own})
    stream, busy, modest = server.client.stream(), server.client.init(lane), server.client.init(lane)
    stream.send(*[make_call(busy, waits_for(lane, "go")) for _ in range(20)], make_call(modest, id="modest"))
    eventually(lambda: server.metric("calls_in_flight") == 21)
    server.post("go")
    assert list(stream.collect(21)).index("modest") <= 2


def test_the_total_holds_however_many_routes_fill_it():
    budget = Budget(100, 1 << 20)
    for _ in range(50):
        account = Account(None, None)
        while budget.charge(account, 1000) is None:
            pass
    assert (budget.total.calls, budget.total.bytes) == (100, 100_000)


def test_a_call_whose_deadline_passes_in_the_queue_never_starts(start):
    server = start(policies={"thread": {"max_concurrent": 1, "timeout": 0.5}})
    stream, instance = server.client.stream(), server.client.init("thread")
    stream.send(make_call(instance, waits_for("thread", "go")), make_call(instance, "note('ran')"))
    assert [outcome(reply) for reply in stream.collect(2).values()] == ["timeout"] * 2
    server.post("go")
    assert outcome(stream.ask(make_call(instance))) == "ok"
    assert server.notes("ran") == []


def test_we_stop_reading_a_client_that_does_not_read(start):
    server = start()
    requests = queue.SimpleQueue()
    script = "return sdk.ImmediateResponse(body=bytes(60_000))"
    instance = server.client.init("inline")
    for _ in range(1200):
        requests.put(
            make_call(instance, script, phase="request_body", body=bytes(50_000)).SerializeToString()
        )
    requests.put(None)
    replies = server.client.channel.stream_stream(f"/{EXECUTOR_SERVICE}/ExecuteStream")(
        iter(requests.get, None)
    )
    counts = [0]

    def settled():
        server.client.execute(make_call(name="thread", run="time.sleep(0.2)"))
        counts.append(server.metric("calls_total", policy="inline"))
        return counts[-1] == counts[-2] > 0

    eventually(settled)
    assert counts[-1] < 1000
    assert sum(1 for _ in replies) == 1200


@pytest.fixture
def denying(start):
    return start(policies={"thread": {"on_error": "deny", "max_pending": 1}, "other": {"on_error": "skip"}})


def test_deny_refuses_or_blanks_in_every_phase(denying):
    def answer(phase):
        reply = denying.client.execute(make_call(name="thread", run="1 / 0", phase=phase, body=b"secret"))
        return plain(getattr(reply, reply.WhichOneof("payload")))

    for phase in ("request_headers", "request_body", "response_headers", "response_body"):
        assert answer(phase)["immediate_response"]["status_code"] == 503
    assert answer("request_body_chunk") == {"forward_request_chunk": {"body": " "}}
    assert answer("response_body_chunk") == {"terminate_response_chunk": {"body": " "}}
    assert (
        denying.metric("calls_total", outcome="execution_error")
        == denying.metric("errors_replaced_total")
        == 6
    )


def test_deny_covers_overload_unknown_ids_and_bad_requests_but_not_a_cancel(denying):
    stream = denying.client.stream()
    stream.send(make_call(name="thread", run=waits_for("thread", "go"), id="a"))
    assert stream.ask(make_call(name="thread")).request_header_action.immediate_response.status_code == 503
    chunk = {"name": "thread", "phase": "request_body_chunk", "body": b"secret"}
    unreadable = make_call(**chunk).SerializeToString().replace(b"acme", b"\xff" * 4)
    for call in (make_call("unknown", **chunk), unreadable):
        assert stream.ask(call).streaming_request_action.forward_request_chunk.body.value == b" "
    assert outcome(stream.ask(cancel_of("a"))) == "cancelled"


def test_only_the_operator_can_choose_skip(denying, tmp_path):
    reply = denying.client.execute(make_call(name="other", run="1 / 0"))
    assert (reply.WhichOneof("payload"), plain(reply.request_header_action)) == ("request_header_action", {})
    write_policy(tmp_path, "mine", definition="sidecar: {on_error: skip}")
    assert "only the operator" in run_cli("--listen", tmp_path / "s", "--policies", tmp_path).stderr


@pytest.mark.parametrize(
    ("waited", "left", "too_late"), [(0, 100, False), (50, 100, True), (50, 1000, False)]
)
def test_only_a_call_that_has_waited_is_passed_over(waited, left, too_late):
    now = time.monotonic()
    call = Work(None, None, 0, SimpleNamespace(time_needed=500), now - waited, now + left)
    assert call.is_too_late() == too_late
