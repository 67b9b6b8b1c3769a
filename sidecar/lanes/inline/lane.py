"""Runs quick hooks on the thread that leads the loop, between runs of the loop. See takeover.py first.

Each hook has a queue. In a turn, the leader works through the queues for up to `_TURN_SECONDS`, and a queue
that is left unfinished goes to the back. So a flood of calls to one hook takes turns with all the others.
Replies are sent from inside the loop, as soon as it runs again.

Everything here belongs to the leader. A thread that has lost the lead returns at once and touches nothing.

When a hook blocks, the new leader calls `overran`, which gives the call a deadline timer and counts it
against its limits. The other queues go on. When the hook returns, `overrun_ended` completes the call and
tells its learner, which sends the next calls to the pool if the overrun was long. Until then the hook's other
calls may run here too, unless its policy `is_crowded`, or ../stalls.py moves the hook to the pool for good.
"""

from collections import deque
from time import monotonic
from typing import Any, Protocol

from sidecar.control.pool_size.scheduler import PolicyQueue
from sidecar.control.timing import Timing, attribute
from sidecar.hosting.instance import Hook
from sidecar.lanes.inline.pace import Pace
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.pool.pool import Pool
from sidecar.lanes.runaways import Interruptible
from sidecar.lanes.stalls import HookRun, StallWatch
from sidecar.lanes.usage import usage_before, usage_since
from sidecar.lanes.work import EXPIRED, Outcome, Work

# Half of the overrun limit, so that the alarm rarely rings in a turn of quick hooks.
_TURN_SECONDS = 0.0005
# Each overrun costs the other calls a millisecond, and holds a thread that the pool does not count. Two at
# once happen by chance on a busy machine, and the stock executor would give the policy four threads too.
_MAX_OVERRUNS_PER_POLICY = 4
# After an overrun, a policy's inline calls are expected to block again for this long. Chosen by hand, to span
# the gaps between the misses of a busy cache.
_WARY_SECONDS = 10.0

_Queue = deque[Work]


class OverrunListener(Protocol):
    """What the lane needs from the dispatcher when a hook overruns. The calls are the dispatcher's own."""

    def track(self, call: Any) -> None:
        """Gives the call that overran a timer, and counts it against its limits."""

    def choose_lane_again(self, call: Any) -> None:
        """Takes back a call that was queued behind an overrun and has not run."""


class InlineLane:
    def __init__(self, takeover: TakeoverLoop, pool: Pool, stalls: StallWatch, pace: Pace) -> None:
        self.waiting = 0  # calls that were started and have not been collected
        self._listener: OverrunListener | None = None
        self._loop, self._running = takeover.loop, takeover.running
        self._pool, self._stalls, self._pace = pool, stalls, pace
        self._queues: dict[Hook, _Queue] = {}  # those with calls, in the order of their turns
        self._finished: list[tuple[Work, Outcome, float, float]] = []
        self._turn_asked = False
        self._overruns: dict[Interruptible, HookRun] = {}
        self.overran_lately: dict[str, tuple[PolicyQueue, float]] = {}  # by policy, with the time
        takeover.turns = self
        pool.threads.switch_interval.last_inline_call = lambda: pace.last_event

    def report_overruns_to(self, listener: OverrunListener) -> None:
        """The dispatcher is built on top of the lanes, so it cannot be passed to the constructor."""
        self._listener = listener

    def is_crowded(self, name: str, now: float) -> bool:
        """Whether this policy's next call must go to the pool. Only one that `overran_lately` can be.

        A call that blocks here is one more that uses the policy's connections, and the pool's back-off could
        not hold it back. So it may start only while fewer run than would on the stock executor.
        """
        if name not in self.overran_lately:
            return False
        policy, overran_at = self.overran_lately[name]
        if not policy.overruns and now - overran_at > _WARY_SECONDS:
            del self.overran_lately[name]
            return False
        return policy.overruns >= _MAX_OVERRUNS_PER_POLICY or policy.calls >= self._pool.threads.min_threads

    def start(self, call: Work) -> None:
        queue = self._queues.get(call.hook)
        if queue is None:
            queue = self._queues[call.hook] = deque()
        queue.append(call)
        self.waiting += 1
        self._pace.last_event = call.arrived
        if not self._turn_asked:
            self._turn_asked = True
            self._pace.ask_for_turn()

    def stop(self, call: Work) -> None:
        """A queued call is dropped when its turn comes, and a running one sees `is_cancelled()`."""

    def run_turn(self) -> Outcome | None:
        queues, running, record = self._queues, self._running, self._finished.append
        self._loop.call_soon(self._collect)
        began = now = monotonic()
        until = began + _TURN_SECONDS
        while queues and now < until:
            hook = next(iter(queues))
            queue = queues[hook]
            while queue and now < until:
                call = queue.popleft()
                running[call] = started = now
                if call.cancelled or now >= call.deadline:
                    outcome: Outcome = EXPIRED
                else:
                    outcome = self._run_measured(call) if call.sampled else call.run()
                if running.pop(call, None) is None:  # The standby has taken over, so we lead no more.
                    return outcome
                now = monotonic()
                record((call, outcome, started, now))
            del queues[hook]
            if queue:
                queues[hook] = queue
        self._pace.turn_ended(began, now)
        return None

    def _run_measured(self, call: Work) -> Outcome:
        before = usage_before()
        outcome = call.run()
        used = usage_since(before)
        call.handle = attribute(
            used.wall, used, self._pool.threads.switch_interval.interval_since(before.wall)
        )
        return outcome

    def _collect(self) -> None:
        finished, self._finished = self._finished, []
        self.waiting -= len(finished)
        for call, outcome, started, ended in finished:
            learner = call.learner
            if learner is not None:
                learner.credit -= ended - started
                if call.sampled and isinstance(call.handle, Timing):
                    learner.ran_inline(call.handle)
            call.complete(outcome, "inline", started, ended)
        self._turn_asked = bool(self._queues)
        if self._turn_asked:
            # Behind the transport's own callbacks, so that these replies are written before the next turn.
            self._loop.call_soon(self._pace.ask_for_turn)

    def overran(self, job: Work, started: float, runner: Interruptible) -> None:
        # The hook may be computing, and a shorter switch interval gets the new leader the GIL sooner.
        self._pool.computing_elsewhere()
        self.waiting -= 1
        job.runner = runner
        self._overruns[runner] = HookRun(job, started, runner.thread)
        self._count_overrun(job, 1)
        self._stalls.watch(self._overrunning)
        assert self._listener is not None
        self._listener.track(job)
        # The turn was cut short, so its queue goes to the back here.
        if queue := self._queues.pop(job.hook):
            self._queues[job.hook] = queue
        name = job.hook.policy.name
        if self.is_crowded(name, started):
            # The calls behind these are likely to wait for the same lock or the same backend.
            for hook in [hook for hook in self._queues if hook.policy.name == name]:
                queue = self._queues.pop(hook)
                self.waiting -= len(queue)
                for call in queue:
                    self._loop.call_soon(self._listener.choose_lane_again, call)

    def overrun_ended(self, runner: Interruptible, result: Outcome | None, finished: float) -> None:
        call, started, _ = self._overruns.pop(runner)
        self._count_overrun(call, -1)
        if call.learner is not None:
            call.learner.overran(finished - started)
            if call.sampled and isinstance(call.handle, Timing):
                call.learner.ran_inline(call.handle)
        call.complete(result or EXPIRED, "inline", started, finished)

    def _count_overrun(self, call: Work, change: int) -> None:
        name = call.hook.policy.name
        policy = self._pool.policy_queue(name)
        self._pool.count_overrun(policy, change)
        self.overran_lately[name] = policy, monotonic()

    def _overrunning(self) -> list[HookRun] | None:
        return list(self._overruns.values()) or None
