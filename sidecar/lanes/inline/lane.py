"""Runs quick hooks on the thread that leads the loop, between runs of the loop. See takeover.py first.

Each hook has a queue. In a turn, the leader works through the queues for up to `_TURN_SECONDS`, and a queue
that is left unfinished goes to the back. So a flood of calls to one hook takes turns with all the others.
Replies are sent from inside the loop, as soon as it runs again.

Everything here belongs to the leader. A thread that has lost the lead returns at once and touches nothing.

When a hook blocks, the new leader calls `overran`, which tells the scheduler. The other queues go on. When
the hook returns, `overrun_ended` works out whether it really waited, or had only lost its core or the GIL,
and completes the call. The hook's next calls go to the pool if it took long.
"""

from collections import deque
from time import monotonic
from typing import Any, Protocol

from sidecar.control.timing import Timing, Usage, attribute
from sidecar.hosting.instance import Hook
from sidecar.lanes.inline.pace import Pace
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.pool.pool import Pool
from sidecar.lanes.runaways import Interruptible
from sidecar.lanes.stalls import HookRun, StallWatch
from sidecar.lanes.usage import usage_before, usage_of, usage_since
from sidecar.lanes.work import EXPIRED, Outcome, Work

# Half of the overrun limit, so that the alarm rarely rings in a turn of quick hooks.
_TURN_SECONDS = 0.0005
# Where the kernel does not say what a thread did, an overrun of this length counts as a wait. A shorter one
# is usually a lost time slice.
_SURELY_WAITED_SECONDS = 0.005

_Queue = deque[Work]


class OverrunListener(Protocol):
    """The scheduler, as the lane sees it. The calls are the scheduler's own."""

    def overran(self, call: Any) -> None: ...

    def overrun_ended(self, call: Any) -> None:
        """`call.complete` follows."""


class InlineLane:
    # The scheduler is built on top of the lanes, so it cannot be passed to the constructor.
    listener: OverrunListener

    def __init__(self, takeover: TakeoverLoop, pool: Pool, stalls: StallWatch, pace: Pace) -> None:
        self.waiting = 0  # calls that were started and have not been collected
        self.loop, self._running = takeover.loop, takeover.running
        self._pool, self._stalls, self._pace = pool, stalls, pace
        self._queues: dict[Hook, _Queue] = {}  # those with calls, in the order of their turns
        self._finished: list[tuple[Work, Outcome, float, float]] = []
        self._turn_asked = False
        self._overruns: dict[Interruptible, HookRun] = {}
        self._usage_at_overrun: dict[Interruptible, Usage | None] = {}
        takeover.turns = self
        pool.threads.switch_interval.last_inline_call = lambda: pace.last_event
        pool.threads.switch_interval.reading_is_behind = pace.is_behind

    def start(self, call: Work) -> None:
        queue = self._queues.get(call.hook)
        if queue is None:
            queue = self._queues[call.hook] = deque()
        if call.goes_first:
            queue.appendleft(call)
        else:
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
        self.loop.call_soon(self._collect)
        began = now = monotonic()
        until = began + _TURN_SECONDS
        while queues and now < until:
            hook = next(iter(queues))
            queue = queues[hook]
            while queue and now < until:
                call = queue.popleft()
                running[call] = started = now
                if call.cancelled or (now + hook.time_needed >= call.deadline and call.is_too_late()):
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
            self.loop.call_soon(self._pace.ask_for_turn)

    def take_back(self, hook: Hook, whole_policy: bool) -> list[Any]:
        """Removes and returns the queued calls of this hook, or of all the hooks of its policy."""
        name = hook.policy.name
        hooks = [each for each in self._queues if each is hook or (whole_policy and each.policy.name == name)]
        calls = [call for each in hooks for call in self._queues.pop(each)]
        self.waiting -= len(calls)
        return calls

    def overran(self, job: Work, started: float, runner: Interruptible) -> None:
        thread = runner.thread
        self._usage_at_overrun[runner] = None if thread is None else usage_of(thread)
        # The hook may be computing, and a shorter switch interval gets the new leader the GIL sooner.
        self._pool.computing_elsewhere()
        self.waiting -= 1
        job.runner = runner
        self._overruns[runner] = HookRun(job, started, thread)
        self._stalls.watch(self._overrunning)
        # The turn was cut short, so its queue goes to the back here.
        if queue := self._queues.pop(job.hook):
            self._queues[job.hook] = queue
        self.listener.overran(job)

    def overrun_ended(self, runner: Interruptible, result: Outcome | None, finished: float) -> None:
        call, started, thread = self._overruns.pop(runner)
        before, after = self._usage_at_overrun.pop(runner), None if thread is None else usage_of(thread)
        if before is None or after is None:
            own = finished - started
            blocked = own if own > _SURELY_WAITED_SECONDS else 0.0
        else:
            # The thread has slept as a spare since the hook returned, so that time is left out.
            used = after.since(before)._replace(wall=max(0.0, finished - before.wall))
            interval = self._pool.threads.switch_interval.interval_since(before.wall)
            blocked = attribute(used.wall, used, interval).surely_blocked
            own = used.cpu + blocked
        call.hook.waited(finished, blocked)
        if call.learner is not None:
            call.learner.overran(own)
            if call.sampled and isinstance(call.handle, Timing):
                call.learner.ran_inline(call.handle)
        self.listener.overrun_ended(call)
        call.complete(result or EXPIRED, "inline", started, finished)

    def _overrunning(self) -> list[HookRun] | None:
        return list(self._overruns.values()) or None
