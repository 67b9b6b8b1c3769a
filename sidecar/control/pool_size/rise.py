"""Tells whether a policy's calls go wrong more often on many threads than on few.

A call's level is how many calls its policy was running beside it, itself included. Calls at up to a safe
level give the baseline: how often calls go wrong anyway. Calls above it feed a cumulative sum (CUSUM) test,
which trips when they go wrong more often than the baseline explains.
"""

import math

# The log-likelihood ratio that trips the test. For a policy that never fails, it is three failures.
_TRIP_AT = 8.0
# The failure rate that is assumed of a policy that has never failed. Chosen by hand.
_LEAST_BASELINE = 0.002
# The least rise in that rate that the test looks for. With both, it trips on a clean policy once about 0.7%
# of its calls fail.
_LEAST_RISE = 0.015
# The rise that it looks for grows by this many times the baseline, whose noise grows too. Chosen by hand.
_RISE_PER_BASELINE = 2
# That rise is at most this fraction of the calls that usually succeed. Chosen by hand.
_MOST_RISE = 0.8
# Above this baseline most calls fail anyway, so one more failure says nothing about the threads.
_MOST_BASELINE = 0.5
# The baseline is overestimated by this many standard errors. Chosen by hand.
_STANDARD_ERRORS = 1.5
# Rare failures hardly show in the few calls at a low level. Up to this rate, the calls above it may tell too.
_MOST_BACKGROUND = 0.015
# That background rate covers about this many calls, so that the few failures before a trip barely move it.
_BACKGROUND_CALLS = 4000
# A baseline that has grown by this factor since the trip has moved by more than its usual noise.
_RISEN = 1.3
# The baseline covers about this many calls, enough to tell a tenth from a fifth.
_BASELINE_CALLS = 100
_KEPT = 1 - 1 / _BASELINE_CALLS
# Under steady load no call runs at a low level. A stale baseline fades, or an outage would excuse all.
_BASELINE_HALF_LIFE_SECONDS = 60.0


class RiseTest:
    def __init__(self) -> None:
        self.evidence = 0.0  # While it is 0, a call that goes well cannot trip the test.
        self._calls = self._wrong = 0.0  # behind the baseline
        self._background = 0.0
        self._baseline_at = 0.0
        self._baseline_at_trip = 0.0

    @property
    def baseline(self) -> float:
        """A high estimate of the usual rate, since a low one would blame the threads."""
        measured = (self._wrong + _STANDARD_ERRORS * math.sqrt(self._wrong)) / (self._calls + 1)
        return max(_LEAST_BASELINE, measured, min(self._background, _MOST_BACKGROUND))

    @property
    def clears_the_threads(self) -> bool:
        """Since the last trip, more calls have gone wrong at a safe level too."""
        return self.baseline > _RISEN * self._baseline_at_trip

    def learn(self, now: float, wrong: bool) -> None:
        """Takes a call at a safe level."""
        self._calls, self._wrong = self._calls * _KEPT + 1, self._wrong * _KEPT + wrong
        self._baseline_at = now

    def trips(self, wrong: bool, is_background: bool) -> bool:
        """Takes a call above the safe level. It `is_background` unless the threads are under suspicion."""
        if is_background:
            self._background += (wrong - self._background) / _BACKGROUND_CALLS
        if not (wrong or self.evidence) or (usual := self.baseline) > _MOST_BASELINE:
            return False
        raised = usual + (1 - usual) * min(_MOST_RISE, _LEAST_RISE + _RISE_PER_BASELINE * usual)
        ratio = raised / usual if wrong else (1 - raised) / (1 - usual)
        self.evidence = max(0.0, self.evidence + math.log(ratio))
        if self.evidence < _TRIP_AT:
            return False
        self._baseline_at_trip = usual
        return True

    def fade(self, now: float) -> None:
        if now - self._baseline_at > _BASELINE_HALF_LIFE_SECONDS:
            self._wrong, self._baseline_at = self._wrong / 2, now
