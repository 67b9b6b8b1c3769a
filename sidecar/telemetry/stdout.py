"""Standard output, as the threads that log share it.

Writes go to the descriptor, not through `sys.stdout`, which a policy may replace or close.

While the reader keeps up, a thread writes its own line. When the output is full, lines queue by route and the
routes take turns. No line is dropped: a route with too much queued waits, and only that route.
"""

import asyncio
import io
import os
import select
import sys
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any

from sidecar.telemetry.background import BackgroundWriter

# A reader that takes no line for this long is stuck, not slow, and must not keep us from exiting.
_STUCK_SECONDS = 5.0
# Less than the 30 s that Kubernetes allows between SIGTERM and SIGKILL.
_MAX_DRAIN_SECONDS = 20.0
# `drain` checks this often for lines still to be written, which adds little to the time of an exit.
_POLL_SECONDS = 0.002
# A route may have as much queued as a pipe holds. More would only be more to lose in a crash.
_MOST_QUEUED = 64 << 10
# A thread that runs an event loop serves many routes, so it waits only at this last bound.
_MOST_QUEUED_ON_A_LOOP = 4 << 20
# A coroutine that waits for room looks this often. It was chosen by hand.
_ROOM_POLL_SECONDS = 0.02


def write_all(data: bytes) -> None:
    """Waits for room, even if whoever shares the descriptor has made it non-blocking."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(1, rest) :]
        except BlockingIOError:
            select.select([], [1], [])


def _is_full() -> bool:
    return not select.select([], [1], [], 0)[1]


def _most_queued(route: Hashable) -> int:
    if route is None:
        return 0  # Such a line may be the process's last, as an exit handler's is.
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return _MOST_QUEUED
    return _MOST_QUEUED_ON_A_LOOP


class Stdout:
    def __init__(self) -> None:
        self._reset()
        # A forked child has none of the threads that held the lock or had lines to write.
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        # Each says whether some thread still has lines to write. `drain` waits for them.
        self.backlogs: set[Callable[[], bool]] = set()
        # Reentrant, because a signal handler or a finaliser may log in the middle of a write.
        self._lock = threading.RLock()
        self._writer: int | None = None  # the thread that is writing
        self._writes = 0
        self._queues: BackgroundWriter | None = None

    def share(self) -> None:
        """Starts the queues. Without them, as in a forked child, every thread waits for the output."""
        # A pipe keeps a write of PIPE_BUF whole. Latin-1 carries any bytes as text.
        self._queues = BackgroundWriter(lambda text: self._write_now(text.encode("latin-1")), select.PIPE_BUF)
        self.backlogs.add(self._queues.has_lines)

    def write(self, text: str, route: Hashable = None) -> None:
        """No other thread's log line lands inside the text. Without a route, it is written on return."""
        self.write_bytes(text.encode(errors="backslashreplace"), route)

    def write_bytes(self, data: bytes, route: Hashable) -> None:
        if sys.is_finalizing():  # The other threads have stopped, perhaps with the lock.
            write_all(data)
        # A signal handler or a finaliser that interrupts a write must not wait for what waits for it.
        elif self._queues is None or self._writer == threading.get_ident():
            self._write_now(data)
        elif not self._write_if_room(data, self._queues):
            self._queues.put(data.decode("latin-1"), route, _most_queued(route))

    def _write_if_room(self, data: bytes, queues: BackgroundWriter) -> bool:
        while not queues.has_lines():
            if self._lock.acquire(timeout=_POLL_SECONDS):
                try:
                    return self._write_now(data, only_if_room=True)
                finally:
                    self._lock.release()
            if _is_full():
                break
        return False

    async def room_for(self, route: Hashable) -> None:
        """Makes a route's coroutine wait as its threads would, while the loop serves other routes."""
        while self._queues and not self._queues.has_room(route, _MOST_QUEUED):
            await asyncio.sleep(_ROOM_POLL_SECONDS)

    def _write_now(self, data: bytes, only_if_room: bool = False) -> bool:
        with self._lock:
            outer, self._writer = self._writer, threading.get_ident()
            try:
                if only_if_room and _is_full():
                    return False
                write_all(data)
                self._writes += 1
                return True
            finally:
                self._writer = outer

    def drain(self) -> None:
        """Waits for the lines that are on their way, for as long as the reader keeps taking them."""
        started = progressed = time.monotonic()
        writes = self._writes
        while self._writer or any(has_lines() for has_lines in self.backlogs.copy()):
            now = time.monotonic()
            if writes != self._writes:
                writes, progressed = self._writes, now
            if now - progressed > _STUCK_SECONDS or now - started > _MAX_DRAIN_SECONDS:
                return
            time.sleep(_POLL_SECONDS)


stdout = Stdout()


class Prints(io.RawIOBase):
    """The bytes under `sys.stdout`, so that prints keep their place among a route's lines."""

    name, mode = "<stdout>", "wb"

    def __init__(self, current_route: Callable[[], Hashable]) -> None:
        self._current_route = current_route

    @property
    def raw(self) -> "Prints":
        """The usual `sys.stdout.buffer` has one."""
        return self

    def write(self, data: Any) -> int:
        if written := bytes(memoryview(data)):
            stdout.write_bytes(written, self._current_route())
        return len(written)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 1

    def isatty(self) -> bool:
        return os.isatty(1)
