"""Reads a thread's counters without letting go of the GIL, since taking it back could cost a millisecond."""

import ctypes
import os
import resource
import threading
import time
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from time import monotonic, process_time, thread_time

from sidecar.control.timing import Usage

# PyDLL's calls keep the GIL.
_libc = ctypes.PyDLL(None)
_main_clock = time.pthread_getcpuclockid(threading.main_thread().ident or 0)
# A probe holds the GIL for this long, which is less than the shortest switch interval. Chosen by hand.
_PROBE_MICROSECONDS = 120
# A thread runs without the GIL if it computes for this fraction of a probe. Chosen by hand.
_NATIVE_PROGRESS = 0.6
# Only this many threads keep their statistics open, to spare the process's descriptors. Chosen by hand.
_MAX_KEPT_OPEN = 64
# The file offset for pread.
_START = ctypes.c_int64(0)
# A schedstat file holds three counters of up to 20 digits each: time on a core, time in the run queue, turns.
_SCHEDSTAT_FIELDS = 3
_SCHEDSTAT_BYTES = 80
# Enough of a stat file to reach the thread's state, which follows its id and its name.
_STAT_BYTES = 64
# Linux makes a thread's CPU clock id by inverting the thread's id and shifting it past this many flag bits.
_CLOCK_FLAG_BITS = 3


class _Schedstat:
    """One thread's scheduler statistics. Opening them costs ten times what reading them does."""

    kept_open = 0

    def __init__(self) -> None:
        self._text = (ctypes.c_char * _SCHEDSTAT_BYTES)()
        self._descriptor = -1

    def run_queue_seconds(self) -> float:
        """0 where the kernel does not say."""
        descriptor = self._descriptor
        if descriptor < 0:
            descriptor = _libc.open(b"/proc/thread-self/schedstat", os.O_RDONLY | os.O_CLOEXEC)
            if descriptor < 0:
                return 0.0
        length = max(0, _libc.pread(descriptor, self._text, _SCHEDSTAT_BYTES, _START))
        fields = self._text.raw[:length].split()
        if self._descriptor < 0:
            if _Schedstat.kept_open < _MAX_KEPT_OPEN or threading.current_thread() is threading.main_thread():
                _Schedstat.kept_open += 1
                self._descriptor = descriptor
            else:
                _libc.close(descriptor)
        return int(fields[1]) * 1e-9 if len(fields) == _SCHEDSTAT_FIELDS else 0.0

    def __del__(self, close: Callable[[int], object] = _libc.close) -> None:
        if self._descriptor >= 0:
            type(self).kept_open -= 1
            close(self._descriptor)


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.schedstat = _Schedstat()


_this_thread = _PerThread()


def _adopt_forking_thread() -> None:
    """It is the child's main thread. Reading the clock of the parent's would raise."""
    global _main_clock
    _main_clock = time.pthread_getcpuclockid(threading.get_ident())


os.register_at_fork(after_in_child=_adopt_forking_thread)

# This CPU time may lag by a scheduler tick. Reading the exact clock invites preemption.
cheap_counters = partial(resource.getrusage, resource.RUSAGE_THREAD)


def _others() -> tuple[float, float, float]:
    # The process's total lags behind a running thread, until that thread's own clock is read.
    time.clock_gettime(_main_clock)
    return _this_thread.schedstat.run_queue_seconds(), cheap_counters().ru_nvcsw, process_time()


def usage_before() -> Usage:
    others = _others()
    return Usage(monotonic(), thread_time(), *others)


def usage_since(before: Usage) -> Usage:
    """The clocks are read next to the work, so that measuring is no part of what is measured."""
    return Usage(monotonic(), thread_time(), *_others()).since(before)


def _task_file(clock: int, name: bytes, size: int) -> bytes:
    """The start of a file in /proc about the thread of this CPU clock. It is empty if there is none."""
    text = (ctypes.c_char * size)()
    path = b"/proc/self/task/%d/%s" % (~(clock >> _CLOCK_FLAG_BITS), name)
    descriptor = _libc.open(path, os.O_RDONLY | os.O_CLOEXEC)
    length = max(0, _libc.read(descriptor, text, size))
    _libc.close(descriptor)
    return text.raw[:length]


def usage_of(thread: int) -> Usage | None:
    """Another thread's counters, or None where the kernel does not say. Its turns count as its switches."""
    return usage_by_clock(time.pthread_getcpuclockid(thread))


def usage_by_clock(clock: int) -> Usage | None:
    """The same, for the thread of this CPU clock."""
    fields = _task_file(clock, b"schedstat", _SCHEDSTAT_BYTES).split()
    if len(fields) != _SCHEDSTAT_FIELDS or not int(fields[2]):
        return None
    return Usage(monotonic(), time.clock_gettime(clock), int(fields[1]) * 1e-9, int(fields[2]))


def wants_a_core(clock: int) -> bool:
    """Whether the thread of this CPU clock is runnable. Its counters show such a wait only once it ends."""
    return b") R " in _task_file(clock, b"stat", _STAT_BYTES)


def runs_without_gil(clock: int) -> bool | None:
    """Whether the thread of this CPU clock gets on while we sleep holding the GIL. None if it had no core."""
    thread_id, stat = ~(clock >> _CLOCK_FLAG_BITS), (ctypes.c_char * _STAT_BYTES)()
    descriptor = _libc.open(b"/proc/self/task/%d/stat" % thread_id, os.O_RDONLY | os.O_CLOEXEC)
    cpu, sleep = partial(time.clock_gettime, clock), partial(_libc.usleep, _PROBE_MICROSECONDS)
    # No bytecode runs between these steps. Any could hand that thread the GIL, and it would look native.
    steps = (monotonic, cpu, sleep, cpu, monotonic, partial(_libc.read, descriptor, stat, len(stat)))
    try:
        started, before, _, after, ended, _ = map(methodcaller("__call__"), steps)
    finally:
        _libc.close(descriptor)
    if after - before > _NATIVE_PROGRESS * (ended - started):
        return True
    return None if b") R " in stat.raw else False
