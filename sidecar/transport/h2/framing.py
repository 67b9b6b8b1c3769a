"""gRPC's own layer over HTTP/2, as its PROTOCOL-HTTP2 document has it. No I/O."""

import re
import struct
import zlib
from collections import deque
from typing import Any
from urllib.parse import quote

from sidecar.transport.h2.headers import encode
from sidecar.transport.interface import RpcError, Status

# Each message starts with five bytes: a compressed flag and its length.
PREFIX = struct.Struct("!BI")

_RESPONSE_FIELDS = [(b":status", b"200"), (b"content-type", b"application/grpc")]
# For each compression that we accept, the `wbits` that makes zlib read it.
_WINDOW_BITS = {b"gzip": 31, b"deflate": 15}
RESPONSE_HEADERS = encode(_RESPONSE_FIELDS)
OK_TRAILERS = encode([(b"grpc-status", b"0")])
# Percent-encoding may triple this, and the trailers must still fit one frame.
_MAX_DETAIL_BYTES = 2048
# One step of inflating reads or writes at most this much, which takes well under a millisecond.
_INFLATE_BYTES = 64 << 10
_TIMEOUT = re.compile(rb"([0-9]{1,8})([HMSmun])")
_UNIT_SECONDS = {b"H": 3600.0, b"M": 60.0, b"S": 1.0, b"m": 1e-3, b"u": 1e-6, b"n": 1e-9}
_UNESCAPED = bytes(range(0x20, 0x7F)).replace(b"%", b"")
_read_prefix = PREFIX.unpack_from


def parse_timeout(value: bytes) -> float:
    match = _TIMEOUT.fullmatch(value)
    if match is None:
        raise RpcError(Status.INTERNAL, "grpc-timeout is malformed")
    return int(match[1]) * _UNIT_SECONDS[match[2]]


def is_grpc(fields: dict[bytes, bytes]) -> bool:
    return fields[b":method"] == b"POST" and fields.get(b"content-type", b"").startswith(b"application/grpc")


def plain_refusal(fields: dict[bytes, bytes]) -> tuple[bytes, bytes]:
    """The header block and the body that answer a request which is not gRPC."""
    status = b"405" if fields.get(b"content-type", b"").startswith(b"application/grpc") else b"415"
    block = encode([(b":status", status), (b"content-type", b"text/plain")])
    return block, b"This server speaks only gRPC: POST, with content-type application/grpc.\n"


def trailers(status: Status, detail: str, alone: bool) -> bytes:
    """The block that ends an RPC. If it is `alone`, no headers went before it."""
    fields = [*_RESPONSE_FIELDS, (b"grpc-accept-encoding", b"identity,gzip,deflate")] if alone else []
    fields.append((b"grpc-status", b"%d" % status))
    if detail:
        text = detail.encode(errors="replace")[:_MAX_DETAIL_BYTES]
        fields.append((b"grpc-message", quote(text, safe=_UNESCAPED).encode()))
    return encode(fields)


def _too_large(limit: int) -> RpcError:
    return RpcError(Status.RESOURCE_EXHAUSTED, f"a message is larger than the limit of {limit} bytes")


class Compressed:
    """A message that is inflated a step at a time, until `whole` is set."""

    def __init__(self, data: bytes, window_bits: int, limit: int) -> None:
        self.whole: bytes | None = None
        self._data, self._at, self._window_bits, self._limit = data, 0, window_bits, limit
        self._inflater: Any = None  # It is made late, since it is far larger than a small message.
        self._inflated = bytearray()

    def inflate_some(self) -> int:
        """Returns by how many bytes the message grew. Raises RpcError."""
        inflater = self._inflater = self._inflater or zlib.decompressobj(self._window_bits)
        part = self._data[self._at : self._at + _INFLATE_BYTES]
        try:
            piece: bytes = inflater.decompress(part, _INFLATE_BYTES)
        except zlib.error:
            piece = part = b""
        self._at += len(part) - len(inflater.unconsumed_tail) - len(inflater.unused_data)
        self._inflated += piece
        if len(self._inflated) > self._limit:
            raise _too_large(self._limit)
        if inflater.eof and self._at == len(self._data):
            self.whole = bytes(self._inflated)
            return len(piece) - len(self._data)
        if inflater.eof or not (part or piece):
            raise RpcError(Status.INTERNAL, "a message does not match its grpc-encoding")
        return len(piece)


class Deframer:
    """Turns bytes, split anywhere, into messages."""

    __slots__ = ("_compressed", "_encoding", "_head", "_limit", "_missing", "_parts", "messages")

    def __init__(self, limit: int, encoding: bytes = b"identity") -> None:
        self.messages: deque[bytes | Compressed] = deque()
        self._limit, self._encoding = limit, encoding
        self._compressed = False  # the flag of the message that is being read
        self._head = b""  # A read ended inside this prefix.
        self._parts: list[bytes | bytearray] = []  # A read ended inside this message.
        self._missing = 0

    @property
    def in_message(self) -> bool:
        return bool(self._head or self._missing)

    def feed(self, data: bytes) -> None:
        """Raises RpcError."""
        at, end = 0, len(data)
        if self._missing:
            at = min(self._missing, end)
            self._continue(data[:at])
        elif self._head:
            data, self._head = self._head + data, b""
            end = len(data)
        while end - at >= 5:
            flag, length = _read_prefix(data, at)
            if flag or length > self._limit:
                self._check_prefix(flag, length)
            self._compressed = flag
            at += 5 + length
            if at <= end:
                self._add(data[at - length : at])
            else:
                self._parts, self._missing = [bytearray(data[at - length :])], at - end
        if at < end:
            self._head = data[at:]

    def _continue(self, part: bytes) -> None:
        last = self._parts[-1]
        # Tiny parts are merged, since each object costs more than the bytes that are counted for it.
        if len(part) >= 4096:
            self._parts.append(part)
        elif isinstance(last, bytearray):
            last += part
        else:
            self._parts.append(bytearray(part))
        self._missing -= len(part)
        if not self._missing:
            self._add(b"".join(self._parts))
            self._parts = []

    def _add(self, message: bytes) -> None:
        if self._compressed:
            self.messages.append(Compressed(message, _WINDOW_BITS[self._encoding], self._limit))
        else:
            self.messages.append(message)

    def _check_prefix(self, flag: int, length: int) -> None:
        if flag > 1 or (flag and self._encoding == b"identity"):
            raise RpcError(Status.INTERNAL, "a message has a compressed flag but no grpc-encoding")
        if flag and self._encoding not in _WINDOW_BITS:
            raise RpcError(Status.UNIMPLEMENTED, "that grpc-encoding is not supported; use gzip or deflate")
        if length > self._limit:
            raise _too_large(self._limit)
