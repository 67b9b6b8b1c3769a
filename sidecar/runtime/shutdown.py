"""The end of the process, once serving is over.

The interpreter exits in its usual way, as the stock executor's does: it drains executors, joins threads,
runs exit handlers and finalises objects. Any of these can hang, so three deadlines follow each other:

    grace               the exit handlers are run from another thread, unless they have begun
    + _HANDLER_SECONDS  logs and open files are flushed, and the process exits
    + _FLUSH_SECONDS    the C library ends the process, which needs neither the GIL nor an interpreter

Under stock's contract there are no deadlines, unless the operator has set `grace`.
"""

import asyncio
import atexit
import contextlib
import ctypes
import gc
import io
import logging
import os
import signal
import sys
import sysconfig
import threading
import time
import traceback
from collections.abc import Callable
from typing import NoReturn

from sidecar.runtime.signals import is_forked_child

log = logging.getLogger(__name__)

# The exit handlers get this long, chosen by hand as enough to send one last request.
_HANDLER_SECONDS = 1.0
# Flushing gets this long, because the log writer waits up to a second for a slow reader.
_FLUSH_SECONDS = 1.5
# From Linux's <signal.h>.
_SIGEV_THREAD = 2
_COMPRESSING_MODULES = ("gzip", "bz2", "lzma")

_exiting = threading.Event()


def limit_exit(grace: float | None, flush_logs: Callable[[], None]) -> None:
    """From here on the process ends with status 0, soon after `grace` if given. Any thread may call this."""
    if is_forked_child():
        return
    # A frozen object is never finalised, so a file that it holds would never be flushed.
    gc.unfreeze()
    _exiting.set()
    handlers_begun = threading.Lock()

    def leave() -> NoReturn:
        try:
            flush_logs()
            _flush_files()
        finally:
            os._exit(0)

    def run_handlers_and_leave() -> NoReturn:
        atexit.unregister(before_handlers)
        atexit._run_exitfuncs()
        leave()

    def before_handlers() -> None:
        if is_forked_child():
            return
        if not handlers_begun.acquire(blocking=False):
            threading.Event().wait()  # The other thread is running them, and will end the process.
        if _is_a_hook_running():
            # Finalising under it can abort the process, if it is in C++ or holds the lock of stdout.
            run_handlers_and_leave()

    def after_grace() -> None:
        if handlers_begun.acquire(blocking=False):
            log.warning("exiting, although a policy's work is still pending after %g s", grace)
            run_handlers_and_leave()

    # The handler that is registered last runs first.
    atexit.register(before_handlers)
    if grace is None:
        return
    _exit_natively_after(grace + _HANDLER_SECONDS + _FLUSH_SECONDS)
    # Both start here, because an exiting interpreter may refuse to start a thread.
    for delay, step in ((grace, after_grace), (grace + _HANDLER_SECONDS, leave)):
        timer = threading.Timer(delay, step)
        timer.name, timer.daemon = "sidecar-exit", True
        with contextlib.suppress(RuntimeError):  # No thread is to be had, so the native timer must do.
            timer.start()


def is_exit_limited() -> bool:
    """Whether this is a sidecar or a worker at its stop, where waiting is wanted or has a deadline."""
    return _exiting.is_set() and not is_forked_child()


def finish_loop(loop: asyncio.AbstractEventLoop) -> None:
    """Ends what is left on the main thread's loop and closes it, as `asyncio.run` does."""
    if is_forked_child():
        return  # A forked child shares our epoll instance, and would remove our descriptors from it.
    tasks = asyncio.all_tasks(loop)
    for task in tasks:
        task.cancel()

    async def finish() -> None:
        await asyncio.gather(*tasks, return_exceptions=True)
        await loop.shutdown_asyncgens()
        await loop.shutdown_default_executor()

    finishing = loop.create_task(finish())
    finishing.add_done_callback(lambda _: loop.stop())
    while not finishing.done():
        with contextlib.suppress(SystemExit, KeyboardInterrupt):  # from a policy's task
            loop.run_forever()
    # Closing resets the signals, and a second SIGTERM would then cut the pending work short.
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    asyncio.set_event_loop(None)
    loop.close()
    for number, handler in handlers.items():
        if handler is not None:
            signal.signal(number, handler)


def exit_if_forked(error: BaseException) -> None:
    """Call this wherever an exception of a policy is caught.

    A child of `os.fork()` that calls `sys.exit()`, or fails, unwinds into our code. It must end there, or it
    would go on as a second server that reads from our sockets.
    """
    if not is_forked_child():
        return
    status = 1
    try:
        if not isinstance(error, SystemExit):
            traceback.print_exception(error)
        elif error.code is None or isinstance(error.code, int):
            status = (error.code or 0) & 0xFF
        else:
            print(error.code, file=sys.stderr)
    finally:
        os._exit(status)


def _is_a_hook_running() -> bool:
    """Whether a `PolicyThread` is in code that is neither ours nor the standard library's.

    Every other thread that claims to be no daemon has been joined by the time of the exit handlers.
    """
    paths = sysconfig.get_paths()
    ours, installed = (
        os.path.dirname(os.path.dirname(__file__)) + os.sep,
        (paths["purelib"], paths["platlib"]),
    )
    frames = sys._current_frames()
    for thread in threading.enumerate():
        if thread.daemon or thread is threading.current_thread() or thread.ident not in frames:
            continue
        for frame, _ in traceback.walk_stack(frames[thread.ident]):
            file = frame.f_code.co_filename
            is_standard = file.startswith((paths["stdlib"], "<frozen")) and not file.startswith(installed)
            if not is_standard and not file.startswith(ours):
                return True
    return False


# Registered before any policy is imported, so it runs after their exit handlers.
@atexit.register
def _flush_files() -> None:
    """Flushes every open file, since finalisation may be skipped, or may close a descriptor before its
    buffer is written.

    Sockets and pipes are left out, because they could block.
    """
    if not is_exit_limited():
        return
    kinds = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
    objects = gc.get_objects()
    for each in objects:
        if issubclass(type(each), kinds):
            with contextlib.suppress(Exception):
                if os.path.isfile(each.fileno()):
                    each.flush()
    for each in objects:
        # A compressed file is unreadable without the trailer that closing it writes.
        if getattr(type(each), "__module__", None) in _COMPRESSING_MODULES and isinstance(each, io.IOBase):
            with contextlib.suppress(Exception):
                each.close()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


class _SignalEvent(ctypes.Structure):
    """Linux's `struct sigevent`, with room to spare for its padding."""

    _fields_ = (
        ("argument", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_char * 64),
    )


def _exit_natively_after(seconds: float) -> None:
    """Has a POSIX timer call `_exit(0)`. No Python thread runs during finalisation, or beside native code
    that keeps the GIL."""
    with contextlib.suppress(AttributeError, OSError):  # a system without such timers
        libc = ctypes.CDLL(None)
        timers = libc if hasattr(libc, "timer_create") else ctypes.CDLL("librt.so.1")
        event = _SignalEvent(notify=_SIGEV_THREAD, function=ctypes.cast(libc._exit, ctypes.c_void_p))
        timer = ctypes.c_void_p()
        if timers.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0:
            once = (ctypes.c_long * 4)(0, 0, int(seconds), int(seconds % 1 * 1e9))
            timers.timer_settime(timer, 0, once, None)
