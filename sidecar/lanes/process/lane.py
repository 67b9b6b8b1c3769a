"""The lane, and the home of the instances whose policies declare it."""

import asyncio
import logging
from collections.abc import Callable

from sidecar.hosting.catalog import Policy
from sidecar.hosting.instance import Instance
from sidecar.lanes.batch.counters import BatchSizes
from sidecar.lanes.process import frames
from sidecar.lanes.process.worker_handle import WorkerDied, WorkerHandle
from sidecar.lanes.process.worker_pool import WorkerPool
from sidecar.lanes.work import Work
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics

log = logging.getLogger(__name__)


class ProcessLane:
    def __init__(self, settings: Settings, sizes: BatchSizes, metrics: Metrics) -> None:
        self.on_change: Callable[[], None] = lambda: None  # of `crash_looping`
        self._settings, self._sizes = settings, sizes
        self._pools: dict[Policy, WorkerPool] = {}  # started by a policy's first instance
        self._exits: set[asyncio.Task[None]] = set()  # of retired pools

        def pools() -> list[tuple[str, WorkerPool]]:
            return [(pool.name, pool) for pool in list(self._pools.values())]

        def export(name: str, meaning: str, read: Callable[[WorkerPool], int]) -> None:
            metrics.by_policy(name, meaning, pools, read)

        export(
            "workers",
            "Worker processes that are up.",
            lambda pool: sum(s.worker is not None for s in pool.supervisors),
        )
        export(
            "worker_restarts_total",
            "Worker processes that died.",
            lambda pool: sum(s.restarts for s in pool.supervisors),
        )
        export("worker_queue_depth", "Calls that wait for a worker.", lambda pool: pool.waiting)
        export("worker_crash_loop", "1 while a worker keeps crashing.", lambda pool: pool.crash_looping)

    def crash_looping(self) -> set[str]:
        return {pool.name for pool in self._pools.values() if pool.crash_looping}

    async def check_imports(self, policies: list[Policy]) -> None:
        """Sets `load_error` on those of this lane that cannot load, which only a worker can find out."""
        for policy in policies:
            if policy.settings.lane == "process" and not self._has_instances(policy):
                worker = WorkerHandle(policy.name, (self._settings, policy))
                try:
                    policy.load_error = await worker.ask(frames.IMPORT, 0)
                except WorkerDied as error:
                    policy.load_error = str(error)
                if policy.load_error is not None:
                    log.error("policy %s cannot load: %s", policy.name, policy.load_error)
                await worker.stop(0)

    def _has_instances(self, policy: Policy) -> bool:
        return policy in self._pools and bool(self._pools[policy].instances)

    async def open(self, instance: Instance) -> None:
        policy = instance.policy
        if policy not in self._pools:
            self._pools[policy] = WorkerPool(policy, self._settings, self._sizes, lambda: self.on_change())
        await self._pools[policy].open(instance)

    async def close(self, instance: Instance) -> str:
        pool = self._pools.get(instance.policy)
        problem = await pool.close(instance) if pool else ""
        self._stop_if_unused(instance.policy)
        return problem

    async def open_exchanges(self, instance: Instance) -> int:
        pool = self._pools.get(instance.policy)
        return sum([await each.open_exchanges(instance) for each in pool.supervisors]) if pool else 0

    def retire(self, policy: Policy) -> None:
        """Its workers end once their last instance is closed."""
        if policy in self._pools:
            self._pools[policy].retired = True
            self._stop_if_unused(policy)

    def _stop_if_unused(self, policy: Policy) -> None:
        pool = self._pools.get(policy)
        if pool is not None and pool.retired and not pool.instances and not pool.closing:
            exiting = asyncio.create_task(self._pools.pop(policy).shut_down())
            self._exits.add(exiting)
            exiting.add_done_callback(self._exits.discard)

    def start(self, call: Work) -> None:
        self._pools[call.hook.policy].start(call)

    def stop(self, call: Work) -> None:
        self._pools[call.hook.policy].stop(call)

    async def shut_down(self) -> None:
        """Returns once every worker has exited. Their policies' pending work gets `grace`."""
        await asyncio.gather(*self._exits, *[pool.shut_down() for pool in self._pools.values()])
