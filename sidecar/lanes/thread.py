"""Runs a sync hook on the pool."""

import asyncio
import logging
import statistics
from collections.abc import Iterable
from http import HTTPStatus
from time import monotonic

from sidecar.control.lane_choice.learner import LaneLearner
from sidecar.control.pool_size.scheduler import PolicyQueue
from sidecar.control.profile import Profile
from sidecar.control.timing import Timing
from sidecar.hosting.catalog import Policy
from sidecar.lanes.inline.chooser import LaneChooser
from sidecar.lanes.inline.takeover import OVERRUN_SECONDS
from sidecar.lanes.mailbox import Mailbox
from sidecar.lanes.pool import fork_join
from sidecar.lanes.pool.executor import FunctionTask, PoolExecutor
from sidecar.lanes.pool.pool import Pool
from sidecar.lanes.pool.task import Task
from sidecar.lanes.runaways import Interruptible
from sidecar.lanes.work import EXPIRED, Failure, Outcome, Work
from sidecar.telemetry.logs import current_call
from sidecar.telemetry.metrics import UNKNOWN

log = logging.getLogger(__name__)

# A hook that holds the GIL for this long in each call is advised to use the process lane. Chosen by hand.
_LONG_HOLD_SECONDS = 0.01
# The hand-off is timed this often. Chosen by hand: enough for a steady median, without delaying the start.
_HANDOFF_TRIPS = 31
# A shorter wait would not have cost an inline call the loop.
_SHORTEST_WAIT_SECONDS = OVERRUN_SECONDS
_SERVER_ERROR = HTTPStatus.INTERNAL_SERVER_ERROR


class _HookTask(Task):
    outcome: Outcome

    def __init__(
        self, lane: "ThreadLane", call: Work, policy_queue: PolicyQueue, learner: LaneLearner
    ) -> None:
        super().__init__(
            policy_queue, learner.profile, learner.candidate if call.hook.lane == "auto" else None
        )
        self.lane, self.call, self.learner = lane, call, learner
        self.reserves = policy_queue.reserved_per_call
        self.runner = call.runner = Interruptible()

    def run(self) -> None:
        self.outcome = (None if self.call.is_too_late() else self.runner.run(self.call.run)) or EXPIRED
        self.skipped = self.outcome is EXPIRED
        if not self.skipped:
            status = self.call.status
            is_5xx = isinstance(status, int | float) and status >= _SERVER_ERROR
            self.failed = is_5xx or isinstance(self.outcome, Failure)

    def done(self, timing: Timing | None, finished: float) -> None:
        self.lane.finished.post((self, timing, finished))


class ThreadLane:
    def __init__(self, pool: Pool, chooser: LaneChooser, policies: Iterable[Policy]) -> None:
        self._pool = pool
        self._chooser = chooser
        self._policy_queues: dict[str, PolicyQueue] = {}
        for policy in policies:
            policy_queue = self._policy_queues[policy.name] = pool.policy_queue(
                policy.name, policy.settings.service_class
            )
            if policy.contract == "adaptive" and (graph := policy.settings.task_graph):
                # The call's own thread needs no reserving. Its parts may block, so cores do not bound them.
                policy_queue.reserved_per_call = graph.parallelism + graph.blocked_forks - 1
        self.finished = Mailbox(asyncio.get_running_loop(), self._complete)
        self._advised: set[str] = set()

    def start(self, call: Work) -> None:
        task = call.handle = _HookTask(
            self, call, self._policy_queues[call.hook.policy.name], self._chooser.of(call)
        )
        task.goes_first = call.goes_first
        self._pool.submit(task)

    def stop(self, call: Work) -> None:
        task, now = call.handle, monotonic()
        if self._pool.withdraw(task):
            call.handle = None
            call.complete(EXPIRED, "thread", now, now)

    def _complete(self, result: tuple[_HookTask, Timing | None, float]) -> None:
        task, timing, finished = result
        call = task.call
        call.handle = None
        if timing is not None and timing.surely_blocked > _SHORTEST_WAIT_SECONDS:
            call.hook.waited(finished, timing.surely_blocked)
        if call.hook.lane == "auto":
            now = monotonic()
            task.learner.ran_on_thread(now, timing, now - call.arrived)
            if task.profile.kind == "python":
                self._advise(call, task.profile)
        call.complete(task.outcome, "thread", task.started, finished)

    def _advise(self, call: Work, profile: Profile) -> None:
        name = call.hook.policy.name
        if name not in self._advised and profile.cpu > _LONG_HOLD_SECONDS and profile.surely_holds_gil:
            self._advised.add(name)
            message = "%s holds the GIL for about %.0f ms a call; `lane: process` would run it on more cores"
            log.info(message, name, profile.cpu * 1000)


def serve_policies_own_work(pool: Pool) -> PoolExecutor:
    """Makes the pool the one for `fork_join`, and returns it as the executor for `asyncio.to_thread`."""

    def current_policy() -> PolicyQueue:
        call = current_call.get()
        return pool.policy_queue(call.hook.policy.name if isinstance(call, Work) else UNKNOWN)

    executor = fork_join.serving_executor = PoolExecutor(pool, current_policy)
    return executor


async def measure_handoff(pool: Pool) -> float:
    """The median time from the loop to a pool thread and back."""
    times = []
    policy_queue = PolicyQueue("", 1, 1, 1)
    for _ in range(_HANDOFF_TRIPS):
        task, started = FunctionTask(policy_queue, Profile(), float), monotonic()
        task.measure = False
        pool.submit(task)
        await asyncio.wrap_future(task.future)
        times.append(monotonic() - started)
    return statistics.median(times)
