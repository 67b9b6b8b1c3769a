"""Keeps computing threads from slowing the loop."""

import contextlib
import math
import os
import sys
from collections.abc import Callable

# The loop lets go of the GIL several times a call, and each time waits one interval to get it back.
_SHORT_INTERVAL = 0.0002
# Python's own 5 ms would also hide any block shorter than that among the waits for the GIL.
_USUAL_INTERVAL = 0.001
_RESTORE_AFTER_SECONDS = 1.0
_FLOWING_SECONDS, _RECENT_SECONDS = 0.05, 5.0
_STARVED_PAUSE_SECONDS = 30.0


class Shield:
    """Does nothing unless `enabled`, since the switch interval belongs to the whole process."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self.raised = False
        self.last_loop_hook: Callable[[], float] = lambda: -math.inf  # when one last ran on the loop
        self._needed_at = 0.0
        self._lowered_at = 0.0
        self._starved_at = -math.inf
        if enabled:
            sys.setswitchinterval(_USUAL_INTERVAL)

    def interval_since(self, start: float) -> float:
        """The longest switch interval in force since then."""
        return _USUAL_INTERVAL if self.raised and self._lowered_at > start else sys.getswitchinterval()

    def needed(self, now: float) -> None:
        self._needed_at = now
        if self.enabled and not self.raised:
            self.raised, self._lowered_at = True, now
            sys.setswitchinterval(_SHORT_INTERVAL)

    def native_threads(self, cores: int, now: float) -> int:
        """While fast calls flow, a core is left to them. Even an idle-priority thread can hold them up: it
        may have the GIL at the moment that it loses its core, and then waits for another."""
        return max(1, cores - (now - self.last_loop_hook() < _FLOWING_SECONDS))

    def may_lower_priority(self, now: float) -> bool:
        """Only for the sake of fast calls: the kernel may put two such threads on one core."""
        wanted = self.enabled and now - self.last_loop_hook() < _RECENT_SECONDS
        return wanted and now - self._starved_at > _STARVED_PAUSE_SECONDS

    def starved(self, now: float) -> None:
        """The cores are taken. A low thread would get nowhere, and could hold the GIL meanwhile."""
        self._starved_at = now

    def tick(self, now: float) -> None:
        if self.raised and now - self._needed_at > _RESTORE_AFTER_SECONDS:
            self.raised = False
            sys.setswitchinterval(_USUAL_INTERVAL)


def lower_own_priority() -> None:
    """For this thread, and for good: only root may raise a priority again.

    A niced thread still finishes its time slice before the loop gets the core. An idle one yields at once.
    """
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
