"""Interrupts a hook that is still computing `runaway_limit` after its call ended.

This is the only thing that the sidecar ever raises into a hook. An exception at an arbitrary line can leak a
lock or leave state half updated, and a hook that outlasts its call may be doing something useful, such as
building a model. But a thread that spins for good would slow every other call for good. A blocked thread
costs only its place in the pool, so it is left alone.
"""

import asyncio
import ctypes
import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from sidecar.runtime.shutdown import exit_if_forked

log = logging.getLogger(__name__)

T = TypeVar("T")
# Long enough for a thread that competes for the GIL and a core to show that it computes.
_CHECK_SECONDS = 0.25
# A hook that polls with short sleeps uses about 1% of a core; one that computes gets far more than this.
_COMPUTING_SHARE = 0.05
_raising = threading.Lock()
_RETURNED = SystemExit()


class Interrupted(BaseException):
    """Not an Exception, so that a hook's `except Exception` lets it through."""


def _raise_in(thread: int, exception: type[BaseException] | None) -> None:
    """None takes back an exception that has not been raised yet."""
    argument = None if exception is None else ctypes.py_object(exception)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), argument)


class Interruptible:
    """Runs work so that an interruption lands in it, and never in what its thread does next."""

    __slots__ = ("_cpu", "thread")

    def __init__(self) -> None:
        self.thread: int | None = None  # while the work runs
        self._cpu: float | None = None  # the thread's CPU time at the last check; None until the first

    def run(self, work: Callable[[], T]) -> T | None:
        """None if it was interrupted."""
        thread = threading.get_ident()
        try:
            try:
                self.thread = thread
                return work()
            finally:
                # This side clears `thread` and then reads `_cpu`. The other sets `_cpu` before it reads
                # `thread` and raises. So an exception that is on its way is always taken back.
                self.thread = None
                if self._cpu is not None:
                    with _raising:
                        _raise_in(thread, None)
        except Interrupted:
            self.thread = None
            return None
        finally:
            # A forked child that returns from its hook would go on with its copies of our queues and loops.
            exit_if_forked(_RETURNED)

    def interrupt(self) -> None:
        """Raises in the work, if that is running, as soon as it executes Python code."""
        self._cpu = math.inf  # This makes `run` take back an exception that comes too late.
        with _raising:
            if (thread := self.thread) is not None:
                _raise_in(thread, Interrupted)

    def interrupt_if_computing(self) -> bool:
        """Judges by the CPU time since this was last called."""
        before, self._cpu = self._cpu, math.inf
        with _raising:
            thread = self.thread
            if thread is None:
                return False
            self._cpu = time.clock_gettime(time.pthread_getcpuclockid(thread))
            computing = before is not None and self._cpu - before > _COMPUTING_SHARE * _CHECK_SECONDS
            if computing:
                _raise_in(thread, Interrupted)
        return computing


class Abandoned(Protocol):
    """A call that has ended."""

    runner: Interruptible | None


class Runaways:
    """The calls that have ended while their work goes on. It belongs to the loop."""

    def __init__(self, limit: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._limit = limit
        self._ended_at: dict[Abandoned, float] = {}  # oldest first
        self._checking = False

    def add(self, call: Abandoned) -> None:
        if self._limit < math.inf:
            self._ended_at[call] = time.monotonic()
            if not self._checking:
                self._checking = True
                self._loop.call_later(_CHECK_SECONDS, self._check)

    def discard(self, call: Abandoned) -> None:
        self._ended_at.pop(call, None)

    def _check(self) -> None:
        overdue = time.monotonic() - self._limit
        # By runner, since the calls of a batch share one.
        suspects = {call.runner: call for call, ended in self._ended_at.items() if ended <= overdue}
        for runner, call in suspects.items():
            if runner is not None and runner.interrupt_if_computing():
                log.error("interrupted a hook that kept computing after its call ended", extra={"call": call})
        self._checking = bool(self._ended_at)
        if self._checking:
            self._loop.call_later(_CHECK_SECONDS, self._check)
