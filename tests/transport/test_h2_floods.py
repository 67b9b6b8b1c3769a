"""Each kind of flood, against a real server whose memory is capped. Another client's call must go through."""

import contextlib
import itertools
import resource
import socket
import threading
import zlib

import psutil
import pytest

from sidecar.transport.h2 import frames
from sidecar.transport.h2.frames import CONTINUATION, DATA, END_HEADERS, HEADERS, ErrorCode, frame, word
from sidecar.transport.h2.framing import PREFIX
from sidecar.wire_form import EXECUTOR_SERVICE
from tests.support.client import PATIENCE, make_call, outcome
from tests.support.http2 import OPENING, REQUEST, block, frames_in
from tests.support.server import Server

# The server may grow by this much. It is room for the largest message, and far less than any flood here.
HEADROOM_BYTES = 128 << 20
FLOOD_BYTES = 1 << 30
GRPC = REQUEST | {":path": f"/{EXECUTOR_SERVICE}/ExecuteStream", "content-type": "application/grpc"}
BLOCK = block(GRPC)
OPEN = frame(HEADERS, END_HEADERS, 1, BLOCK)


@pytest.fixture(scope="module")
def capped():
    server = Server("--ready-made", "--transport", "h2")
    assert outcome(server.client.execute(make_call(name="header-edit", params={}))) == "ok"
    cap = psutil.Process(server.process.pid).memory_info().data + HEADROOM_BYTES
    resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (cap, cap))
    yield server
    server.remove()


def repeated(kind, payload=b"", stream_id=0, first=b""):
    return itertools.chain([first], itertools.repeat(frame(kind, 0, stream_id, payload) * 100))


def each_stream(make):
    return map(make, itertools.count(1, 2))


FLOODS = {
    "resets": lambda: each_stream(
        lambda n: frame(HEADERS, END_HEADERS, n, BLOCK) + frame(frames.RST_STREAM, 0, n, word(8))
    ),
    "resets that we are made to send": lambda: each_stream(
        lambda n: frame(HEADERS, END_HEADERS, n, BLOCK) + frame(frames.WINDOW_UPDATE, 0, n, word(0))
    ),
    "streams": lambda: each_stream(lambda n: frame(HEADERS, END_HEADERS, n, BLOCK)),
    "pings": lambda: repeated(frames.PING, bytes(8)),
    "settings": lambda: repeated(frames.SETTINGS, frames.SETTING.pack(4, 100)),
    "window updates": lambda: repeated(frames.WINDOW_UPDATE, word(1)),
    "priorities": lambda: repeated(frames.PRIORITY, bytes(5), 1),
    "unknown frames": lambda: repeated(99),
    "empty data": lambda: repeated(DATA, b"", 1, OPEN),
    "empty continuations": lambda: repeated(CONTINUATION, b"", 1, frame(HEADERS, 0, 1, BLOCK)),
    "full continuations": lambda: repeated(CONTINUATION, b"\x82" * 9000, 1, frame(HEADERS, 0, 1, BLOCK)),
    "a block that unfolds": lambda: each_stream(
        lambda n: frame(HEADERS, END_HEADERS, n, b"\x40\1a\x7f\xa1\x1e" + b"x" * 4000 + b"\xbe" * 12_000)
    ),
}


def flood(server, pieces, is_enough):
    """Sends until the server hangs up or the frames that it has sent are enough, and returns those."""
    connection, received = socket.socket(socket.AF_UNIX), b""
    connection.settimeout(PATIENCE)
    connection.connect(server.listen)

    def send():
        sent = 0
        with contextlib.suppress(OSError):
            for piece in itertools.chain([OPENING], pieces):
                connection.sendall(piece)
                if (sent := sent + len(piece)) > FLOOD_BYTES:
                    return

    sender = threading.Thread(target=send)
    sender.start()
    with connection:
        assert outcome(server.client.execute(make_call(name="header-edit", params={}))) == "ok"
        with contextlib.suppress(ConnectionError):
            while not is_enough(received) and (data := connection.recv(1 << 20)):
                received += data
        connection.shutdown(socket.SHUT_RDWR)
        sender.join()
    assert "MemoryError" not in server.log()
    return frames_in(received)


@pytest.mark.parametrize("kind", FLOODS)
def test_a_flood_is_sent_away(capped, kind):
    kind, _, _, payload = flood(capped, FLOODS[kind](), lambda _: False)[-1]
    assert (kind, payload[4:8]) == (frames.GOAWAY, word(ErrorCode.ENHANCE_YOUR_CALM))


def test_a_message_that_unfolds_ends_only_its_rpc(capped):
    packer = zlib.compressobj(1, wbits=31)
    packed = b"".join(packer.compress(bytes(1 << 20)) for _ in range(200)) + packer.flush()
    message = PREFIX.pack(1, len(packed)) + packed
    pieces = [frame(HEADERS, END_HEADERS, 1, block(GRPC | {"grpc-encoding": "gzip"}))]
    pieces += [frame(DATA, 0, 1, message[at : at + 16_000]) for at in range(0, len(message), 16_000)]
    answered = flood(capped, pieces, lambda received: b"limit" in received)
    assert any(kind == HEADERS and b"larger than the limit" in payload for kind, _, _, payload in answered)
    assert frames.GOAWAY not in [kind for kind, *_ in answered]
