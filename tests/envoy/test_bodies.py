"""What only a real proxy has: codings, trailers, raw header bytes, and bodies that are still on their way."""

import gzip
import http.client
import socket
import threading
import zlib
from contextlib import closing, suppress

import brotli
import grpc
import pytest
import zstandard
from h2 import events
from h2.connection import H2Connection

from sidecar.envoy import PROCESSOR_SERVICE
from sidecar.envoy.generated import ext_proc_pb2 as pb
from tests.envoy.gateway import (
    EVENTS,
    SHOUT_REQUEST,
    SHOUT_REQUEST_CHUNKS,
    SHOUT_RESPONSE,
    SHOUT_RESPONSE_CHUNKS,
    STREAM,
    STREAMING_MODES,
    UPGRADE,
    Gateways,
    route,
    send_chunk,
    shout_one_frame,
)
from tests.support.client import PATIENCE
from tests.support.envoy import MODES, fixed
from tests.support.server import eventually

COPY = "return sdk.{}(headers_to_set={{'x-copy': ctx.{}.get('x-raw')[0]}})".format
SAME_CODING = "return sdk.DownstreamResponseModifications(headers_to_set={'content-encoding': 'gzip'})"
DOUBLE_CHUNKS = {
    "request_body_chunk": "return sdk.ForwardRequestChunk(body=chunk.chunk * 2)",
    "response_body_chunk": "return sdk.ForwardResponseChunk(body=chunk.chunk * 2)",
}
KEEP_RAW = {
    "request_headers": """
        raw = ctx.shared.metadata['raw'] = ctx.headers.get('x-raw')
        return sdk.UpstreamRequestHeaderModifications(
            query_parameters_to_add={'q': raw}, analytics_metadata={'raw': raw}
        )
    """,
    "response_headers": "return sdk.ImmediateResponse(200, {'x-copy': ctx.shared.metadata['raw'][0]})",
}
ROUTES = [
    route("whole", SHOUT_REQUEST | SHOUT_RESPONSE),
    route("chunks", SHOUT_REQUEST_CHUNKS | SHOUT_RESPONSE_CHUNKS),
    route("late", {"request_body": "return sdk.UpstreamRequestModifications(headers_to_set={'x-ok': 'no'})"}),
    route("longer", SHOUT_REQUEST | SHOUT_RESPONSE | DOUBLE_CHUNKS),
    route("kept", KEEP_RAW),
    route("first", {"request_headers": ""}),
    route("made", {"response_body": "return sdk.DownstreamResponseModifications(body=b'made')"}),
    route("same", {"response_body": SAME_CODING}),
    route("headers", {"request_headers": "", "response_headers": ""}),
    route("id", {"request_headers": "note('ids', ctx.shared.request_id)", "response_headers": ""}),
    route(
        "line", {"request_headers": "return sdk.UpstreamRequestHeaderModifications(method='PUT', host='b')"}
    ),
    route(
        "copy",
        {
            "request_headers": COPY("UpstreamRequestHeaderModifications", "headers"),
            "response_headers": COPY("DownstreamResponseHeaderModifications", "response_headers"),
        },
    ),
]
CODINGS = {
    "gzip": (gzip.compress, gzip.decompress),
    "deflate": (zlib.compress, zlib.decompress),
    "br": (lambda data: brotli.compress(data, quality=1), brotli.decompress),
    "zstd": (zstandard.compress, lambda data: zstandard.ZstdDecompressor().decompressobj().decompress(data)),
    "deflate, gzip": (
        lambda data: gzip.compress(zlib.compress(data)),
        lambda data: zlib.decompress(gzip.decompress(data)),
    ),
}
LIMIT = 200_000
FILTERS = MODES | {"streamed-trailers": fixed("STREAMED", request_trailer_mode="SEND")}


@pytest.fixture(scope="module")
def gateways():
    with Gateways(ROUTES, "--max-body-bytes", LIMIT, filters=FILTERS) as gateways:
        yield gateways


@pytest.fixture
def gateway(gateways, transport):
    yield gateways[transport]
    gateways[transport].await_release()


@pytest.mark.parametrize("coding", CODINGS)
def test_policies_see_decoded_bodies_which_arrive_valid(gateway, coding):
    encode, decode = CODINGS[coding]
    coded, packed = {"content-encoding": coding}, encode(b"answered")

    def respond(visit):
        visit.read()
        visit.begin(200, coded)
        visit.write(packed[:5])
        visit.write(packed[5:])
        visit.end()

    for mode in MODES:
        asked = encode(b"asked")
        for path, body, expected in [
            ("/whole", asked, (b"ASKED!", b"ANSWERED?")),
            ("/chunks", [asked[:5], asked[5:]], (b"ASKED", b"ANSWERED")),
        ]:
            marked = gateway.expect(respond)
            response = gateway.request(mode, "POST", path, marked | coded | EVENTS, body)
            assert (decode(gateway.visits(marked)[0].body), decode(response.body)) == expected, mode


@pytest.mark.parametrize("coding", CODINGS)
def test_a_bomb_or_a_corrupt_body_is_refused(gateway, coding):
    coded, encode = {"content-encoding": coding}, CODINGS[coding][0]
    bomb, cut_short = encode(bytes(20 * LIMIT)), encode(b"secret" * 50)[:-3]
    for body, status in (bomb, 413), (cut_short, 400), (b"\xffsecret", 400):
        for mode in MODES:
            marked = gateway.expect()
            assert gateway.request(mode, "POST", "/whole", marked | coded, body).status == status, mode
            assert not any(visit.body for visit in gateway.visits(marked))
        marked = gateway.expect(lambda visit, body=body: visit.reply(200, coded, body))
        assert gateway.request("override", "GET", "/whole", marked).status == 502


@pytest.mark.parametrize(
    ("path", "sent", "expected"),
    [("/made", b"", b"made"), ("/same", gzip.compress(b"kept"), b"kept")],
    ids=["made", "same"],  # gzip's bytes hold the time, and the parallel workers must agree on each id.
)
def test_a_body_matches_a_coding_that_no_policy_changed(gateway, path, sent, expected):
    for mode in "override", "buffered", "duplex":
        marked = gateway.expect(lambda visit: visit.reply(200, {"content-encoding": "gzip"}, sent))
        assert gzip.decompress(gateway.request(mode, "GET", path, marked).body) == expected, mode


def test_an_unknown_coding_is_refused_only_where_a_policy_needs_the_body(gateway):
    coded = {"content-encoding": "compress"}
    assert gateway.request("override", "POST", "/whole", coded, b"abc").status == 415
    assert gateway.request("override", "POST", "/headers", coded, b"abc").body == b"abc"


@pytest.mark.parametrize("mode", MODES)
def test_the_limit_is_only_for_bodies_that_are_held(gateway, mode):
    body = b"a" * (LIMIT + 1)
    assert gateway.request(mode, "POST", "/whole", {}, body).status == 413
    assert gateway.request(mode, "POST", "/headers", {}, body).body == body
    assert gateway.request(mode, "POST", "/no-route", {}, body).body == body


@pytest.mark.parametrize("mode", MODES)
def test_a_websocket_passes_unless_a_policy_needs_a_body(gateway, mode):
    for path in "/no-route", "/first", "/headers":
        marked = gateway.expect(shout_one_frame) | UPGRADE
        with closing(gateway.begin(mode, "GET", path, marked)) as client, client.sock.makefile("rb") as lines:
            status = int(lines.readline().split()[1])
            assert status == (500 if (mode, path) == ("buffered", "/headers") else 101)
            if status == 101:
                http.client.parse_headers(lines)
                client.send(b"frame\n")
                assert lines.readline() == b"FRAME\n"
    for path in "/whole", "/chunks", "/late", "/made":
        marked = gateway.expect()
        assert gateway.request(mode, "GET", path, marked | UPGRADE).status == 403
        assert not gateway.visits(marked)


@pytest.mark.parametrize("mode", ["override", "duplex"])
def test_a_stream_may_be_far_longer_than_any_buffer(gateway, mode):
    def respond(visit):
        body = visit.read()
        visit.begin()
        visit.write(body)
        visit.end()

    response = gateway.request(
        mode, "POST", "/chunks", gateway.expect(respond) | EVENTS, [b"a" * 50_000] * 120
    )
    assert response.body == b"A" * 6_000_000


def test_header_bytes_that_are_not_utf8_survive(gateway):
    raw = {"x-raw": "caf\xe9 \xff"}  # The client and the backend write and read Latin-1.
    marked = gateway.expect(lambda visit: visit.reply(200, raw))
    response = gateway.request("override", "GET", "/copy", marked | raw)
    sent = gateway.visits(marked)[0].headers
    assert [sent["x-raw"], sent["x-copy"], *response.headers["x-raw"], *response.headers["x-copy"]] == [
        raw["x-raw"]
    ] * 4


def test_such_bytes_survive_in_shared_metadata_and_a_query(gateway):
    marked = gateway.expect() | {"x-raw": "caf\xe9"}
    assert gateway.request("override", "GET", "/kept", marked).headers["x-copy"] == ["caf\xe9"]
    assert gateway.visits(marked)[0].path == "/kept?q=caf%E9"


@pytest.mark.parametrize("mode", STREAMING_MODES)
def test_a_stream_that_announced_its_length_may_change_it(gateway, mode):
    marked = gateway.expect(lambda visit: visit.read() and visit.reply(200, EVENTS, b"b")) | EVENTS
    assert gateway.request(mode, "POST", "/longer", marked, b"a").body == b"bb"
    assert gateway.visits(marked)[0].body == b"aa"


def test_envoy_keeps_the_method_and_the_host_unless_its_rules_allow_a_change(gateway):
    marked = gateway.expect()
    gateway.request("override", "GET", "/line", marked | {"host": "a"})
    assert [(visit.command, visit.headers["host"]) for visit in gateway.visits(marked)] == [("GET", "a")]


@pytest.mark.parametrize("mode", STREAMING_MODES)
@pytest.mark.parametrize("compressed", [False, True])
def test_each_event_arrives_before_the_next_is_sent(gateway, mode, compressed):
    arrived, packer, unpacker = threading.Semaphore(0), zlib.compressobj(), zlib.decompressobj()

    def respond(visit):
        visit.begin(200, EVENTS | ({"content-encoding": "deflate"} if compressed else {}))
        for number in range(3):
            assert arrived.acquire(timeout=PATIENCE)
            event = b"data: %d\n\n" % number
            visit.write(packer.compress(event) + packer.flush(zlib.Z_SYNC_FLUSH) if compressed else event)
        if compressed:
            visit.write(packer.flush())
        visit.end()

    with closing(gateway.begin(mode, "GET", "/chunks", gateway.expect(respond))) as connection:
        response = connection.getresponse()  # Even the headers do not wait for the first event.
        for number in range(3):
            arrived.release()
            data = response.read1()
            assert (unpacker.decompress(data) if compressed else data) == b"DATA: %d\n\n" % number
        response.read()


@pytest.mark.parametrize("mode", STREAMING_MODES)
def test_a_backend_may_answer_while_the_request_still_streams(gateway, mode):
    def respond(visit):
        visit.begin(200, EVENTS)
        for data in visit.chunks():
            visit.write(b"got " + data)
        visit.end()

    marked = gateway.expect(respond) | STREAM
    connection = gateway.begin(mode, "POST", "/chunks", marked)
    # The connection lets go of its socket when the response begins.
    with connection.sock.dup() as upload, connection.getresponse() as response:
        for data in b"one", b"two":
            send_chunk(upload, data)
            assert response.read1() == b"GOT " + data.upper()
        send_chunk(upload, b"")
        assert response.read() == b""
    assert gateway.visits(marked)[0].body == b"ONETWO"


@pytest.mark.parametrize("mode", STREAMING_MODES)
def test_a_backend_may_finish_before_the_request_does(gateway, mode):
    marked = gateway.expect(lambda visit: visit.reply(401, {}, b"early")) | STREAM
    with closing(gateway.begin(mode, "POST", "/chunks", marked)) as connection:
        send_chunk(connection, b"one")
        response = connection.getresponse()
        assert (response.status, response.read()) == (401, b"EARLY")


def over_http2(gateway, mode, path, headers, body, trailers):
    """Returns the status, the body and the trailers. The status is None if the stream was reset."""
    client, head, data, tail = H2Connection(), {}, b"", {}
    client.initiate_connection()
    line = {":method": "POST", ":path": path, ":scheme": "http", ":authority": "test"}
    client.send_headers(1, list((line | headers).items()))
    if body:
        client.send_data(1, body)
    client.send_headers(1, list(trailers.items()), end_stream=True)
    with socket.create_connection(("127.0.0.1", gateway.envoy.ports[mode]), PATIENCE) as connection:
        while True:
            connection.sendall(client.data_to_send())
            for event in client.receive_data(connection.recv(65536)):
                if isinstance(event, events.ResponseReceived):
                    head = dict(event.headers)
                elif isinstance(event, events.DataReceived):
                    data += event.data
                elif isinstance(event, events.TrailersReceived):
                    tail = dict(event.headers)
                elif isinstance(event, events.StreamEnded):
                    return int(head[b":status"]), data, tail
                elif isinstance(event, events.StreamReset):
                    return None, data, tail


def with_trailers(visit):
    visit.read()
    visit.begin()
    visit.write(b"answered")
    visit.end({"x-sum": "2"})


@pytest.mark.parametrize(
    ("mode", "path", "body", "sent", "received"),
    [
        *[(mode, "/whole", b"asked", b"ASKED!", b"ANSWERED?") for mode in MODES if mode != "streamed"],
        *[(mode, "/chunks", b"asked", b"ASKED", b"ANSWERED") for mode in MODES],
        *[(mode, "/chunks", b"", b"", b"ANSWERED") for mode in MODES if mode != "override"],
        *[(mode, "/headers", b"asked", b"asked", b"answered") for mode in MODES],
    ],
)
def test_trailers_follow_the_checked_body(gateway, mode, path, body, sent, received):
    marked = gateway.expect(with_trailers)
    result = over_http2(gateway, mode, path, marked | EVENTS, body, {"x-sum": "1"})
    assert result == (200, received, {b"x-sum": b"2"})
    assert [(visit.body, visit.trailers) for visit in gateway.visits(marked)] == [(sent, {"x-sum": "1"})]


def test_streamed_mode_cannot_release_a_held_body_after_trailers(gateway):
    assert (
        over_http2(gateway, "streamed-trailers", "/whole", gateway.expect(), b"a", {"x-sum": "1"})[0] == 500
    )
    eventually(lambda: "refusing a request: a body ended with trailers" in gateway.sidecar.log())
    # Unless Envoy sends the trailers, the loss can only be reported.
    assert gateway.request("streamed", "GET", "/whole", gateway.expect(with_trailers)).body == b""
    eventually(lambda: "this is why: a body ended with trailers" in gateway.sidecar.log())


def test_streamed_mode_refuses_to_lose_a_body_hooks_change_to_a_header(gateway):
    assert gateway.request("streamed", "POST", "/late", {"x-ok": "yes"}, b"a").status == 500
    assert gateway.request("streamed", "POST", "/late", {}, b"a").status == 200
    eventually(lambda: "a body hook changed the request's x-ok" in gateway.sidecar.log())


def test_a_request_over_envoys_buffer_gets_envoys_own_answer(gateway):
    def replies():
        return gateway.request("admin", "GET", "/stats?filter=override.ext_proc.stream_msgs_received").body

    before = replies()
    with closing(gateway.begin("override", "POST", "/whole", {"transfer-encoding": "chunked"})) as connection:
        # Envoy would stall if its buffer filled before our reply to the headers came.
        eventually(lambda: replies() != before)
        with suppress(ConnectionError):
            send_chunk(connection, bytes(1_100_000))
        response = connection.getresponse()
        assert (response.status, response.read()) == (413, b"PAYLOAD TOO LARGE?")


def test_messages_are_answered_even_if_the_proxy_has_sent_its_last(gateway):
    duplex = pb.ProcessingMode.FULL_DUPLEX_STREAMED
    first, last = pb.ProcessingRequest(), pb.ProcessingRequest()
    first.protocol_config.request_body_mode = first.protocol_config.response_body_mode = duplex
    first.request_headers.headers.headers.add(key=b":path", raw_value=b"/whole")
    last.request_body.body, last.request_body.end_of_stream = b"asked", True
    process = gateway.sidecar.client.channel.stream_stream(f"/{PROCESSOR_SERVICE}/Process")
    replies = process(iter([first.SerializeToString(), last.SerializeToString()]), timeout=PATIENCE)
    head, body = (pb.ProcessingResponse.FromString(next(replies)) for _ in range(2))
    assert head.HasField("request_headers")
    assert body.request_body.response.body_mutation.streamed_response.body == b"ASKED!"
    # The response has not been checked, so the stream must not end with OK.
    with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
        next(replies)


def test_a_stream_ends_with_ok_when_the_proxy_closes_it_after_the_last_reply(gateway):
    first = pb.ProcessingRequest()
    first.request_headers.headers.headers.add(key=b":path", raw_value=b"/first")
    process = gateway.sidecar.client.channel.stream_stream(f"/{PROCESSOR_SERVICE}/Process")
    for messages in [], [first.SerializeToString()]:
        assert len(list(process(iter(messages), timeout=PATIENCE))) == len(messages)


def test_open_exchanges_never_share_an_id_whatever_their_clients_send(gateway):
    done = threading.Event()
    marked = gateway.expect(lambda visit: done.wait(PATIENCE) and visit.reply())
    connections = []
    for wanted in "same", "same", "x" * 500:
        connections.append(gateway.begin("override", "GET", "/id", marked | {"x-request-id": wanted}))
        eventually(lambda: len(gateway.visits(marked)) == len(connections))
    done.set()
    for connection in connections:
        assert connection.getresponse().status == 200
        connection.close()
    gateway.await_release()
    gateway.request("override", "GET", "/id", {"x-request-id": "same"})
    first, second, third, later = gateway.sidecar.notes("ids")
    assert first == later == "same"
    assert len({first, second, third}) == 3
    assert len(third) < 100
