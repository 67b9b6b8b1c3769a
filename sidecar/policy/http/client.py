"""An HTTP client for asking one URL for verdicts: `Client` for threads, and `AsyncClient` for a loop.

One deadline covers all of a request: the wait for a connection, DNS, TLS, and every byte sent and received.
The client follows no redirect, keeps no cookie, uses no proxy and decompresses nothing. It needs h11 and
yarl.
"""

import asyncio
import select
import socket
import ssl
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from time import monotonic
from typing import Any

import h11
from yarl import URL

from .connection import (
    Answer,
    Connection,
    NoAnswerError,
    StaleConnectionError,
    Steps,
    Wait,
    connect,
    encode_request,
    start_tls,
    time_left,
)

# A body that nobody needs is read only to keep its connection. Past this size, reconnecting is preferred.
DRAINED_BYTES = 64 * 1024

_DEFAULT_HEADERS = {"user-agent": "policy-sidecar", "accept": "*/*", "accept-encoding": "identity"}
# A firewall may forget an idle connection without telling either end. This is aiohttp's default.
_MAX_IDLE_SECONDS = 15
# The system's resolver gives no TTL. This is aiohttp's default too.
_DNS_SECONDS = 10


class Client:
    """Blocks the calling thread. Any number of threads may share one."""

    def __init__(self, url: URL, max_connections: int, max_body_bytes: int = DRAINED_BYTES) -> None:
        self._pool = _Pool(url, max_body_bytes)
        self._slots = threading.Semaphore(max_connections)

    def request(self, method: str, headers: Mapping[str, str], body: bytes | None, deadline: float) -> Answer:
        """Return the final answer by the monotonic time `deadline`, or raise NoAnswerError."""
        with _safe_errors():
            if not self._slots.acquire(timeout=time_left(deadline)):
                raise TimeoutError
            try:
                with closing(self._pool.request(method, headers, body, deadline)) as steps:
                    while not isinstance(step := _advance(steps), Answer):
                        if isinstance(step, Wait):
                            _poll(step)
                        else:
                            step.exception(time_left(deadline))
                    return step
            finally:
                self._slots.release()

    def close(self) -> None:
        self._pool.close()


class AsyncClient:
    """Belongs to the event loop that first uses it."""

    def __init__(self, url: URL, max_connections: int, max_body_bytes: int = DRAINED_BYTES) -> None:
        self._pool = _Pool(url, max_body_bytes)
        self._slots = asyncio.Semaphore(max_connections)

    async def request(
        self, method: str, headers: Mapping[str, str], body: bytes | None, deadline: float
    ) -> Answer:
        """Return the final answer by the monotonic time `deadline`, or raise NoAnswerError."""
        with _safe_errors():
            steps = self._pool.request(method, headers, body, deadline)
            seconds = time_left(deadline)
            return await asyncio.wait_for(self._run(steps), seconds)

    def close(self) -> None:
        self._pool.close()

    async def _run(self, steps: Steps[Answer]) -> Answer:
        async with self._slots:
            with closing(steps):
                while not isinstance(step := _advance(steps), Answer):
                    await (_ready(step) if isinstance(step, Wait) else asyncio.wrap_future(step))
                return step


class _Pool:
    """Keeps idle connections. A client bounds the requests in flight, and so the connections too."""

    def __init__(self, url: URL, max_body_bytes: int) -> None:
        self._host, self._port, self._target = url.raw_host or "", url.port, url.raw_path_qs
        self._headers = {"host": url.host_port_subcomponent or "", **_DEFAULT_HEADERS}
        self._tls = ssl.create_default_context() if url.scheme == "https" else None
        self._max_body_bytes = max_body_bytes
        self._lock = threading.Lock()
        self._idle: deque[tuple[float, Connection]] = deque()
        self._closed = False
        self._lookup: Future[list[Any]] | None = None
        self._lookup_expires = 0.0

    def request(
        self, method: str, headers: Mapping[str, str], body: bytes | None, deadline: float
    ) -> Steps[Answer]:
        request = encode_request(method, self._target, {**self._headers, **headers}, body)
        connection = self._take_idle()
        # Only a reused connection can be stale, and the second try gets a new one, so there is no third.
        while True:
            connection = connection or (yield from self._connect(deadline))
            reusable = False
            try:
                answer = yield from connection.exchange(request, self._max_body_bytes, deadline)
                reusable = connection.prepare_for_reuse()
                return answer
            except StaleConnectionError:
                pass
            finally:
                self._release(connection, reusable)
            connection = None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop()[1].close()

    def _take_idle(self) -> Connection | None:
        while True:
            with self._lock:
                while self._idle and self._idle[0][0] < monotonic() - _MAX_IDLE_SECONDS:
                    self._idle.popleft()[1].close()
                if not self._idle:
                    return None
                _, connection = self._idle.pop()
            if connection.is_silent():
                return connection
            connection.close()

    def _release(self, connection: Connection, reusable: bool) -> None:
        with self._lock:
            if reusable and not self._closed:
                self._idle.append((monotonic(), connection))
                return
        connection.close()

    def _connect(self, deadline: float) -> Steps[Connection]:
        lookup = self._look_up()
        if not lookup.done():
            yield lookup
        addresses = deque(lookup.result())
        while True:
            # Each address gets a share of the time, so that a silent one does not hide the others.
            until = monotonic() + time_left(deadline) / len(addresses)
            family, *_, address = addresses.popleft()
            try:
                sock = yield from connect(family, address, until)
                break
            except OSError:
                if not addresses:
                    raise
        if self._tls:
            sock = yield from start_tls(sock, self._tls, self._host.rstrip("."), deadline)
        return Connection(sock)

    def _look_up(self) -> Future[list[Any]]:
        """getaddrinfo cannot be interrupted, so it gets its own thread, and callers share the result."""
        with self._lock:
            lookup = self._lookup
            if lookup is None or (
                lookup.done() and (lookup.exception() or monotonic() > self._lookup_expires)
            ):
                lookup = Future()
                lookup.set_running_or_notify_cancel()  # Now one caller's timeout cannot cancel it for all.
                threading.Thread(target=self._resolve, args=(lookup,), name="dns", daemon=True).start()
                self._lookup, self._lookup_expires = lookup, monotonic() + _DNS_SECONDS
            return lookup

    def _resolve(self, lookup: Future[list[Any]]) -> None:
        try:
            lookup.set_result(socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM))
        except Exception as error:
            lookup.set_exception(error)


@contextmanager
def _safe_errors() -> Iterator[None]:
    """Raise every failure as a NoAnswerError. Other messages are dropped, as they may quote a credential."""
    try:
        yield
    except NoAnswerError:
        raise
    except h11.RemoteProtocolError:
        raise NoAnswerError("the answer is cut short, or is not valid HTTP") from None
    except (h11.LocalProtocolError, UnicodeEncodeError):
        raise NoAnswerError("the request has a header that HTTP cannot carry") from None
    except ssl.SSLCertVerificationError as error:
        raise NoAnswerError(f"the certificate is refused: {error.verify_message}") from None
    except Exception as error:
        raise NoAnswerError(type(error).__name__) from None


def _advance(steps: Steps[Answer]) -> Wait | Future[Any] | Answer:
    try:
        return next(steps)
    except StopIteration as end:
        answer: Answer = end.value
        return answer


def _poll(wait: Wait) -> None:
    poller = select.poll()
    poller.register(wait.descriptor, select.POLLIN * wait.read | select.POLLOUT * wait.write)
    poller.poll(max(0, wait.until - monotonic()) * 1000)


async def _ready(wait: Wait) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    timer = loop.call_later(wait.until - monotonic(), ready.set)
    try:
        if wait.read:
            loop.add_reader(wait.descriptor, ready.set)
        if wait.write:
            loop.add_writer(wait.descriptor, ready.set)
        await ready.wait()
    finally:
        timer.cancel()
        loop.remove_reader(wait.descriptor)
        loop.remove_writer(wait.descriptor)
