"""Gets the loop the GIL while threads compute: by a shorter switch interval, and by having them give way."""

import math
import sys
from collections.abc import Callable
from time import sleep

# In seconds. The loop lets go of the GIL several times a call, and each time waits one interval to get it
# back. Beside one thread of pure Python, a grpc.aio echo served 344 calls a second at 5 ms, and 4,800 at
# this.
_SHORT_INTERVAL = 0.0002
# In seconds, chosen by hand. Python's own 5 ms would hide any shorter block among the waits for the GIL.
_USUAL_INTERVAL = 0.001
# The short interval stays this long after it was last needed, so that it does not flap. Chosen by hand.
_RESTORE_AFTER_SECONDS = 1.0
# Inline calls count as active for this long after the last one, which spans two ticks of the monitor.
_INLINE_ACTIVE_SECONDS = 0.05
# A thread gives way for this many times as long as it computed, which is the share that inline hooks leave.
_PAUSE_PER_CPU = 9
# The pause is shorter than a tick of the monitor, which would otherwise take the task to be blocked.
_LONGEST_PAUSE_SECONDS = 0.015


class SwitchInterval:
    """Does nothing unless `enabled`, since the switch interval belongs to the whole process."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self.shortened = False
        self.last_inline_call: Callable[[], float] = lambda: -math.inf  # The inline lane replaces this.
        self.reading_is_behind: Callable[[], bool] = lambda: False  # And this.
        self._needed_at = 0.0
        self._shortened_at = 0.0
        if enabled:
            sys.setswitchinterval(_USUAL_INTERVAL)

    def interval_since(self, start: float) -> float:
        """The longest switch interval in force since then."""
        return _USUAL_INTERVAL if self.shortened and self._shortened_at > start else sys.getswitchinterval()

    def shorten(self, now: float) -> None:
        self._needed_at = now
        if self.enabled and not self.shortened:
            self.shortened, self._shortened_at = True, now
            sys.setswitchinterval(_SHORT_INTERVAL)

    def give_way(self, cpu: float) -> None:
        """Pauses a thread that has just computed in Python for that long, if calls wait unread."""
        if self.reading_is_behind():
            sleep(min(_PAUSE_PER_CPU * cpu, _LONGEST_PAUSE_SECONDS))

    def inline_calls_active(self, now: float) -> bool:
        return now - self.last_inline_call() < _INLINE_ACTIVE_SECONDS

    def tick(self, now: float) -> None:
        if self.shortened and now - self._needed_at > _RESTORE_AFTER_SECONDS:
            self.shortened = False
            sys.setswitchinterval(_USUAL_INTERVAL)
