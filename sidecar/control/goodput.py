"""Keeps a route's goodput when it gets more calls than it can serve.

A plain queue collapses under overload: it grows until every call starts just before its deadline, and then
all the work is done for callers that have left. This controller has three remedies.

    pass over   A call does not start with less time left than its hook takes: `time_needed`.
    refuse      A call is refused at once if the calls before it would use up its time: `admits`.
    recover     While a long queue drains, new calls go first, so that the flood's end is felt at once.

No measurement says what the next call will cost. A burst behind a cold cache looks like overload, and yet all
of it is served in time. So the first two remedies wait for proof, which is a call that missed its deadline
because of the others. They end when the route has gone a while without a miss or a refusal.

The queue may be hidden inside the hook, as in a connection pool. Then calls start at once and end late. That
counts as proof only if a call that has the hook to itself is quick, since otherwise refusing would not help.
"""

import math
from dataclasses import dataclass

# A route may always have this many calls, so that we go on measuring it. It is twice stock's threads.
_FEW = 8
# A window closes after this long, once it has enough calls for a rate. Both were chosen by hand.
_WINDOW_SECONDS = 0.1
_WINDOW_CALLS = 16
# A slow route's window closes sooner, so that two of them fit the two seconds that recovery may take.
_LONGEST_WINDOW_SECONDS = 0.75
# The queue may take this share of a call's time. The rest covers the noise in a window's rate, about 25%.
_QUEUE_SHARE = 0.7
# A reply needs this share of a call's time to reach the caller before its own timer fires. Chosen by hand.
_REPLY_SHARE = 0.1
# A long deadline does not make the reply slower, so that time has an end. Chosen by hand.
_LONGEST_REPLY_SECONDS = 0.1
# A call that has waited for less than this share of its time starts, however slow the hook has been.
BRIEF_WAIT_SHARE = 0.1
# A miss says nothing of calls that have over this many times as long. Chosen by hand.
_SIMILAR = 2.0
# The remedies end after this long without need, or after the time that the missed call had. Chosen by hand.
_CALM_SECONDS = 1.0
# The weight of one call in the mean and the deviation of the run time, as in TCP's estimate of a round trip.
_WEIGHT = 0.125
# New calls go first while the queue takes this long to drain, since a shorter one is soon gone anyway.
_LONG_QUEUE_SECONDS = 1.0
# That begins when fewer calls arrive than this share of those that ran, and ends above the second share.
# Callers that each wait for their reply stay at 1, so they keep their order. Both were chosen by hand.
_DRAINING_BELOW = 0.75
_DRAINING_UNTIL = 0.9
# The weight of the earlier windows in that comparison, which so covers about ten.
_KEPT = 0.9


@dataclass(slots=True)
class _Window:
    began: float
    offered: int = 0
    ran: int = 0
    in_time: int = 0
    quickest_run: float = math.inf
    longest_wait: float = 0.0
    missed_waiting: bool = False


class GoodputController:
    """One route's calls, from `enter` to `leave`."""

    def __init__(self) -> None:
        self.pending = 0
        self.time_needed = 0.0  # A call with less time left should not start.
        self.draining = False  # New calls should go first.
        self._window = _Window(-math.inf)
        self._run = self._deviation = 0.0
        self._run_alone = 0.0  # of the last call that met few others
        self._capacity = math.inf  # calls a second, once overload is proven
        self._missed_allowed = 0.0  # how long the last call that missed was allowed
        self._strained_at = self._left_at = -math.inf
        self._offered = self._ran = 0.0  # since the draining began

    def admits(self, now: float, allowed: float) -> bool:
        """Counts an arrival, and says whether it can be answered within `allowed` seconds."""
        self._window.offered += 1
        if self._capacity == math.inf or self.pending < _FEW or allowed > _SIMILAR * self._missed_allowed:
            return True
        if self.pending < self._capacity * max(_QUEUE_SHARE * allowed, min(self.time_needed, allowed)):
            return True
        if now - min(self._strained_at, self._left_at) > self._calm_seconds:
            self._relax()
            return True
        self._strained_at = now
        return False

    def enter(self, now: float) -> bool:
        """Returns whether the call meets few others. `leave` is to be told."""
        if not self.pending and now - self._left_at > _CALM_SECONDS:
            self._window, self.draining = _Window(now), False
            self._relax()
        self.pending += 1
        return self.pending <= _FEW

    def forget(self) -> None:
        """The call left in a way that says nothing of the route, as when its caller hung up."""
        self.pending -= 1

    def leave(self, arrived: float, started: float, finished: float, deadline: float, alone: bool) -> None:
        """For a call that ran, or that ran out of time. If it never started, `started` equals `finished`."""
        self.pending -= 1
        self._left_at = finished
        window, allowed, run = self._window, deadline - arrived, finished - started
        in_time = run > 0 and finished < deadline
        if run > 0:
            window.ran += 1
            window.in_time += in_time
            window.quickest_run = min(window.quickest_run, run)
            window.longest_wait = max(window.longest_wait, started - arrived)
            if alone:
                self._run_alone = run
            if run < allowed:  # A call that hung says nothing of the others.
                error = run - (self._run or run)
                self._run = (self._run or run) + _WEIGHT * error
                self._deviation += _WEIGHT * (abs(error) - self._deviation)
        if not in_time:
            self._missed_allowed = allowed
            if not run or (run < allowed and started - arrived > BRIEF_WAIT_SHARE * allowed):
                window.missed_waiting, self._strained_at = True, finished
                usual = self._run + 2 * self._deviation
                self.time_needed = usual + min(_REPLY_SHARE * allowed, _LONGEST_REPLY_SECONDS)
        span = finished - window.began
        if span >= (_WINDOW_SECONDS if window.ran >= _WINDOW_CALLS else _LONGEST_WINDOW_SECONDS) and run > 0:
            self._close(window, finished, span)

    @property
    def _calm_seconds(self) -> float:
        return max(_CALM_SECONDS, self._missed_allowed)

    def _relax(self) -> None:
        self._capacity, self.time_needed = math.inf, 0.0

    def _close(self, window: _Window, now: float, span: float) -> None:
        self._window, goodput, half = _Window(now), window.in_time / span, self._missed_allowed / 2
        mostly_late = window.ran - window.in_time >= max(_FEW, window.in_time)
        slow_alone = self._run_alone > half
        if mostly_late and window.quickest_run > half and not slow_alone:
            self._capacity, self.time_needed, self._strained_at = goodput, 0.0, now
        elif window.missed_waiting and window.in_time:
            self._capacity = goodput
        elif now - self._strained_at > self._calm_seconds or (slow_alone and not self.time_needed):
            self._relax()
        else:
            self._capacity = max(self._capacity, goodput)

        queue_seconds = self.pending * span / window.ran
        if self.draining:
            self._offered, self._ran = _KEPT * self._offered + window.offered, _KEPT * self._ran + window.ran
            self.draining = self.pending > _FEW and self._offered < _DRAINING_UNTIL * self._ran
        elif min(queue_seconds, _SIMILAR * window.longest_wait) > _LONG_QUEUE_SECONDS:
            self._offered, self._ran = window.offered, window.ran
            self.draining = self._offered < _DRAINING_BELOW * self._ran
