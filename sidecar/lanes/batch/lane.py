"""Runs batches on the pool. A batch takes its calls when it starts, so it gets all that wait by then."""

import asyncio
import contextlib
from collections import OrderedDict
from time import monotonic

from sidecar.control.pool_size.scheduler import PolicyQueue
from sidecar.control.profile import Profile
from sidecar.control.timing import Timing
from sidecar.hosting.instance import Hook
from sidecar.lanes.batch.batch_form import run_batch
from sidecar.lanes.batch.counters import BatchSizes
from sidecar.lanes.pool.pool import Pool
from sidecar.lanes.pool.task import Task
from sidecar.lanes.runaways import Interruptible
from sidecar.lanes.work import EXPIRED, Failure, Outcome, Work

# After a batch, the next one gathers calls until none has arrived for this long. Chosen by hand.
_LULL_SECONDS = 0.001
# Unless calls are gathering, a timer lasts at least this fraction of `batch_wait`, so that overdue calls
# cannot make it spin. Chosen by hand.
_SHORTEST_TIMER_SHARE = 0.5


class _BatchQueue:
    """The calls of one hook that wait for a batch. A pool thread takes from it, in single atomic steps."""

    def __init__(self, hook: Hook) -> None:
        self.hook = hook
        self.waiting: OrderedDict[Work, None] = OrderedDict()
        self.batches = 0  # submitted and not yet back
        self.has_unstarted_batch = False
        self.gathering = False  # between batches, while more calls keep coming
        self.arrivals = 0
        self.waiting_since = 0.0
        self.timer: asyncio.TimerHandle | None = None


class _Batch(Task):
    def __init__(
        self, lane: "BatchLane", queue: _BatchQueue, policy_queue: PolicyQueue, profile: Profile
    ) -> None:
        super().__init__(policy_queue, profile)
        self.lane, self.source = lane, queue
        self.calls: list[Work] = []
        self.passed_over: list[Work] = []
        self.outcomes: list[Outcome] = []
        self.runner = Interruptible()

    def run(self) -> None:
        queue = self.source
        with contextlib.suppress(KeyError):
            while len(self.calls) < queue.hook.policy.settings.batch_size:
                call, _ = queue.waiting.popitem(last=False)
                call.handle = self
                (self.passed_over if call.is_too_late() else self.calls).append(call)
        queue.has_unstarted_batch = False
        self.outcomes = self.runner.run(lambda: run_batch(self.calls)) or [EXPIRED] * len(self.calls)
        if ran := [outcome for outcome in self.outcomes if outcome is not EXPIRED]:
            self.failed = all(isinstance(outcome, Failure) for outcome in ran)

    def done(self, timing: Timing | None, finished: float) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self.lane.loop.call_soon_threadsafe(self.lane.collect, self, finished)


class BatchLane:
    def __init__(self, pool: Pool, sizes: BatchSizes) -> None:
        self.loop = asyncio.get_running_loop()
        self._pool = pool
        self._sizes = sizes
        self._queues: dict[Hook, _BatchQueue] = {}

    def start(self, call: Work) -> None:
        queue = self._queues.get(call.hook) or self._queues.setdefault(call.hook, _BatchQueue(call.hook))
        call.handle = None
        if not queue.waiting:
            queue.waiting_since = monotonic()
        queue.waiting[call] = None
        if call.goes_first:
            with contextlib.suppress(KeyError):  # A batch has taken it already.
                queue.waiting.move_to_end(call, last=False)
        queue.arrivals += 1
        self._consider(queue)

    def stop(self, call: Work) -> None:
        if self._queues[call.hook].waiting.pop(call, self) is None:
            now = monotonic()
            call.complete(EXPIRED, "batch", now, now)
        elif (batch := call.handle) is not None and all(each.ended for each in batch.calls):
            # Only now is nobody waiting for the batch, so only now can it count as a runaway.
            call.runner = batch.runner

    def collect(self, batch: _Batch, finished: float) -> None:
        queue = batch.source
        if batch.calls:
            self._sizes.observe(queue.hook, len(batch.calls))
        queue.batches -= 1
        # A batch that holds the GIL keeps the loop from reading, so little is waiting when it ends. Starting
        # the next at once would keep every batch small. A lone caller never gets here.
        queue.gathering = bool(queue.waiting) or len(batch.calls) > 1
        self._set_timer(queue, _LULL_SECONDS)
        self._consider(queue)
        outcomes = batch.outcomes + [EXPIRED] * len(batch.passed_over)
        for call, outcome in zip(batch.calls + batch.passed_over, outcomes, strict=True):
            call.handle = None
            call.complete(outcome, "batch", max(batch.started, call.arrived), finished)

    def _consider(self, queue: _BatchQueue) -> None:
        """Starts a batch if nothing is under way, one is full, or calls have waited their longest."""
        hook = queue.hook
        settings = hook.policy.settings
        left = queue.waiting_since + settings.batch_wait - monotonic()
        wanted = (
            left <= 0 or len(queue.waiting) >= settings.batch_size or not (queue.batches or queue.gathering)
        )
        if queue.waiting and wanted and not queue.has_unstarted_batch:
            queue.batches += 1
            queue.has_unstarted_batch, queue.gathering = True, False
            self._pool.submit(
                _Batch(self, queue, self._pool.policy_queue(hook.policy.name), hook.batch_profile)
            )
        if queue.timer is None and (queue.waiting or queue.gathering):
            shortest = settings.batch_wait * _SHORTEST_TIMER_SHARE
            self._set_timer(queue, _LULL_SECONDS if queue.gathering else max(left, shortest))
        elif not (queue.waiting or queue.batches or queue.gathering) and self._queues.get(hook) is queue:
            del self._queues[hook]

    def _set_timer(self, queue: _BatchQueue, seconds: float) -> None:
        if queue.timer is not None:
            queue.timer.cancel()
        queue.timer = self.loop.call_later(seconds, self._on_timer, queue, queue.arrivals)

    def _on_timer(self, queue: _BatchQueue, arrivals_before: int) -> None:
        queue.timer = None
        queue.gathering &= queue.arrivals > arrivals_before
        self._consider(queue)
