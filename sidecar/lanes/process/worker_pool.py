"""The workers of one policy. Each holds every instance of it."""

import asyncio
import dataclasses
import zlib
from collections.abc import Callable
from functools import partial
from time import monotonic

from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.hosting.instance import Instance
from sidecar.lanes.batch.counters import BatchSizes
from sidecar.lanes.cores import usable_cores
from sidecar.lanes.process.supervisor import CRASH_LOOP_AFTER, Queue, Supervisor, fail_all
from sidecar.lanes.process.worker_handle import WorkerHandle
from sidecar.lanes.work import EXPIRED, Failure, Work
from sidecar.settings.schema import Settings

_CRASHING = Failure("unavailable", "the policy's worker processes keep crashing")


class WorkerPool:
    def __init__(
        self, policy: Policy, settings: Settings, sizes: BatchSizes, on_change: Callable[[], None]
    ) -> None:
        self.name = policy.name
        self.instances: set[Instance] = set()
        self.closing = 0
        self.retired = False
        self._shared: Queue = Queue()
        self._on_change = on_change
        # In the worker, it is an ordinary policy.
        there = dataclasses.replace(policy, settings=dataclasses.replace(policy.settings, lane="thread"))
        start_worker = partial(WorkerHandle, policy.name, (settings, there))
        # With one call at a time, a second worker would only split the policy's state.
        workers = policy.settings.workers or (1 if policy.settings.max_concurrent == 1 else usable_cores())
        self.supervisors = [
            Supervisor(
                policy.name, start_worker, self._shared, self.instances, self._changed, sizes, settings
            )
            for _ in range(workers)
        ]

    @property
    def crash_looping(self) -> bool:
        return any(supervisor.crashes >= CRASH_LOOP_AFTER for supervisor in self.supervisors)

    @property
    def waiting(self) -> int:
        return len(self._shared) + sum(len(supervisor.pinned) for supervisor in self.supervisors)

    async def open(self, instance: Instance) -> None:
        results = await asyncio.gather(*[supervisor.open(instance) for supervisor in self.supervisors])
        for result in results:
            if isinstance(result, Failure):
                raise CallError(result.summary, detail=result.message, stack=result.stack)
            instance.bind_elsewhere(result.batched, result.takes_facts, result.skips_media)
            instance.warnings = result.warnings
        self.instances.add(instance)

    async def close(self, instance: Instance) -> str:
        self.instances.discard(instance)
        self.closing += 1
        try:
            return next(
                filter(
                    None,
                    await asyncio.gather(*[supervisor.close(instance) for supervisor in self.supervisors]),
                ),
                "",
            )
        finally:
            self.closing -= 1

    async def shut_down(self) -> None:
        await asyncio.gather(*[supervisor.shut_down() for supervisor in self.supervisors])

    def start(self, call: Work) -> None:
        call.handle = None
        self._queue_of(call).add(call)
        for supervisor in self.supervisors:
            supervisor.wakeup.set()
        if self.crash_looping:
            asyncio.get_running_loop().call_soon(self._fail_calls_without_worker)

    def stop(self, call: Work) -> None:
        if isinstance(call.handle, Supervisor):
            call.handle.stop_work()
        else:
            self._queue_of(call).remove(call)
            now = monotonic()
            call.complete(EXPIRED, "process", now, now)

    def _queue_of(self, call: Work) -> Queue:
        """A policy may keep state from one hook to the next, so one HTTP request keeps to one worker."""
        http_request_id = call.codec.ids(call.request).http_request_id
        if len(call.hook.instance.hooks) == 1 or not http_request_id:
            return self._shared
        return self.supervisors[zlib.crc32(http_request_id.encode()) % len(self.supervisors)].pinned

    def _changed(self) -> None:
        self._fail_calls_without_worker()
        self._on_change()

    def _fail_calls_without_worker(self) -> None:
        down = [
            supervisor
            for supervisor in self.supervisors
            if supervisor.worker is None and supervisor.crashes >= CRASH_LOOP_AFTER
        ]
        for queue in [supervisor.pinned for supervisor in down] + [self._shared] * (
            len(down) == len(self.supervisors)
        ):
            fail_all(queue, _CRASHING)
