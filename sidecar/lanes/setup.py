"""All the lanes, put together."""

from dataclasses import dataclass
from functools import partial

from sidecar.hosting.catalog import Catalog
from sidecar.hosting.instance import Hook, HookLane
from sidecar.hosting.placement import Placement
from sidecar.lanes.batch.counters import BatchSizes
from sidecar.lanes.batch.lane import BatchLane
from sidecar.lanes.coroutine import AsyncLane
from sidecar.lanes.dedicated import DedicatedLane
from sidecar.lanes.inline.chooser import LaneChooser
from sidecar.lanes.inline.lane import InlineLane
from sidecar.lanes.inline.pace import Pace
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.pool.executor import PoolExecutor
from sidecar.lanes.pool.pool import Pool, export
from sidecar.lanes.process.lane import ProcessLane
from sidecar.lanes.runaways import Runaways
from sidecar.lanes.stalls import StallWatch
from sidecar.lanes.thread import ThreadLane, measure_handoff, serve_policies_own_work
from sidecar.lanes.work import Lane
from sidecar.settings.schema import Contract, Settings
from sidecar.telemetry.metrics import UNKNOWN, Metrics


@dataclass(frozen=True)
class Lanes:
    chooser: LaneChooser
    inline: InlineLane
    pool: Pool  # the one that sizes itself
    processes: ProcessLane
    placement: Placement
    runaways: Runaways
    by_contract: dict[Contract, dict[HookLane, Lane]]
    stock_threads: PoolExecutor | None  # the hooks' threads, for factories and closes under stock's contract

    def of(self, hook: Hook) -> Lane:
        """Where a call goes when it is not run inline."""
        return self.by_contract[hook.policy.contract][hook.lane]


async def start_lanes(
    settings: Settings,
    catalog: Catalog,
    takeover: TakeoverLoop,
    placement: Placement,
    pace: Pace,
    metrics: Metrics,
) -> Lanes:
    pool = Pool(settings.workers, settings.max_concurrent, serves_loop=True)
    pools: dict[Contract, Pool] = {"adaptive": pool}
    if any(policy.contract == "stock" for policy in catalog.policies):
        pools["stock"] = Pool(settings.workers, settings.workers, serves_loop=False, beside=pool)
    export(list(pools.values()), metrics)
    handoff = await measure_handoff(pool)
    metrics.gauge("handoff_seconds", "From the loop to a thread and back, at the start.", lambda: handoff)
    stalls = StallWatch(settings.stall_limit, pool.computing_elsewhere, metrics)
    inline, chooser = InlineLane(takeover, pool, stalls, pace), LaneChooser(handoff, takeover, metrics)
    sizes, executor = BatchSizes(metrics), serve_policies_own_work(pool)
    processes = ProcessLane(settings, sizes, metrics)
    common: dict[HookLane, Lane] = {
        "async": AsyncLane(placement, executor, pool.threads.switch_interval, stalls, metrics),
        "dedicated": DedicatedLane(placement),
        "process": processes,
    }
    by_contract: dict[Contract, dict[HookLane, Lane]] = {}
    for contract, own in pools.items():
        thread = ThreadLane(own, chooser, [each for each in catalog.policies if each.contract == contract])
        lanes = by_contract[contract] = dict(common)
        lanes.update({"auto": thread, "inline": thread, "thread": thread, "batch": BatchLane(own, sizes)})
    runaways = Runaways(settings.runaway_limit)
    stock = pools.get("stock")
    stock_threads = PoolExecutor(stock, partial(stock.policy_queue, UNKNOWN)) if stock else None
    return Lanes(chooser, inline, pool, processes, placement, runaways, by_contract, stock_threads)
