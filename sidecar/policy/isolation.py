"""Moves the work on a costly body to a helper process, where it cannot hold our GIL.

A JSON parser, a validator or a regular expression runs as one native call, during which no other thread of
the process runs. A client can make that call last seconds. Most bodies are cheap, and stay in this process.
"""

import logging
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

from . import isolation_helper
from .isolation_helper import receive, send

logger = logging.getLogger(__name__)

T = TypeVar("T")

# Parsing the costliest JSON of this size takes about 5 ms.
_MOST_BYTES_HERE = 64 * 1024
# This is Python's switch interval, for which any thread may keep the GIL anyway.
_MOST_SECONDS_HERE = 0.005
# A body that took longer lowers the size that stays here. That lapses, since it may have been a fluke.
_WARY_SECONDS = 60.0
# Each takes about 25 MB, and more for a large body. A route uses one at a time, so a flood leaves the rest.
_MOST_HELPERS = 4
# A call that waits for its turn looks this often whether anyone still wants its answer.
_CANCEL_POLL_SECONDS = 0.1


class TooCostlyError(Exception):
    """The work gave up in this process, and asks for a helper."""


class _Helper:
    """Raises OSError or EOFError if the process cannot start, or has ended."""

    def __init__(self) -> None:
        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(None)  # Another policy may have set a default.
        with theirs:
            theirs.settimeout(None)
            # In a session of its own, it misses the signals for our group and so outlasts a drain.
            process = subprocess.Popen(
                [sys.executable, "-c", _START, isolation_helper.__file__, *map(str, sys.path)],
                stdin=theirs.fileno(),
                start_new_session=True,
            )
        threading.Thread(target=process.wait, name="helper-reaper", daemon=True).start()

    def ask(self, request: object) -> Any:
        try:
            send(self.socket, request)
            return receive(self.socket)
        except BaseException:
            self.socket.close()
            raise


# The helper is run by its path, since an exported policy has it under a name that no other process knows.
_START = "import runpy, sys; _, file, *sys.path[:] = sys.argv; runpy.run_path(file, run_name='__main__')"


class _Helpers:
    def __init__(self) -> None:
        self._reset()
        # A forked child must not talk over its parent's sockets.
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self.places = threading.Semaphore(_MOST_HELPERS)
        self.idle: list[_Helper] = []


_helpers = _Helpers()


class Isolated(Generic[T]):
    """One route's work on bodies. `here` does it in this process, and may raise TooCostlyError.

    A helper does the same with the function that `make(*recipe)` returns. `make` must be at the top of a
    module in the policy's folder or in this library. The recipe and the results must consist of the standard
    library's types.
    """

    def __init__(
        self, here: Callable[[bytes], T] | None, make: Callable[..., Callable[[bytes], T]], *recipe: object
    ) -> None:
        self._here, self._make, self._recipe = here, make, pickle.dumps(recipe)
        file, library = Path(make.__globals__["__file__"]).with_suffix(""), Path(__file__).parent
        folder = library if file.is_relative_to(library) else file.parent
        self._job = (str(folder), ".".join(file.relative_to(folder).parts), make.__name__, self._recipe)
        self._turn = threading.Semaphore()
        self._most_bytes, self._wary_until = _MOST_BYTES_HERE, 0.0
        self._without_helper: Callable[[bytes], T] | None = None

    def run(self, body: bytes, is_cancelled: Callable[[], bool]) -> T:
        """Raises TimeoutError if the call is cancelled while it waits for a helper."""
        if self._wary_until and time.monotonic() > self._wary_until:
            self._most_bytes, self._wary_until = _MOST_BYTES_HERE, 0.0
        if self._here is not None and len(body) <= self._most_bytes:
            start = time.thread_time()
            try:
                return self._here(body)
            except TooCostlyError:
                pass
            finally:
                self._learn(len(body), time.thread_time() - start)
        with _holding(self._turn, is_cancelled), _holding(_helpers.places, is_cancelled):
            return self._run_in_helper(body)

    def _learn(self, size: int, seconds: float) -> None:
        if seconds > _MOST_SECONDS_HERE:
            self._most_bytes = min(self._most_bytes, int(size * _MOST_SECONDS_HERE / seconds / 2))
            self._wary_until = time.monotonic() + _WARY_SECONDS

    def _run_in_helper(self, body: bytes) -> T:
        helper = self._prepared_helper()
        if helper is None:
            self._without_helper = self._without_helper or self._make(*pickle.loads(self._recipe))
            return self._without_helper(body)
        try:
            result: T = helper.ask(body)
        except (OSError, EOFError):
            raise RuntimeError("the helper process ended while it worked on the body") from None
        _helpers.idle.append(helper)
        return result

    def _prepared_helper(self) -> _Helper | None:
        """A helper that has taken our job and waits for the body, or None if none can be started."""
        while True:
            try:
                helper = _helpers.idle.pop()
                helper.ask(self._job)
                return helper
            except (OSError, EOFError):
                continue  # It ended because it was idle.
            except IndexError:
                break
        try:
            helper = _Helper()
            helper.ask(self._job)
        except (OSError, EOFError) as error:
            if self._without_helper is None:
                logger.warning("No helper process starts, so costly bodies will delay other calls: %r", error)
            return None
        return helper


@contextmanager
def _holding(semaphore: threading.Semaphore, is_cancelled: Callable[[], bool]) -> Iterator[None]:
    while not is_cancelled():
        if semaphore.acquire(timeout=_CANCEL_POLL_SECONDS):
            try:
                yield
            finally:
                semaphore.release()
            return
    raise TimeoutError("the call was cancelled while it waited for a helper process")
