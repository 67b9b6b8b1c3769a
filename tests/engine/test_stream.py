"""Order, cancels, deadlines and the end of a stream."""

import time

import grpc
import pytest

from sidecar.wire_form.generated import executor_pb2 as pb
from tests.support.client import cancel_of, make_call, metadata, outcome
from tests.support.server import CONCURRENT_LANES, LANES, eventually, waits_for

every_waiting_lane = pytest.mark.parametrize("lane", CONCURRENT_LANES)


def until_cancelled(lane, mark):
    if lane == "async":
        return f"note('{mark}')\ntry:\n await asyncio.sleep(99)\nfinally:\n note('{mark}', 'saw it')"
    return f"note('{mark}')\nwhile not call.is_cancelled(): time.sleep(0.002)\nnote('{mark}', 'saw it')"


@every_waiting_lane
def test_replies_come_in_the_order_of_completion(server, client, stream, lane, mark):
    instance = client.init(lane)
    stream.send(make_call(instance, waits_for(lane, mark), id="slow"))
    assert outcome(stream.ask(make_call(instance))) == "ok"
    server.post(mark)
    assert stream.receive().request_id == "slow"


@pytest.mark.parametrize("lane", [*CONCURRENT_LANES, "process"])
def test_a_cancelled_call_gets_one_reply_and_its_hook_is_told(server, client, stream, lane, mark):
    stream.send(make_call(client.init(lane), until_cancelled(lane, mark), id="a"))
    server.await_notes(mark)
    stream.send(cancel_of("a"), cancel_of("a"))
    assert server.await_notes(mark, 2)[1] == "saw it"
    assert [(reply.request_id, outcome(reply)) for reply in stream.finish()] == [("a", "cancelled")]


def test_a_cancel_for_no_call_gets_no_reply(stream):
    stream.send(cancel_of("nothing"))
    assert stream.finish() == []


@every_waiting_lane
def test_a_disconnect_cancels_its_calls_and_spares_the_instance(server, client, stream, lane, mark):
    instance = client.init(lane)
    stream.send(make_call(instance, until_cancelled(lane, mark)))
    server.await_notes(mark)
    stream.disconnect()
    assert server.await_notes(mark, 2)[1] == "saw it"
    assert outcome(client.execute(make_call(instance))) == "ok"


@pytest.mark.parametrize("lane", LANES)
def test_a_deadline_ends_a_call(client, stream, lane, mark):
    call = make_call(client.init(lane), until_cancelled(lane, mark))
    call.execution_metadata.deadline.FromNanoseconds(time.time_ns() + 100_000_000)
    assert outcome(stream.ask(call)) == "timeout"
    assert stream.finish() == []


@pytest.mark.parametrize("lane", LANES)
def test_a_call_past_its_deadline_never_starts(server, client, stream, lane, mark):
    call = make_call(client.init(lane), f"note('{mark}')")
    call.execution_metadata.deadline.seconds = 1
    assert outcome(stream.ask(call)) == "timeout"
    assert server.notes(mark) == []


@every_waiting_lane
def test_a_half_close_drains(server, client, stream, lane, mark):
    stream.send(make_call(client.init(lane), waits_for(lane, mark)))
    stream.half_close()
    server.await_notes(f"{mark}-started")
    server.post(mark)
    assert [outcome(reply) for reply in stream.finish()] == ["ok"]
    assert stream.rpc.code() == grpc.StatusCode.OK


def test_streams_keep_their_ids_apart(server, client, mark):
    instance = client.init("thread")
    streams = [client.stream() for _ in range(8)]
    for number, each in enumerate(streams):
        each.send(
            make_call(instance, waits_for("thread", mark) + f"ctx.shared.metadata['n'] = {number}", id="same")
        )
    server.await_notes(f"{mark}-started", 8)
    server.post(mark)
    assert [[metadata(reply)["n"] for reply in each.finish()] for each in streams] == [[n] for n in range(8)]


def test_protocol_errors(server, client, stream, mark):
    instance = client.init("thread")
    disagreeing = make_call(instance)
    disagreeing.execution_metadata.phase = pb.PHASE_RESPONSE_BODY
    stream.send(make_call(instance, waits_for("thread", mark), id="twice"))
    for wrong in (pb.StreamRequest(request_id="empty"), disagreeing, make_call(instance, id="twice")):
        assert outcome(stream.ask(wrong)) == "protocol_error"
    server.post(mark)
    assert outcome(stream.receive()) == "ok"


def test_the_phase_may_be_left_out(client, stream):
    call = make_call(client.init("thread"))
    call.ClearField("execution_metadata")
    assert outcome(stream.ask(call)) == "ok"


def test_a_policys_timeout_replaces_the_global_one(start, mark):
    server = start(policies={"thread": {"timeout": "50ms"}})
    reply = server.client.execute(make_call(server.client.init("thread"), waits_for("thread", mark)))
    assert (outcome(reply), reply.error.message) == ("timeout", "timed out after 0.050 s")


@every_waiting_lane
def test_a_policys_max_concurrent_holds_only_that_policy(start, lane, mark):
    server = start(policies={lane: {"max_concurrent": 2}})
    instance, stream = server.client.init(lane), server.client.stream()
    stream.send(*[make_call(instance, waits_for(lane, mark), id=str(n)) for n in range(6)], cancel_of("5"))
    assert outcome(stream.receive()) == "cancelled"
    server.await_notes(f"{mark}-started", 2)
    assert outcome(stream.ask(make_call(server.client.init("other")))) == "ok"
    assert len(server.notes(f"{mark}-started")) == 2
    server.post(mark)
    assert [outcome(reply) for reply in stream.finish()] == ["ok"] * 5


def test_the_global_max_concurrent_does_not_limit_async_calls(start, mark):
    server = start("--max-concurrent", "2", "--workers", "1")
    instance, stream = server.client.init("async"), server.client.stream()
    stream.send(*[make_call(instance, waits_for("async", mark)) for _ in range(20)])
    server.await_notes(f"{mark}-started", 20)
    assert eventually(lambda: server.metric("calls_in_flight", policy="async")) == 20
