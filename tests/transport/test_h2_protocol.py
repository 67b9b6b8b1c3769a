"""The h2 transport against a client that says exactly what the test wants, right or wrong."""

import contextlib
import select
import socket

import grpc
import pytest
from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.errors import ErrorCodes
from h2.settings import SettingCodes
from hyperframe.frame import DataFrame, GoAwayFrame, HeadersFrame, SettingsFrame, WindowUpdateFrame
from hypothesis import given, settings
from hypothesis import strategies as st

from sidecar.transport.h2.framing import PREFIX
from sidecar.transport.interface import MAX_STREAMS
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.generated import executor_pb2 as pb
from tests.support.client import PATIENCE, make_call, outcome
from tests.support.server import eventually, waits_for

TRANSPORTS = ["h2"]


def framed(call):
    data = call.SerializeToString()
    return PREFIX.pack(0, len(data)) + data


class Peer:
    def __init__(self, server):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE)
        self.socket.connect(server.listen)
        self.http2, self.seen = H2Connection(H2Configuration(normalize_outbound_headers=False)), []
        self.http2.initiate_connection()

    def request(self, data=b"", method="Execute", end=True, **headers):
        stream_id = self.http2.get_next_available_stream_id()
        usual = {
            ":method": "POST",
            ":scheme": "http",
            ":path": f"/{EXECUTOR_SERVICE}/{method}",
            ":authority": "x",
        }
        self.http2.send_headers(
            stream_id, list((usual | {"content-type": "application/grpc"} | headers).items())
        )
        self.http2.send_data(stream_id, data, end_stream=end)
        return stream_id

    def until(self, kind):
        while not (found := [event for event in self.seen if isinstance(event, kind)]):
            with contextlib.suppress(BrokenPipeError):  # its last frames are still there to read
                self.socket.sendall(self.http2.data_to_send())
            data = self.socket.recv(1 << 16)
            assert data, "the connection closed"
            self.seen += self.http2.receive_data(data)
        return found[0]

    def headers(self):
        self.until(events.StreamEnded)
        return {key.decode(): value.decode() for e in self.seen for key, value in getattr(e, "headers", ())}


GOOD = framed(make_call(name="header-edit", params={}))


@pytest.mark.parametrize(
    ("data", "headers", "expected"),
    [
        (GOOD, {"content-type": "application/grpc+proto"}, {":status": "200", "grpc-status": "0"}),
        (GOOD, {"content-type": "text/plain"}, {":status": "415"}),
        (GOOD, {":method": "PUT"}, {":status": "405"}),
        (GOOD, {"grpc-timeout": "soon"}, {"grpc-status": "13"}),
        (GOOD, {"grpc-encoding": "gzip"}, {"grpc-status": "0"}),
        (
            b"\1" + GOOD[1:],
            {"grpc-encoding": "snappy"},
            {"grpc-status": "12", "grpc-accept-encoding": "identity,gzip,deflate"},
        ),
        (b"\1" + GOOD[1:], {"grpc-encoding": "gzip"}, {"grpc-status": "13"}),
        (GOOD, {"x-note": "ends in a space "}, {"grpc-status": "0"}),
        (b"\1" + GOOD[1:], {}, {"grpc-status": "13"}),
        (GOOD[:-1], {}, {"grpc-status": "13"}),
        (b"", {}, {"grpc-status": "13"}),
        (GOOD * 2, {}, {"grpc-status": "13"}),
        (PREFIX.pack(0, 1 << 30), {}, {"grpc-status": "8"}),
    ],
    ids=range(13),
)
def test_statuses(server, data, headers, expected):
    peer = Peer(server)
    peer.request(data, **headers)
    assert expected.items() <= peer.headers().items()


@pytest.mark.parametrize("compression", [grpc.Compression.Gzip, grpc.Compression.Deflate])
def test_a_client_may_compress(client, compression):
    call = client.channel.unary_unary(f"/{EXECUTOR_SERVICE}/Execute", None, pb.StreamResponse.FromString)
    request = make_call(
        name="thread",
        phase="request_body",
        body=bytes(999_999),
        run="assert len(ctx.body.content) == 999_999",
    )
    assert outcome(call(request.SerializeToString(), compression=compression)) == "ok"


def test_a_clients_goaway_lets_its_open_call_finish(server, mark):
    peer = Peer(server)
    peer.request(framed(make_call(name="thread", run=waits_for("thread", mark))))
    peer.socket.sendall(peer.http2.data_to_send() + GoAwayFrame(0).serialize())
    server.await_notes(f"{mark}-started")
    server.post(mark)
    assert peer.headers()["grpc-status"] == "0"
    assert peer.socket.recv(1) == b""


@pytest.mark.parametrize("ending", ["goaway", "stop"])
def test_a_client_may_still_write_while_it_reads_its_last_reply(start, ending):
    server = start()
    peer = Peer(server)
    peer.request(framed(make_call(name="thread", run="note('ran')")))
    goaway = GoAwayFrame(0).serialize() if ending == "goaway" else b""
    peer.socket.sendall(peer.http2.data_to_send() + goaway)
    server.await_notes("ran")
    if ending == "stop":
        server.process.terminate()
    said_all = select.poll()
    said_all.register(peer.socket, select.POLLRDHUP)
    assert said_all.poll(PATIENCE * 1000)
    peer.socket.sendall(WindowUpdateFrame(0, 1).serialize())
    assert peer.headers()["grpc-status"] == "0"


def test_an_early_status_is_followed_by_a_reset(server):
    peer = Peer(server)
    peer.request(method="Nothing", end=False)
    assert peer.until(events.StreamReset).error_code == ErrorCodes.NO_ERROR
    assert peer.headers()["grpc-status"] == "12"


def test_a_passed_grpc_timeout_ends_the_stream_with_that_status(server):
    peer = Peer(server)
    peer.request(method="ExecuteStream", end=False, **{"grpc-timeout": "20m"})
    assert peer.until(events.StreamReset).error_code == ErrorCodes.NO_ERROR
    assert peer.headers()["grpc-status"] == "4"


def test_a_passed_grpc_timeout_resets_a_stream_whose_reply_is_stuck(server):
    peer = Peer(server)
    peer.http2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 1})
    peer.request(method="HealthCheck", data=PREFIX.pack(0, 0), **{"grpc-timeout": "200m"})
    assert peer.until(events.StreamReset).error_code == ErrorCodes.CANCEL


def test_a_ping_is_answered(server):
    peer = Peer(server)
    peer.http2.ping(b"12345678")
    assert peer.until(events.PingAckReceived).ping_data == b"12345678"


def test_a_reply_waits_for_a_tiny_window_and_holds_up_no_other_stream(server):
    peer = Peer(server)
    peer.http2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 10})
    slow = peer.request(
        framed(make_call(name="inline", run="return sdk.ImmediateResponse(body=bytes(9000))"))
    )
    assert len(peer.until(events.DataReceived).data) == 10
    other = peer.request(GOOD)
    peer.http2.increment_flow_control_window(1000, other)
    assert peer.until(events.StreamEnded).stream_id == other
    peer.seen.clear()
    peer.http2.increment_flow_control_window(10_000, slow)
    assert peer.until(events.StreamEnded).stream_id == slow


def test_a_client_that_names_no_window_has_the_protocols_default(server):
    """As grpc-go does, which resets a stream that sends more."""
    peer = Peer(server)
    preface = peer.http2.data_to_send()[:24]
    peer.socket.sendall(preface + SettingsFrame(0).serialize())
    peer.http2.increment_flow_control_window(1 << 20)
    peer.request(framed(make_call(name="inline", run="return sdk.ImmediateResponse(body=bytes(200_000))")))
    peer.until(events.DataReceived)
    peer.http2.ping(b"12345678")
    peer.until(events.PingAckReceived)
    assert sum(len(event.data) for event in peer.seen if isinstance(event, events.DataReceived)) == 65_535


def test_a_stop_sends_goaway_after_the_last_reply(start):
    server = start()
    peer = Peer(server)
    stream_id = peer.request(framed(make_call(name="thread", run=waits_for("thread", "go"))))
    peer.until(events.SettingsAcknowledged)
    server.await_notes("go-started")
    server.process.terminate()
    server.post("go")
    goaway = peer.until(events.ConnectionTerminated)
    assert (goaway.error_code, goaway.last_stream_id, peer.headers()["grpc-status"]) == (0, stream_id, "0")


def test_data_inside_a_header_block_is_a_protocol_error(server):
    peer = Peer(server)
    stream_id = peer.request(method="ExecuteStream", end=False)
    wrong = HeadersFrame(stream_id + 2).serialize() + DataFrame(stream_id, GOOD).serialize()
    peer.socket.sendall(peer.http2.data_to_send() + wrong)
    assert peer.until(events.ConnectionTerminated).error_code == ErrorCodes.PROTOCOL_ERROR


def test_only_open_streams_count_against_the_limit(server):
    peer = Peer(server)  # it has not read our settings, so it knows of no limit
    for _ in range(50):
        peer.http2.reset_stream(peer.request(method="ExecuteStream", end=False))
    first, *_ = [peer.request(method="ExecuteStream", end=False) for _ in range(MAX_STREAMS)]
    extra = peer.request(method="ExecuteStream", end=False)
    reset = peer.until(events.StreamReset)
    assert (reset.stream_id, reset.error_code) == (extra, ErrorCodes.REFUSED_STREAM)
    peer.http2.send_data(first, GOOD, end_stream=True)
    assert peer.headers()["grpc-status"] == "0"


def test_oversized_headers_end_only_their_rpc(server):
    peer = Peer(server)
    peer.request(GOOD, big="x" * 60_000)
    assert peer.headers()["grpc-status"] == "8"
    peer.seen.clear()
    peer.request(GOOD)
    assert peer.headers()["grpc-status"] == "0"


def test_any_mutation_of_a_connections_bytes_harms_nothing_else(start):
    server = start("--ready-made")
    recorded = Peer(server)
    recorded.request(GOOD * 3, method="ExecuteStream", end=False, **{"grpc-timeout": "5S"})
    recorded.http2.ping(b"12345678")
    recorded.http2.reset_stream(recorded.request(GOOD))
    recorded.request(b"\0" * 5, method="HealthCheck")
    good = recorded.http2.data_to_send()

    @settings(max_examples=1500)
    @given(
        st.lists(st.tuples(st.integers(24, len(good)), st.integers(0, 3), st.binary(max_size=3)), max_size=3)
    )
    def mutate(edits):
        data = good
        for at, cut, inserted in edits:
            data = data[:at] + inserted + data[at + cut :]
        with Peer(server).socket as connection, contextlib.suppress(ConnectionError):
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)
            while connection.recv(1 << 16):
                pass

    mutate()
    assert outcome(server.client.execute(make_call(name="thread"))) == "ok"
    assert eventually(lambda: server.metric("calls_in_flight") == 0)
    assert server.stop() == 0
    assert "of ours" not in server.log()
    assert "asyncio" not in server.log()
