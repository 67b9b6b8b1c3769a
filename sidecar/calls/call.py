"""One call, and the only owner of its end.

Four things can end a call: its lane's outcome, its timer, a cancel and a disconnect. Whichever comes first
answers the caller, and the others find `ended` set. The work can outlast that end, since a thread cannot be
stopped. So a call has two final steps, and each happens exactly once:

    answer     the caller gets its one reply
    release    the work is over, and gives back its instance and its place under the limits

    state       ended  cancelled   left by
    waiting     no     no          `complete`, which answers and releases; or `abandon`, which only answers
    abandoned   yes    yes         `complete`, which only releases
    finished    yes    either      nothing

A quick call in a short inline queue is untracked: it has no timer and counts against no limit, since that
would cost more than its hook does. It is tracked as soon as it turns out to take longer.

Only the loop calls these methods.
"""

from time import monotonic
from typing import Any, Protocol

from sidecar.calls.deadlines import Timer
from sidecar.hosting.instance import Hook, HookLane
from sidecar.lanes.work import EXPIRED, Codec, Failure, Outcome, Work
from sidecar.telemetry.metrics import NO_LANE, LaneLabel

# An abandoned call has no lane's report to say where it ran, so it is counted under its hook's lane.
_LABEL_IF_ABANDONED: dict[HookLane, LaneLabel] = {
    "auto": "thread",
    "inline": "thread",
    "thread": "thread",
    "dedicated": "thread",
    "async": "async",
    "batch": "batch",
    "process": "process",
}


_PASSED_OVER = Failure("overloaded", "the call waited until too little time was left to run it")


class Caller(Protocol):
    """Whoever waits for a call's one reply. It gets it through exactly one of these methods."""

    def send_result(self, call: "Call", result: Any) -> Failure | None:
        """If the result cannot be sent, this returns why, and `send_failure` follows."""

    def send_failure(self, call: "Call", failure: Failure) -> Any:
        """Returns the result that `on_error` put in the failure's place, or None."""


class Stoppable(Protocol):
    """A lane, or a queue in which calls wait for one."""

    def stop(self, call: "Call") -> None: ...


class Owner(Protocol):
    """The scheduler, as a call sees it."""

    def track(self, call: "Call") -> None: ...

    def finish_untracked(self, call: "Call", outcome: Outcome, started: float, finished: float) -> None: ...

    def answer(self, call: "Call", outcome: Outcome, lane: LaneLabel) -> None: ...

    def release(self, call: "Call", lane: LaneLabel, started: float, finished: float, ran: bool) -> None: ...


class Call(Work):
    __slots__ = ("alone", "caller", "held_by", "owner", "started", "timer")

    alone: bool  # It met few others on its route. This is set when it is tracked.

    def __init__(
        self,
        owner: Owner,
        caller: Caller,
        codec: Codec,
        request: Any,
        size: int,
        hook: Hook,
        arrived: float,
        deadline: float,
    ) -> None:
        Work.__init__(self, codec, request, size, hook, arrived, deadline)
        self.owner = owner
        self.caller = caller
        self.timer: Timer | None = None  # None while it is untracked
        self.held_by: Stoppable | None = None  # where it is now, once it is tracked
        self.started: float | None = None  # when its hook began, if the hook's outcome is the reply

    def complete(self, outcome: Outcome, lane: LaneLabel, started: float, finished: float) -> None:
        ran = outcome is not EXPIRED and lane != NO_LANE
        if finished >= self.deadline:
            # A hook that saw is_cancelled() just before the timer fired may have left its work half done.
            outcome = self._timed_out()
        elif outcome is EXPIRED:
            outcome = _PASSED_OVER
        if self.timer is None:
            self.ended, self.started = True, started
            self.owner.finish_untracked(self, outcome, started, finished)
            return
        if not self.ended:
            self.started = None if lane == NO_LANE else started
            self._answer(outcome, lane)
        self.owner.release(self, lane, started, finished, ran)

    def abandon(self, failure: Failure) -> None:
        """Ends the call without waiting for its work."""
        if not self.ended:
            self.owner.track(self)
            self.cancelled = True
            self._answer(failure, _LABEL_IF_ABANDONED[self.hook.lane])
            assert self.held_by is not None
            self.held_by.stop(self)

    def withdraw(self, failure: Failure) -> None:
        """Completes a call that never ran."""
        self.owner.track(self)
        now = monotonic()
        self.complete(failure, NO_LANE, now, now)

    def expire(self) -> None:
        self.abandon(self._timed_out())

    def _timed_out(self) -> Failure:
        message = f"timed out after {self.deadline - self.arrived:.3f} s"
        return Failure("timeout", message, message)

    def _answer(self, outcome: Outcome, lane: LaneLabel) -> None:
        assert self.timer is not None
        self.ended = True
        self.timer.remove(self)
        self.owner.answer(self, outcome, lane)
