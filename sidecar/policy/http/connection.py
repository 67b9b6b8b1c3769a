"""One HTTP/1.1 connection to a service that gives verdicts. `http_client` pools these.

HTTP/1.1 pairs an answer with a request only by their order. One stray answer on a connection would give
each later request the verdict of the one before. So a connection is used again only if the whole request
went out, the whole answer came in, and not one byte has come since. A library's pool does not promise
that, and aiohttp's ignores bytes that came while idle. So h11 speaks the protocol here and we hold the
socket.

Nothing here blocks. An operation is a generator that yields what it waits for, so that the same code
serves a thread and an event loop.
"""

import os
import socket
import ssl
from collections.abc import Generator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import h11

# This is for an answer's head and all interim ones together. It is about twice what Envoy accepts.
MAX_HEAD_BYTES = 128 * 1024
# A read holds a whole TLS record, so no decrypted bytes stay behind where poll() cannot see them.
_READ_BYTES = 16 * 1024
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Wait(NamedTuple):
    """A wait for a socket, until the monotonic time `until` at the latest. It may end early for no reason."""

    descriptor: int
    read: bool
    write: bool
    until: float


T = TypeVar("T")
Steps = Generator[Wait | Future[Any], None, T]


class Request(NamedTuple):
    head: h11.Request
    body: bytes


class Answer(NamedTuple):
    """A final response. Header names are in lower case, and `body` is None if it was too long."""

    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes | None

    def header(self, name: str) -> bytes | None:
        """Return the values under a lower-case name, joined with commas."""
        wanted = name.encode()
        values = [value for key, value in self.headers if key == wanted]
        return b", ".join(values) if values else None


class NoAnswerError(Exception):
    """No usable answer came. The message quotes nothing of the request or the answer, so it may be logged."""


class StaleConnectionError(NoAnswerError):
    """The service gave up a connection that had been idle, and did not begin to answer on it."""


def time_left(deadline: float) -> float:
    """Return the seconds until a monotonic time, or raise TimeoutError if there are none."""
    left = deadline - monotonic()
    if left <= 0:
        raise TimeoutError
    return left


def connect(family: int, address: Any, deadline: float) -> Steps[socket.socket]:
    """Open a non-blocking TCP connection."""
    sock = socket.socket(family, socket.SOCK_STREAM)
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(BlockingIOError):
            sock.connect(address)
        while True:
            yield Wait(sock.fileno(), False, True, deadline)
            if code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            with suppress(OSError):
                sock.getpeername()  # This fails until the connection is made.
                return sock
            time_left(deadline)
    except BaseException:
        sock.close()
        raise


def start_tls(
    plain: socket.socket, context: ssl.SSLContext, host: str, deadline: float
) -> Steps[socket.socket]:
    """Take over a connected socket, and return it once the certificate of `host` is verified."""
    with plain:
        sock = context.wrap_socket(plain, server_hostname=host, do_handshake_on_connect=False)
    try:
        while True:
            try:
                sock.do_handshake()
                return sock
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError) as error:
                read = isinstance(error, ssl.SSLWantReadError)
            yield Wait(sock.fileno(), read, not read, deadline)
            time_left(deadline)
    except BaseException:
        sock.close()
        raise


def encode_request(method: str, target: str, headers: Mapping[str, str], body: bytes | None) -> Request:
    """Check a request before any connection is spent on it."""
    fields = [(name.encode(), value.strip(" \t").encode()) for name, value in headers.items()]
    if body is not None:
        fields.append((b"content-length", b"%d" % len(body)))
    return Request(h11.Request(method=method, target=target, headers=fields), body or b"")


class Connection:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._http = h11.Connection(h11.CLIENT, max_incomplete_event_size=MAX_HEAD_BYTES)
        self._unsent = memoryview(b"")
        self._received = 0
        self._send_failed = False
        self._reused = False

    def exchange(self, request: Request, max_body_bytes: int, deadline: float) -> Steps[Answer]:
        """Send a request and return its final answer. After an error, close the connection."""
        events = (request.head, h11.Data(request.body), h11.EndOfMessage())
        self._unsent = memoryview(b"".join(self._http.send(event) or b"" for event in events))
        self._received = 0
        head = yield from self._read_head(deadline)
        body = yield from self._read_body(max_body_bytes, deadline)
        complete = self._http.their_state is not h11.SEND_BODY
        if self._reused and complete and self._http.trailing_data[0].startswith(b"HTTP/"):
            # The first of the two may be left over from the request before.
            raise NoAnswerError("two answers came for one request")
        # A service may accept a body before reading it, and should still get all of it.
        while head.status_code < 300 and self._send():
            yield Wait(self._socket.fileno(), False, True, deadline)
            time_left(deadline)
        return Answer(head.status_code, list(head.headers), body)

    def prepare_for_reuse(self) -> bool:
        """Return whether the last exchange ended cleanly, and if so get ready for another."""
        done = self._http.our_state is h11.DONE and self._http.their_state is h11.DONE
        if not done or self._unsent or self._send_failed or self._http.trailing_data != (b"", False):
            return False
        self._http.start_next_cycle()
        self._unsent = memoryview(b"")  # Even an empty slice would keep the request's body in memory.
        self._reused = True
        return True

    def is_silent(self) -> bool:
        """Whether the service has neither sent anything nor closed. If it has, the connection is spent."""
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, _WOULD_BLOCK)
        return False

    def close(self) -> None:
        self._socket.close()

    def _read_head(self, deadline: float) -> Steps[h11.Response]:
        interim = False
        while not isinstance(event := self._http.next_event(), h11.Response):
            if event is not h11.NEED_DATA:
                interim = True
            elif self._received >= MAX_HEAD_BYTES:
                raise NoAnswerError(f"the answer's headers are over {MAX_HEAD_BYTES} bytes")
            else:
                yield from self._receive(MAX_HEAD_BYTES - self._received, deadline)
        if event.status_code == 408 and self._reused and not interim:
            # Some servers send this as they close an idle connection, and it crossed our request.
            raise StaleConnectionError("status 408")
        if {b"content-length", b"transfer-encoding"} <= {name for name, _ in event.headers}:
            raise NoAnswerError("the answer has both a content length and a transfer encoding")
        return event

    def _read_body(self, limit: int, deadline: float) -> Steps[bytes | None]:
        # The limit counts bytes on the wire, so that chunk extensions and trailers are bounded too.
        self._received = len(self._http.trailing_data[0])
        body = bytearray()
        while not isinstance(event := self._http.next_event(), h11.EndOfMessage):
            if isinstance(event, h11.Data):
                body += event.data
            elif self._received > limit:
                return None
            else:
                yield from self._receive(_READ_BYTES, deadline)
        return bytes(body) if len(body) <= limit else None

    def _receive(self, most: int, deadline: float) -> Steps[None]:
        """Give h11 more bytes. Sending goes on meanwhile, as a service may answer before it has read all."""
        while True:
            yield Wait(self._socket.fileno(), True, self._send(), deadline)
            time_left(deadline)
            unanswered = self._http.their_state is h11.SEND_RESPONSE and not self._received
            try:
                data = self._socket.recv(min(most, _READ_BYTES))
            except _WOULD_BLOCK:
                continue
            except OSError:
                if not unanswered:
                    raise
                data = b""
            if unanswered and not data:
                error = StaleConnectionError if self._reused else NoAnswerError
                raise error("the connection closed before any answer")
            self._received += len(data)
            self._http.receive_data(data)
            return

    def _send(self) -> bool:
        """Send what the socket will take now, and return whether there is more to send."""
        try:
            while self._unsent and not self._send_failed:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        except _WOULD_BLOCK:
            return True
        except OSError:
            self._send_failed = True  # A refusal may still be waiting to be read.
        return False
