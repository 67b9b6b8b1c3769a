"""Reading wins over hooks, replies pass those that are set aside, and what waits unread is seen."""

import asyncio
import math
import queue
from time import monotonic
from types import SimpleNamespace

import grpc
import pytest

from sidecar.lanes.inline.pace import Pace
from sidecar.scaling.metrics import export
from sidecar.telemetry.metrics import Metrics
from sidecar.transport.address import UnixAddress
from sidecar.transport.backlog import Backlog, UnreadWait
from sidecar.transport.grpc_aio import GrpcAioTransport
from sidecar.transport.interface import Method
from sidecar.transport.listener import Listener
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.generated import executor_pb2 as pb
from tests.support.client import make_call
from tests.support.server import eventually

NO_DEADLINES = -math.inf


def after_samples(samples):
    wait = UnreadWait()
    for found_more, most_left in samples:
        wait.sample(0.02, found_more, most_left)
    return wait.seconds


def test_without_deadlines_the_wait_is_the_time_since_reading_ran_out():
    behind = [(True, NO_DEADLINES)] * 100
    assert after_samples(behind) == pytest.approx(1.9)
    assert after_samples([*behind, (False, NO_DEADLINES), *behind]) > 3.8
    assert after_samples(behind + [(False, NO_DEADLINES)] * 3) == 0


@pytest.mark.parametrize("clock_offset", [0, -20, 3600])
def test_deadlines_give_the_wait_whatever_the_callers_clock_says(clock_offset):
    left = 30 + clock_offset
    assert after_samples([(True, left)] * 500) == 0
    assert after_samples([(True, left - step / 1000) for step in range(501)]) == pytest.approx(0.5)


def test_a_shorter_timeout_or_a_step_of_the_clock_is_no_wait():
    assert after_samples([(False, 30), (False, 1), (True, 1)]) <= 0.02


@pytest.fixture
def loop():
    made = asyncio.new_event_loop()
    yield made
    made.close()


def unread_at_next_turn(loop, messages, hooks_ran, unread=0.0):
    """A transport hands over one of `messages` in every other pass, after a turn of that length."""
    backlog = Backlog(loop, read_seconds=1e-6)
    pace, left = Pace(loop, backlog), [messages]

    def read():
        if left[0]:
            left[0] -= 1
            backlog.progress += 1
            loop.call_soon(loop.call_soon, read)

    backlog.wait.seconds = unread
    # A turn that ends in the future leaves time for any finite backlog, however busy the machine is.
    now = monotonic() + (60 if messages < math.inf else 0)
    pace.turn_ended(now - hooks_ran, now)
    loop.call_soon(pace.ask_for_turn)
    loop.call_soon(read)
    loop.run_forever()
    return left[0]


def test_a_backlog_is_read_before_the_next_turn(loop):
    assert unread_at_next_turn(loop, 500, hooks_ran=0.001) == 0
    assert unread_at_next_turn(loop, 500, hooks_ran=0.00001, unread=0.1) == 0


def test_hooks_get_a_turn_though_the_backlog_has_no_end(loop):
    assert unread_at_next_turn(loop, math.inf, hooks_ran=0.001) == math.inf


def test_a_turn_follows_a_brief_one_at_once(loop):
    assert unread_at_next_turn(loop, 500, hooks_ran=0.00001) == 499


def test_a_backlog_that_lasts_is_reported_and_so_is_its_end():
    async def watch():
        backlog, reports = Backlog(asyncio.get_running_loop()), []
        backlog.watch(reports.append)
        while reports[-1] <= 0:
            backlog.progress += 1
            await asyncio.sleep(0)
        while reports[-1] > 0:
            await asyncio.sleep(0.01)
        return reports

    reports = asyncio.run(asyncio.wait_for(watch(), 30))
    assert reports[0] == reports[-1] == 0 < max(reports)


def test_the_wait_counts_in_the_queue_time():
    metrics = Metrics()
    series = metrics.series("p", "request_headers", "inline")
    metrics.unread.set(2.0)
    series.count_ok(0.25, 0.125)
    series.queue.observe(0.5)
    assert (series.queue.total, series.run.total) == (4.75, 0.125)


def test_the_wait_asks_for_replicas_though_few_calls_were_read():
    metrics = Metrics()
    state = SimpleNamespace(
        controller=SimpleNamespace(replicas_needed=0.1), bound_by_max_concurrent=False, slo=lambda: 0.2
    )
    export({"p": state}, 0.5, metrics)
    desired = next(each.read for each in metrics.readings if each.name == "desired_replicas")
    for waited, replicas in ((0, 0.2), (0.2, 2), (60, 4)):
        metrics.unread.set(waited)
        assert desired() == {(): pytest.approx(replicas)}


def test_large_replies_neither_pause_the_stream_nor_hold_up_a_small_one(start):
    server = start()
    instance, requests = server.client.init("inline"), queue.SimpleQueue()
    method = server.client.channel.stream_stream(f"/{EXECUTOR_SERVICE}/ExecuteStream")
    replies = method(iter(requests.get, None))
    for _ in range(40):
        large = make_call(instance, "return sdk.ImmediateResponse(body=bytes(2 << 20))")
        requests.put(large.SerializeToString())
    eventually(lambda: server.metric("calls_total", policy="inline") == 40)
    small = make_call(instance)
    requests.put(small.SerializeToString())
    requests.put(None)
    eventually(lambda: server.metric("calls_total", policy="inline") == 41)
    answers = [pb.StreamResponse.FromString(each) for each in replies]
    assert [each.WhichOneof("payload") for each in answers].count("error") == 0
    assert len(answers) == 41
    assert [each.request_id for each in answers].index(small.request_id) < 20


def test_on_grpc_refusals_wait_for_reading_but_results_do_not(tmp_path):
    async def converse():
        backlog, streams = Backlog(asyncio.get_running_loop()), []
        backlog.wait.seconds = 1.0

        def answer(responses, _):
            def receive(_):
                responses.send_behind(b"refusal")
                responses.send(b"result")

            streams.append(responses)
            return SimpleNamespace(receive=receive, half_close=lambda: None, closed=lambda: None)

        address = UnixAddress(str(tmp_path / "s"))
        transport = GrpcAioTransport(Listener(address), {"/a/b": Method(answer, streaming=True)}, backlog)
        await transport.start()
        async with grpc.aio.insecure_channel(address.target) as channel:
            rpc = channel.stream_stream("/a/b")(timeout=30)
            await rpc.write(b"")
            assert await rpc.read() == b"result"
            await rpc.write(b"")
            assert await rpc.read() == b"result"
            backlog.wait.caught_up()
            assert [await rpc.read(), await rpc.read()] == [b"refusal"] * 2
            backlog.wait.seconds = 1.0
            streams[0].send_behind(b"last")
            streams[0].finish()
            assert await rpc.read() == b"last"
        await transport.stop(0)

    asyncio.run(converse())
