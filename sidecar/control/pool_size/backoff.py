"""Limits a policy's threads when more of them make its calls fail, as when a connection pool runs dry.

A call fails if its hook raises or answers with a 5xx. The test in `rise.py` compares that with the calls at a
level of up to `min_threads`, which the stock executor also reaches. No 4xx answer counts, since clients cause
those at will. A policy that shows its limit in any other way needs stock's contract, or `max_concurrent`.

    growing   The limit stays a small step ahead of the threads in use.
    holding   A test tripped, and the limit went back. If it trips again, it goes to `min_threads`.
    probing   The hold is over, and the limit rises in slow steps. A trip undoes the last step and starts a
              longer hold. Well past the level that failed, the limit is growing again.

If the baseline rises during a hold, the threads were not the cause, and the limit is growing again at once.
"""

import math
from typing import Literal

from sidecar.control.pool_size.rise import RiseTest

# The factor by which the limit may rise in a tick of 20 ms. It leads from 4 threads to 200 in under 0.5 s.
_GROWTH = 1.2
# Far below the level that failed, a probe raises the limit by this factor. Chosen by hand.
_FAR_STEP = 1.5
# Near that level it uses this factor, so that overshooting fails few calls. Chosen by hand.
_NEAR_STEP = 1.05
# A step of a probe lasts this many times as long as the failure took, so that another would show.
_STEP_PER_FAILURE = 2
# A step's lower bound, in seconds, is five ticks.
_SHORTEST_STEP = 0.1
# The upper bound, in seconds, keeps one very slow failure from stalling the probe. Chosen by hand.
_LONGEST_STEP = 5.0
# The first hold is short, since a passing fault trips the test too. Chosen by hand.
_FIRST_HOLD_SECONDS = 2.0
# Each failed probe multiplies the hold by this. Chosen by hand.
_HOLD_GROWTH = 4
# The hold grows no further than this. Chosen by hand.
_LONGEST_HOLD_SECONDS = 300.0
# The limit can triple in this time, so a failure that took longer says little about which level is good.
_SLOW_FAILURE_SECONDS = 0.12


class Backoff:
    """`limit` bounds all of one policy's calls together. It is at least `min_threads`; idling keeps it."""

    def __init__(self, min_threads: int, max_threads: int) -> None:
        self.limit = min_threads
        self.state: Literal["growing", "holding", "probing"] = "growing"
        self._min_threads, self._max_threads = min_threads, max_threads
        self._failures = RiseTest()
        self._tripped_at = -math.inf
        self._failed_level = 0
        self._last_good = min_threads
        self._hold = _FIRST_HOLD_SECONDS
        self._step_seconds = _SHORTEST_STEP
        self._next_step_at = 0.0

    @property
    def is_suspicious(self) -> bool:
        """Until this is true, a call that goes well cannot change the limit."""
        return bool(self._failures.evidence)

    def observe(self, started: float, now: float, level: int, failed: bool) -> None:
        """Takes each call as it ends. Quick failures can empty a queue within a tick, so this cannot wait."""
        if started <= self._tripped_at:
            return
        test = self._failures
        if level <= self._min_threads:
            test.learn(now, failed)
            if failed and self.state != "growing" and test.clears_the_threads:
                self.state, test.evidence = "growing", 0.0
        elif test.trips(failed, self.state == "growing"):
            self._trip(now, level, now - started)

    def tick(self, now: float, running: int) -> None:
        self._failures.fade(now)
        if self.state == "growing":
            self.limit = min(self._max_threads, max(self.limit, math.ceil(running * _GROWTH)))
        elif now >= self._next_step_at and running >= self.limit - 1:
            self._probe(now)

    def _trip(self, now: float, level: int, took: float) -> None:
        if self.state == "probing":
            good = min(self._last_good, level - 1)
            self._hold = min(_HOLD_GROWTH * self._hold, _LONGEST_HOLD_SECONDS)
        elif self.state == "growing":
            good = int(level / _GROWTH) if took < _SLOW_FAILURE_SECONDS else self._min_threads
            self._hold = _FIRST_HOLD_SECONDS
        else:
            good = self._min_threads
        self.state, self.limit = "holding", min(self.limit, max(self._min_threads, good))
        self._tripped_at, self._failed_level = now, level
        self._failures.evidence = 0.0
        self._step_seconds = min(max(_STEP_PER_FAILURE * took, _SHORTEST_STEP), _LONGEST_STEP)
        self._next_step_at = now + self._hold

    def _probe(self, now: float) -> None:
        far = self.limit * _FAR_STEP < self._failed_level / _GROWTH
        self._last_good = self.limit
        self.limit = min(self._max_threads, math.ceil(self.limit * (_FAR_STEP if far else _NEAR_STEP)))
        self._next_step_at = now + self._step_seconds
        self.state = "growing" if self._last_good > self._failed_level * _GROWTH else "probing"
