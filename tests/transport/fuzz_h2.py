"""Fuzzes a whole h2 connection, guided by coverage. It needs the package atheris:

python -m tests.transport.fuzz_h2 -max_total_time=600 CORPUS_FOLDER

The input's bytes become frames, and an echo service answers. It fails on any error of ours, a handler that is
not closed exactly once, bytes that are counted and not freed, and a frame of ours that is malformed.
"""

import asyncio
import logging
import sys
import zlib

import atheris
import hpack

with atheris.instrument_imports(include=["sidecar.transport"]):
    from sidecar.transport.h2.connection import Connection, Shared

from sidecar.transport.backlog import Backlog
from sidecar.transport.h2 import frames
from sidecar.transport.h2.framing import PREFIX
from sidecar.transport.interface import Method
from tests.support.http2 import OPENING, REQUEST, block, frames_in

GRPC = REQUEST | {"content-type": "application/grpc"}
PACKED = zlib.compress(b"abc" * 40_000)
# The fuzzer would seldom find these by itself.
PAYLOADS = [
    block(GRPC),
    block(GRPC | {":path": "/unary", "grpc-timeout": "1n"}),
    block(GRPC | {"grpc-encoding": "deflate"}),
    block(GRPC | {"content-length": "8"}),
    block(),
    PREFIX.pack(0, 3) + b"abc",
    PREFIX.pack(0, 5) + b"pause",
    PREFIX.pack(1, len(PACKED)) + PACKED,
    PREFIX.pack(0, 9000) + bytes(5000),
    b"",
]


class Echo:
    def __init__(self, responses):
        self.responses, self.half_closes, self.closes = responses, 0, 0

    def receive(self, message):
        assert not (self.half_closes or self.closes)
        self.responses.send(message)
        if message == b"pause":
            self.responses.pause_receiving()
            asyncio.get_running_loop().call_soon(self.responses.resume_receiving)

    def half_close(self):
        assert not (self.half_closes or self.closes)
        self.half_closes += 1
        self.responses.finish()

    def closed(self):
        self.closes += 1


class Wire(asyncio.Transport):
    written, closing = b"", False

    def write(self, data):
        self.written += data

    def close(self):
        self.closing = True

    def is_closing(self):
        return self.closing

    def pause_reading(self, *_):
        pass

    resume_reading = set_write_buffer_limits = pause_reading


async def converse(data):
    source, handlers, wire = atheris.FuzzedDataProvider(data), [], Wire()

    def open_echo(responses, _):
        handlers.append(Echo(responses))
        return handlers[-1]

    methods = {b"/": Method(open_echo, streaming=True), b"/unary": Method(open_echo)}
    shared = Shared(methods, Backlog(asyncio.get_running_loop()))
    connection = Connection(shared)
    connection.connection_made(wire)
    pending = OPENING
    while source.remaining_bytes() and not wire.closing:
        kind, flags, stream_id, known, size, cut = source.ConsumeBytes(6).ljust(6, b"\0")
        payload = PAYLOADS[known % len(PAYLOADS)] + source.ConsumeBytes(size % 32)
        pending += frames.frame(kind % 11, flags, stream_id % 16, payload)
        at = max(1, len(pending) - cut % 16)
        connection.data_received(pending[:at])
        pending = pending[at:]
        for _ in range(cut // 64):
            await asyncio.sleep(0)
    wire.close()
    connection.connection_lost(None)
    assert all(handler.closes == 1 for handler in handlers)
    assert shared.buffered == 0
    decoder = hpack.Decoder()
    for kind, _, _, payload in frames_in(wire.written):
        assert len(payload) <= frames.DEFAULT_FRAME_BYTES
        if kind == frames.HEADERS:
            decoder.decode(payload)


class Errors(logging.Handler):
    """The connection logs an error of ours and goes on, which must count as a finding."""

    def emit(self, record):
        if record.levelno >= logging.ERROR:
            raise SystemExit(self.format(record))


if __name__ == "__main__":
    logging.getLogger().addHandler(Errors())
    loop = asyncio.new_event_loop()
    atheris.Setup(sys.argv, lambda data: loop.run_until_complete(converse(data)))
    atheris.Fuzz()
