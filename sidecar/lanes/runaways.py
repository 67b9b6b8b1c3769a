"""Interrupts a hook that keeps computing on a thread long after its call has ended.

A blocked thread costs only its place in the pool. One that spins would slow every other call for good.
"""

import asyncio
import ctypes
import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from sidecar.lanes.base import Work
from sidecar.lanes.watchdog import Stalled

log = logging.getLogger(__name__)

T = TypeVar("T")
_CHECK_SECONDS = 0.25
_COMPUTING_SHARE = 0.05
_raising = threading.Lock()


def _raise_in(thread: int, exception: type[BaseException] | None) -> None:
    """None takes back an exception that has not been raised yet."""
    argument = None if exception is None else ctypes.py_object(exception)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), argument)


class Interruptible(Generic[T]):
    """Runs work so that the exception lands in it, and never in the pool's own code."""

    __slots__ = ("_thread", "_work", "watched")

    def __init__(self, work: Callable[[], T]) -> None:
        self.watched = False
        self._work = work
        self._thread: int | None = None

    def run(self) -> T | None:
        """None if it was interrupted."""
        thread = threading.get_ident()
        try:
            self._thread = thread
            outcome = self._work()
            # This side clears `_thread` and then reads `watched`; the other sets `watched` and then reads
            # `_thread`. So one of them always sees the other.
            self._thread = None
            if self.watched:
                with _raising:
                    _raise_in(thread, None)
        except Stalled:
            self._thread = None
            return None
        return outcome

    def watch(self, clock: int, call: Work, cpu_before: float | None = None) -> None:
        """On the loop. `clock` is the thread's CPU clock."""
        self.watched = True
        with _raising:
            thread = self._thread
            if thread is None:
                return
            cpu = time.clock_gettime(clock)
            computing = cpu_before is not None and cpu - cpu_before > _COMPUTING_SHARE * _CHECK_SECONDS
            if computing:
                _raise_in(thread, Stalled)
        if computing:
            log.error("interrupted a hook that kept computing after its call ended", extra={"call": call})
        asyncio.get_running_loop().call_later(_CHECK_SECONDS, self.watch, clock, call, cpu)
