"""Keeps one worker process going: it feeds the worker calls, and replaces it when it dies."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from itertools import islice
from time import monotonic
from typing import Any

from sidecar.hosting.instance import Instance
from sidecar.lanes.batch.counters import BatchSizes
from sidecar.lanes.process import frames
from sidecar.lanes.process.worker_handle import WorkerDied, WorkerHandle
from sidecar.lanes.queue import CallQueue
from sidecar.lanes.work import EXPIRED, Failure, Outcome, Work
from sidecar.settings.schema import Settings

log = logging.getLogger(__name__)

Queue = CallQueue[Work]

# This many deaths in a row, with no call served in between, are a crash loop. Chosen by hand.
CRASH_LOOP_AFTER = 3
_ALONE = object()  # as a waiting call's handle: it may not join a batch
# A worker that lives this long has recovered, even if it served no call. Chosen by hand.
_STEADY_SECONDS = 10.0
# The pause before a worker is replaced, in seconds. It doubles with each crash in a row. Chosen by hand.
_FIRST_BACK_OFF = 0.05
# The longest such pause, in seconds, so that a mended policy is soon served again. Chosen by hand.
_LONGEST_BACK_OFF = 10.0
# This many doublings already pass the longest pause. Without a bound, the power would overflow a float.
_MOST_DOUBLINGS = 10
# How many times `grace` an abandoned hook is left alone: 10 s by default, enough to load a small model.
_PATIENCE_IN_GRACES = 2
# A short `grace` asks for a quick stop. It should not cost a hook that is only a little late its work.
_LEAST_PATIENCE_SECONDS = 2.0
# Time for an interrupted hook to unwind. One that waits, or is in native code, never sees the interrupt.
_UNWIND_SECONDS = 1.0


class Supervisor:
    def __init__(
        self,
        name: str,
        start_worker: Callable[[], WorkerHandle],
        shared: Queue,
        instances: set[Instance],
        on_change: Callable[[], None],
        sizes: BatchSizes,
        settings: Settings,
    ) -> None:
        self.pinned: Queue = CallQueue()  # calls that only this worker may run
        self.wakeup = asyncio.Event()
        self.worker: WorkerHandle | None = None  # None during a back-off
        self.crashes = 0  # in a row, with no call served in between
        self.restarts = 0
        self.running: list[Work] = []
        self._name, self._start_worker, self._shared, self._instances = name, start_worker, shared, instances
        self._on_change, self._sizes = on_change, sizes
        self._grace, self._runaway_limit = settings.grace, settings.runaway_limit
        self._opens: dict[Instance, asyncio.Task[Any]] = {}
        self._reclaiming: asyncio.Task[None] | None = None
        self._served = shared  # the queue that had the last turn
        self._killed = False
        self._up = asyncio.Event()
        self._task = asyncio.create_task(self._supervise())

    async def open(self, instance: Instance) -> frames.Opened | Failure:
        """Opens it in the worker, unless it is open there."""
        await self._up.wait()
        opening = self._opening(instance)
        self.wakeup.set()
        result: frames.Opened | Failure = await asyncio.shield(opening)
        if isinstance(result, Failure) and self._opens.get(instance) is opening:
            del self._opens[instance]
        return result

    async def close(self, instance: Instance) -> str:
        worker, opening = self.worker, self._opens.pop(instance, None)
        if worker is None or opening is None or isinstance(await opening, Failure):
            return ""
        try:
            return str(await worker.ask(frames.CLOSE, id(instance), instance.destroyed))
        except WorkerDied as error:
            return str(error)

    async def open_exchanges(self, instance: Instance) -> int:
        worker, opening = self.worker, self._opens.get(instance)
        if worker is None or opening is None or not opening.done() or isinstance(opening.result(), Failure):
            return 0
        try:
            return int(await worker.ask(frames.COUNT, id(instance)))
        except WorkerDied:
            return 0

    def stop_work(self) -> None:
        """Acts once none of its running calls is wanted."""
        if self.worker and not self._reclaiming and all(call.ended for call in self.running):
            self.worker.tell(frames.CANCEL)
            self._reclaiming = asyncio.create_task(self._reclaim(self.worker))

    async def shut_down(self) -> None:
        self._task.cancel()
        self._stop_reclaiming()
        if self.worker is not None:
            await self.worker.stop(self._grace)

    async def _reclaim(self, worker: WorkerHandle) -> None:
        """Takes the worker back from an abandoned hook, once that has had its time and is in the way.

        The hook may be loading a model or filling a cache, which every later call would have to begin anew.
        """
        patience = max(_PATIENCE_IN_GRACES * self._grace, _LEAST_PATIENCE_SECONDS)
        patience = min(patience, self._runaway_limit)
        rest = self._runaway_limit - patience if self._runaway_limit < math.inf else None
        await asyncio.sleep(patience)
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(self._until_needed(), rest)
        worker.tell(frames.INTERRUPT)
        await asyncio.sleep(_UNWIND_SECONDS)
        self._killed = True
        worker.kill()

    async def _until_needed(self) -> None:
        while not (self.pinned or self._shared or any(not each.done() for each in self._opens.values())):
            self.wakeup.clear()
            await self.wakeup.wait()
            await asyncio.sleep(0)  # A free worker gets to take the call first.

    def _stop_reclaiming(self) -> None:
        if self._reclaiming is not None:
            self._reclaiming.cancel()
            self._reclaiming = None

    def _opening(self, instance: Instance) -> asyncio.Task[Any]:
        async def ask(worker: WorkerHandle) -> Any:
            try:
                return await worker.ask(frames.OPEN, id(instance), instance.spec)
            except WorkerDied as error:
                return Failure.of(error)

        if instance not in self._opens:
            assert self.worker is not None
            self._opens[instance] = asyncio.create_task(ask(self.worker))
        return self._opens[instance]

    async def _supervise(self) -> None:
        while True:
            try:
                how = await self._run_worker()
            except OSError as error:
                how = f"a worker process could not start: {error.strerror}"
            self._up.clear()
            self.worker, self._opens = None, {}
            self.restarts += 1
            self.crashes += not self._killed
            pause = min(_FIRST_BACK_OFF * 2 ** min(self.crashes, _MOST_DOUBLINGS), _LONGEST_BACK_OFF)
            how = "killed a worker process that went on after its call had ended" if self._killed else how
            log.error("%s; replacing it in %g s", how, pause, extra={"fields": {"policy": self._name}})
            self._on_change()
            await asyncio.sleep(pause)

    async def _run_worker(self) -> str:
        self._killed = False
        worker = self.worker = self._start_worker()
        worker.ended.add_done_callback(lambda _: self.wakeup.set())
        steady = asyncio.get_running_loop().call_later(_STEADY_SECONDS, self._recovered)
        self._up.set()
        for instance in self._instances:
            self._opening(instance)
        while not worker.ended.done():
            if self.pinned or self._shared:
                await self._serve_next(worker)
            else:
                self.wakeup.clear()
                await self.wakeup.wait()
        steady.cancel()
        return worker.ended.result()

    async def _serve_next(self, worker: WorkerHandle) -> None:
        # The two queues take turns, as the routes within each do.
        queue = (
            self.pinned
            if self.pinned and (self._served is self._shared or not self._shared)
            else self._shared
        )
        instance = next(iter(queue)).hook.instance
        opening = self._opens.get(instance)
        if opening is None or not opening.done() or isinstance(opening.result(), Failure):
            # The call stays in its queue meanwhile, where it can time out or go to another worker.
            result = await self.open(instance)
            if isinstance(result, Failure) and not worker.ended.done():
                fail_all(queue, result, instance)
            return
        calls = self.running = _take(queue)
        self._served = queue
        for call in calls:
            call.handle = self
        started = monotonic()
        outcomes = await self._run(worker, calls)
        finished = monotonic()
        self.running = []
        self._stop_reclaiming()
        for call, outcome in zip(calls, outcomes, strict=True):
            if outcome is None:
                call.handle, call.goes_first = _ALONE, True
                queue.add(call)
            else:
                call.handle = None
                call.complete(outcome, "process", started, finished)
        if self._killed:
            await asyncio.wait([worker.ended])

    async def _run(self, worker: WorkerHandle, calls: list[Work]) -> list[Outcome | None]:
        """None stands for a call to try again, alone: any call of a batch may have killed the worker."""
        hook = calls[0].hook
        if len(calls) == 1 and calls[0].is_too_late():
            return [EXPIRED]
        try:
            requests = [
                frames.PackedCall(call.codec, call.codec.pack(call.request), hook.phase.name, call.deadline)
                for call in calls
            ]
            outcomes: list[Outcome | None] = await worker.ask(frames.RUN, id(hook.instance), requests)
        except WorkerDied as error:
            return [Failure.of(error) if len(calls) == 1 or call.ended else None for call in calls]
        if hook.batch_function is not None:
            self._sizes.observe(hook, len(calls))
        self._recovered()
        return outcomes

    def _recovered(self) -> None:
        if self.crashes:
            self.crashes = 0
            self._on_change()


def _take(queue: Queue) -> list[Work]:
    hook = next(iter(queue.by_hook))
    first = queue.pop(hook)
    if hook.batch_function is None or first.handle is _ALONE or first.is_too_late():
        return [first]
    alike = (call for call in queue.by_hook.get(hook, ()) if call.handle is not _ALONE)
    others = list(islice(alike, hook.policy.settings.batch_size - 1))
    for call in others:
        queue.remove(call)
    return [first, *others]


def fail_all(queue: Queue, failure: Failure, instance: Instance | None = None) -> None:
    now = monotonic()
    for call in [call for call in queue if instance in (None, call.hook.instance)]:
        queue.remove(call)
        call.complete(failure, "process", now, now)
