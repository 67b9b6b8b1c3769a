"""Ends a hook that holds the loop, by raising in it from a signal handler."""

import atexit
import logging
import signal
import sys
import threading
import traceback
from time import monotonic, sleep
from types import FrameType
from typing import Any

from sidecar.lanes.base import Failure, Work

log = logging.getLogger(__name__)

# A real-time signal, which a policy is unlikely to want for itself.
_SIGNAL = signal.SIGRTMIN + 4


class Stalled(BaseException):
    """Not an Exception, so that a hook's `except Exception` lets it through."""


class Watchdog:
    """Whoever runs policy code on the loop sets `since`, then `call`, and clears `call` after it.

    They must also expect Stalled anywhere in between, and call `verdict` if the call is `accused`.
    """

    def __init__(self, limit: float) -> None:
        self.call: Work | None = None
        self.since = 0.0
        self.accused: Work | None = None
        self._limit = limit
        self._interruptions = 0
        self._reported = self._interrupted_at = 0.0
        self._outer_trace: Any = None
        # Only the main thread gets signals. A test harness runs the loop elsewhere, without a watchdog.
        if threading.current_thread() is threading.main_thread():
            signal.signal(_SIGNAL, self._interrupt)
            # A runaway regular expression keeps the GIL from our thread, but it does check for signals.
            signal.signal(signal.SIGVTALRM, self._interrupt)
            signal.siginterrupt(signal.SIGVTALRM, False)
            signal.setitimer(signal.ITIMER_VIRTUAL, limit / 4, limit / 4)
            atexit.register(signal.setitimer, signal.ITIMER_VIRTUAL, 0)
            threading.Thread(target=self._watch, name="sidecar-watchdog", daemon=True).start()

    def verdict(self) -> Failure:
        if self._interruptions > 1:
            sys.settrace(self._outer_trace)
        self.accused, self._interruptions = None, 0
        message = f"the hook held the event loop for more than {self._limit:g} s and was interrupted"
        return Failure("timeout", message)

    def _watch(self) -> None:
        loop_thread = threading.main_thread().ident or 0
        while True:
            sleep(min(0.1, self._limit / 10))
            if self._stalled():
                # From here too, since native code may never give the signal handler its turn.
                self._report(sys._current_frames()[loop_thread])
                signal.pthread_kill(loop_thread, _SIGNAL)

    def _stalled(self) -> bool:
        return self.call is not None and monotonic() - self.since >= self._limit

    def _report(self, frame: FrameType | None) -> None:
        if self._reported != self.since:
            self._reported, call = self.since, self.call
            stack = "".join(traceback.format_stack(frame, 15))
            log.error("a hook is holding the event loop", extra={"call": call, "stack": stack})

    def _interrupt(self, _number: int, frame: FrameType | None) -> None:
        # The stall may have ended since the signal was sent. And a hook gets a moment for its clean-up.
        if not self._stalled() or monotonic() - self._interrupted_at < self._limit / 20:
            return
        self._interrupted_at = monotonic()
        self._report(frame)
        self.accused = self.call
        self._interruptions += 1
        if self._interruptions == 2:
            self._outer_trace = sys.gettrace()
        if self._interruptions >= 2:
            # It swallowed the first one. Raise again from the handler that catches this one.
            sys.settrace(lambda *_: None)
            while frame is not None and not frame.f_globals.get("__name__", "").startswith("sidecar.lanes"):
                frame.f_trace = _raise_in_handler
                frame = frame.f_back
        raise Stalled


def _raise_in_handler(_frame: FrameType, event: str, _argument: object) -> Any:
    """The next line is in an `except` clause, where the same `try` no longer catches."""
    if event == "line":
        raise Stalled
    return _raise_in_handler
