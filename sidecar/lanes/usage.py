"""Reads a thread's counters without letting go of the GIL, since taking it back could cost a millisecond."""

import ctypes
import os
import resource
import threading
import time
from time import monotonic, process_time, thread_time

from sidecar.control.timing import Usage

# PyDLL's calls keep the GIL.
_libc = ctypes.PyDLL(None)
_MAIN_CLOCK = time.pthread_getcpuclockid(threading.main_thread().ident or 0)
_PROBE_MICROSECONDS = 120


def _run_queue_seconds() -> float:
    """0 where the kernel does not say."""
    descriptor = _libc.open(b"/proc/thread-self/schedstat", os.O_RDONLY | os.O_CLOEXEC)
    if descriptor < 0:
        return 0.0
    text = (ctypes.c_char * 80)()
    _libc.read(descriptor, text, 79)
    _libc.close(descriptor)
    fields = text.value.split()
    return int(fields[1]) * 1e-9 if len(fields) == 3 else 0.0


def _others() -> tuple[float, float, float]:
    # The process's total lags behind a running thread, until that thread's own clock is read.
    time.clock_gettime(_MAIN_CLOCK)
    return _run_queue_seconds(), resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw, process_time()


def usage_before() -> Usage:
    others = _others()
    return Usage(monotonic(), thread_time(), *others)


def usage_since(before: Usage) -> Usage:
    """The clocks are read next to the work, so that measuring is no part of what is measured."""
    return Usage(monotonic(), thread_time(), *_others()).since(before)


def runs_without_gil(clock: int) -> bool:
    """Whether the thread of this CPU clock gets on while we sleep holding the GIL."""
    before = time.clock_gettime(clock)
    _libc.usleep(_PROBE_MICROSECONDS)
    return time.clock_gettime(clock) - before > 0.7e-6 * _PROBE_MICROSECONDS
