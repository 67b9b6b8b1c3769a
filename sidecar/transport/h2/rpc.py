"""One RPC on an HTTP/2 stream: messages in to its handler, and its responses back."""

import logging
import math
from collections import deque
from time import monotonic
from typing import Any, Protocol

from sidecar.transport.h2.frames import ErrorCode
from sidecar.transport.h2.framing import (
    OK_TRAILERS,
    PREFIX,
    RESPONSE_HEADERS,
    Compressed,
    Deframer,
    plain_refusal,
    trailers,
)
from sidecar.transport.h2.headers import Head
from sidecar.transport.h2.http2 import Http2Server, Stream
from sidecar.transport.interface import (
    LARGE_BYTES,
    MAX_REQUEST_BYTES,
    MAX_UNSENT_BYTES,
    Method,
    RpcError,
    RpcHandler,
    Status,
)

log = logging.getLogger(__name__)

# All connections together may hold this many undelivered bytes, which is nearly five of the largest requests.
MAX_BUFFERED_BYTES = 256 << 20
# Beyond that, an RPC may still hold this much, so that a few large messages cannot end the gateway's stream.
_ALWAYS_ALLOWED_BYTES = 256 << 10

_prefix, _read_prefix = PREFIX.pack, PREFIX.unpack_from
_OK = Status.OK


class Carrier(Protocol):
    """The connection, as an RPC sees it."""

    shared: Any  # Its `buffered` counts the undelivered bytes of all connections.

    def write_soon(self, rpc: "Rpc") -> None: ...

    def deliver_soon(self, rpc: "Rpc") -> None: ...

    def forget(self, rpc: "Rpc") -> None: ...


class Rpc(Stream):
    """To the service it is a `ResponseStream`."""

    __slots__ = (
        "_aside",
        "_blocked",
        "_buffered",
        "_connection",
        "_delivered",
        "_detail",
        "_fields",
        "_half_closed",
        "_handler",
        "_headers_sent",
        "_inbox",
        "_paused",
        "_queued",
        "_response_headers",
        "_status",
        "_streaming",
        "deadline",
        "finished",
        "set_aside",
        "unsent",
    )

    def __init__(self, connection: Carrier, head: Head) -> None:
        self._connection, self._fields = connection, head.fields
        self.deadline = math.inf
        self._handler: RpcHandler | None = None
        self._streaming = True
        # The request:
        self._inbox: Deframer | None = None  # It exists while some bytes have not been given to the handler.
        self._buffered = 0  # its size, as counted in the server's total
        self._paused = self._delivered = self._half_closed = False
        # The response:
        self._queued: list[bytes] = []
        self._blocked: memoryview | None = None  # These bytes are next, and wait for the client's window.
        self._aside: deque[bytes] | None = None  # Each is queued once all before it are written.
        self.unsent = self.set_aside = 0
        self.finished = self._headers_sent = False
        self._response_headers, self._status, self._detail = RESPONSE_HEADERS, _OK, ""

    def open(self, method: Method, timeout: float | None) -> None:
        self._streaming = method.streaming
        self._handler = method.open(self, timeout)

    def send(self, message: bytes) -> None:
        if not self.finished:
            if not self._queued:
                self._connection.write_soon(self)
            self._queued += (_prefix(0, len(message)), message)
            self.unsent += 5 + len(message)

    def send_behind(self, message: bytes) -> None:
        # Small messages leave together in one write, so they delay nothing.
        if len(message) <= LARGE_BYTES or (self.unsent <= LARGE_BYTES and not self._aside):
            self.send(message)
        elif not self.finished:
            self._aside = self._aside or deque()
            self._aside.append(message)
            self.set_aside += len(message)

    def finish(self, status: Status = _OK, detail: str = "") -> None:
        if not self.finished:
            self.finished, self._status, self._detail = True, status, detail
            if not self._queued:
                self._connection.write_soon(self)

    def metadata(self, name: str) -> str | None:
        value = self._fields.get(name.encode())
        return None if value is None else value.decode("latin-1")

    def pause_receiving(self) -> None:
        self._paused = True

    def resume_receiving(self) -> None:
        self._paused = False
        self._connection.deliver_soon(self)

    def wants_data(self) -> bool:
        return not (self._paused or self.finished or self.unsent > MAX_UNSENT_BYTES)

    def on_data(self, data: bytes) -> None:
        if self.finished:
            return
        try:
            # Most frames hold exactly one message, which need not be queued.
            if (
                self._inbox is None
                and len(data) >= 5
                and _read_prefix(data) == (0, len(data) - 5)
                and not self._paused
                and self.unsent <= MAX_UNSENT_BYTES
            ):
                self._hand_over(data[5:])
                return
            if self._inbox is None:
                self._inbox = Deframer(MAX_REQUEST_BYTES, self._fields.get(b"grpc-encoding", b"identity"))
            self._count_buffered(len(data))
            self._inbox.feed(data)
            if self._inbox.messages:
                self._connection.deliver_soon(self)
        except Exception as error:
            self._fail(error)

    def on_end(self) -> None:
        if self._inbox is None:
            self.deliver(math.inf)
        else:
            self._connection.deliver_soon(self)

    def on_close(self) -> None:
        self.finished = True
        self._connection.forget(self)
        if self._inbox is not None:
            self._drop_inbox()
        handler, self._handler = self._handler, None
        if handler is not None:
            handler.closed()

    def deliver(self, until: float) -> bool:
        """Gives the handler its messages, and then the request's end. False if the time ran out first."""
        try:
            inbox = self._inbox
            while inbox is not None and inbox.messages and self.wants_data():
                self._deliver_one(inbox)
                if inbox.messages and monotonic() > until:
                    return False
            if inbox is not None and not (inbox.messages or inbox.in_message):
                self._drop_inbox()
            if not (self.remote_open or self._half_closed) and self.wants_data():
                if self._inbox is not None or not (self._streaming or self._delivered):
                    raise RpcError(Status.INTERNAL, "the request ended before its message did")
                self._half_closed = True
                assert self._handler is not None
                self._handler.half_close()
        except Exception as error:
            self._fail(error)
        return True

    def _deliver_one(self, inbox: Deframer) -> None:
        """A compressed message takes several calls, since the loop must turn while a large one unfolds."""
        message = inbox.messages[0]
        if isinstance(message, Compressed):
            self._count_buffered(message.inflate_some())
            if message.whole is not None:
                inbox.messages[0] = message.whole
        else:
            self._count_buffered(-5 - len(message))
            inbox.messages.popleft()
            self._hand_over(message)

    def _hand_over(self, message: bytes) -> None:
        if self._delivered and not self._streaming:
            raise RpcError(Status.INTERNAL, "a unary RPC takes one message")
        self._delivered = True
        assert self._handler is not None
        self._handler.receive(message)

    def _count_buffered(self, change: int) -> None:
        shared = self._connection.shared
        self._buffered += change
        shared.buffered += change
        if change > 0 and shared.buffered > MAX_BUFFERED_BYTES and self._buffered > _ALWAYS_ALLOWED_BYTES:
            raise RpcError(Status.RESOURCE_EXHAUSTED, "too many request bytes are being received")

    def _drop_inbox(self) -> None:
        self._count_buffered(-self._buffered)
        self._inbox = None

    def _fail(self, error: Exception) -> None:
        self._drop_inbox()
        if isinstance(error, RpcError):
            self.finish(error.status, error.detail)
        else:
            log.error("ending an RPC after an error of ours", exc_info=error)
            self.finish(Status.INTERNAL, "the sidecar failed; its log has the cause")

    def write_to(self, http2: Http2Server, allowance: int) -> int:
        """Sends up to `allowance` bytes, as far as the windows allow, and returns how many."""
        before, added = self.unsent, 0
        if before and not self._headers_sent:
            self._headers_sent = True
            http2.send_headers(self, self._response_headers)
        while self.unsent and allowance > 0:
            data: bytes | memoryview | None = self._blocked
            if data is None:
                data, self._queued = b"".join(self._queued), []
            sent = http2.send_data(self, data if len(data) <= allowance else memoryview(data)[:allowance])
            self.unsent -= sent
            if sent < len(data):
                self._blocked = memoryview(data)[sent:]
                break
            self._blocked, allowance = None, allowance - sent
            if self._aside:
                message = self._aside.popleft()
                self._queued += (_prefix(0, len(message)), message)
                self.set_aside -= len(message)
                self.unsent += 5 + len(message)
                added += 5 + len(message)
        if self.finished:
            if not self.unsent:
                http2.end(self, self._trailers())
        elif before + added > MAX_UNSENT_BYTES >= self.unsent:
            self._connection.deliver_soon(self)
        return before + added - self.unsent

    def expire(self, http2: Http2Server) -> None:
        """Ends the RPC now, with a status if it can, since a client may report a reset as a cancel."""
        if self.unsent:
            http2.reset(self.id, ErrorCode.CANCEL)
        else:
            self.finish(Status.DEADLINE_EXCEEDED, "the deadline has passed")
            http2.end(self, self._trailers())

    def _trailers(self) -> bytes:
        if self._status is _OK and self._headers_sent:
            return OK_TRAILERS
        return trailers(self._status, self._detail, alone=not self._headers_sent)


class NotGrpc(Rpc):
    """Any other HTTP request. It gets an error status and a line of text, once it has ended."""

    def on_data(self, data: bytes) -> None:
        pass

    def on_end(self) -> None:
        self._response_headers, text = plain_refusal(self._fields)
        if self._fields[b":method"] == b"HEAD":
            text = b""
        self.finish()
        self._queued, self.unsent = [text], len(text)

    def _trailers(self) -> bytes:
        return b"" if self._headers_sent else self._response_headers
