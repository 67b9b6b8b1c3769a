"""Other ways to size a pool, to compare ours with."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

_PERIOD_SECONDS = 0.5


class ResizablePool(Executor):
    """A plain queue and threads. Twice a second, `next_size` says how many there should be."""

    def __init__(self, least: int, most: int) -> None:
        self.threads = 0
        self.paused = False  # while another pool has its turn, this one's idleness must not count
        self._least, self._most = least, most
        self._tasks: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._cpu = self._wall = 0.0
        self._stopped = threading.Event()
        self._resize(least)
        threading.Thread(target=self._control, daemon=True).start()

    def next_size(self, waiting: int, beta: float | None) -> int:
        raise NotImplementedError

    def submit(self, fn: Callable[[], Any], /) -> Future[Any]:  # type: ignore[override]
        future: Future[Any] = Future()
        self._tasks.put((future, fn))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._stopped.set()
        self._resize(0)

    def _control(self) -> None:
        while not self._stopped.wait(_PERIOD_SECONDS):
            if self.paused:
                continue
            beta = 1 - self._cpu / self._wall if self._wall else None
            self._cpu = self._wall = 0.0
            self._resize(min(max(self.next_size(self._tasks.qsize(), beta), self._least), self._most))

    def _resize(self, size: int) -> None:
        for _ in range(size, self.threads):
            self._tasks.put(None)
        for _ in range(self.threads, size):
            threading.Thread(target=self._work, daemon=True).start()
        self.threads = size

    def _work(self) -> None:
        for future, function in iter(self._tasks.get, None):
            if not future.set_running_or_notify_cancel():
                continue
            wall, cpu = time.monotonic(), time.thread_time()
            result = function()
            self._cpu += time.thread_time() - cpu
            self._wall += time.monotonic() - wall
            future.set_result(result)


class PrintedAlgorithm(ResizablePool):
    """The β paper's Algorithm 1, with its own constants."""

    _beta = 0.5
    _signals = 0

    def next_size(self, waiting: int, beta: float | None) -> int:
        if beta is not None:
            self._beta += 0.2 * (beta - self._beta)
        if not waiting:
            return self.threads - 1
        self._signals = self._signals + 1 if self._beta > 0.3 else 0
        if self._signals < 3:
            return self.threads
        self._signals = 0
        return self.threads + 1


class QueueDepthScaler(ResizablePool):
    """Doubles while work waits, whatever the work is."""

    def next_size(self, waiting: int, beta: float | None) -> int:
        return min(2 * self.threads, self.threads + waiting) if waiting else self.threads - 1
