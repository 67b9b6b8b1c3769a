"""Writes lines from a thread, so that a full pipe or a slow disk never holds a call."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

# This bounds the memory that a blocked output can take, at about 8 MiB. It was chosen by hand.
_MAX_WAITING_CHARACTERS = 8 << 20
# Each write costs the thread a wait for the GIL, so small ones could not keep up. It was chosen by hand.
_TURN_CHARACTERS = 256 << 10


@dataclass
class _Queue:
    lines: deque[str] = field(default_factory=deque)
    size: int = 0  # with the lines that are being written


class BackgroundWriter:
    """Keeps a queue for each source of lines, such as a route, and serves the queues in turn.

    A source may hold no more than the room that is left. So a flood takes half, and the others find room.
    """

    def __init__(self, write: Callable[[str], object], turn: int = _TURN_CHARACTERS) -> None:
        self.dropped = 0
        self._write, self._turn = write, turn
        self._queues: dict[Hashable, _Queue] = {}  # in the order of their turns
        self._size = 0
        # The lock is reentrant, because a signal handler or a finaliser may log while its thread holds it.
        self._lock = threading.RLock()
        self._added, self._written = threading.Condition(self._lock), threading.Condition(self._lock)
        self._thread = threading.Thread(target=self._run, name="sidecar-writer", daemon=True)
        self._thread.start()

    def add(self, line: str, source: Hashable = None) -> None:
        """Never waits. It drops the line, and counts it, if its source has too much waiting."""
        with self._lock:
            if self.has_room(source):
                self._append(line, source)
            else:
                self.dropped += 1

    def put(self, line: str, source: Hashable, most: int) -> None:
        """Never drops the line. It waits until its source has room, and at most `most` characters waiting."""
        with self._lock:
            self._append(line, source)
            if threading.current_thread() is not self._thread:  # A finaliser may run on any thread.
                self._written.wait_for(lambda: self.has_room(source, most))

    def has_room(self, source: Hashable, most: int = _MAX_WAITING_CHARACTERS) -> bool:
        queue = self._queues.get(source)
        return (queue.size if queue else 0) <= min(most, _MAX_WAITING_CHARACTERS - self._size)

    def has_lines(self) -> bool:
        return bool(self._queues)

    def flush(self, timeout: float = 1.0) -> None:
        with self._lock:
            self._written.wait_for(lambda: not self._queues, timeout)

    def _append(self, line: str, source: Hashable) -> None:
        queue = self._queues.setdefault(source, _Queue())
        queue.lines.append(line)
        queue.size += len(line)
        self._size += len(line)
        self._added.notify()

    def _run(self) -> None:
        while True:
            with self._lock:
                # The timeout covers a line that a finaliser adds on this thread, just before it waits.
                while not self._queues:
                    self._added.wait(1.0)
                source = next(iter(self._queues))
                queue = self._queues[source]
                lines = self._one_turn(queue.lines)
            text = "".join(lines)
            try:
                self._write(text)
            except (OSError, ValueError):
                self.dropped += len(lines)
            with self._lock:
                queue.size -= len(text)
                self._size -= len(text)
                del self._queues[source]
                if queue.lines:
                    self._queues[source] = queue
                self._written.notify_all()

    def _one_turn(self, waiting: deque[str]) -> list[str]:
        """A print may come in several parts, which stay together."""
        lines = [waiting.popleft()]
        size = len(lines[0])
        while waiting and (size + len(waiting[0]) <= self._turn or not lines[-1].endswith("\n")):
            lines.append(waiting.popleft())
            size += len(lines[-1])
        return lines
