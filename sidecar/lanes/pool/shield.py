"""Keeps computing threads from slowing the loop."""

import contextlib
import os
import sys

# The loop lets go of the GIL several times a call, and each time waits one interval to get it back.
_SHORT_INTERVAL = 0.0001
# Python's own 5 ms would also hide any block shorter than that among the waits for the GIL.
_USUAL_INTERVAL = 0.001
_RESTORE_AFTER_SECONDS = 1.0
# Not the lowest. Such a thread takes the GIL now and then, and if it lost its core at that moment to
# another process, the loop would wait for as long as it does.
LOW_PRIORITY = 10


class Shield:
    """Does nothing unless `enabled`, since the switch interval belongs to the whole process."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self.raised = False
        self._needed_at = 0.0
        self._lowered_at = 0.0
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

    def tick(self, now: float) -> None:
        if self.raised and now - self._needed_at > _RESTORE_AFTER_SECONDS:
            self.raised = False
            sys.setswitchinterval(_USUAL_INTERVAL)


def lower_own_priority() -> None:
    """For good: only root may raise a priority again. On Linux this affects the calling thread alone."""
    with contextlib.suppress(OSError):
        os.nice(LOW_PRIORITY)
