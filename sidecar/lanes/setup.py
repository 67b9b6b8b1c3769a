"""All the lanes, put together."""

from dataclasses import dataclass

from sidecar.hosting.catalog import Catalog
from sidecar.hosting.instance import HookLane
from sidecar.hosting.placement import Placement
from sidecar.lanes.batch.counters import BatchSizes
from sidecar.lanes.batch.lane import BatchLane
from sidecar.lanes.coroutine import AsyncLane
from sidecar.lanes.dedicated import DedicatedLane
from sidecar.lanes.inline.chooser import LaneChooser
from sidecar.lanes.inline.lane import InlineLane
from sidecar.lanes.inline.pace import Pace
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.pool.pool import Pool
from sidecar.lanes.process.lane import ProcessLane
from sidecar.lanes.runaways import Runaways
from sidecar.lanes.stalls import StallWatch
from sidecar.lanes.thread import ThreadLane, measure_handoff
from sidecar.lanes.work import Lane
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics


@dataclass(frozen=True)
class Lanes:
    chooser: LaneChooser
    inline: InlineLane
    # Where a call goes when it is not run inline, by its hook's lane.
    by_name: dict[HookLane, Lane]
    processes: ProcessLane
    placement: Placement
    runaways: Runaways


async def start_lanes(
    settings: Settings,
    catalog: Catalog,
    takeover: TakeoverLoop,
    placement: Placement,
    pace: Pace,
    metrics: Metrics,
) -> Lanes:
    pool = Pool(settings.workers, settings.max_concurrent, serves_loop=True)
    pool.export(metrics)
    handoff = await measure_handoff(pool)
    metrics.gauge("handoff_seconds", "From the loop to a thread and back, at the start.", lambda: handoff)
    stalls = StallWatch(settings.stall_limit, pool.computing_elsewhere, metrics)
    inline = InlineLane(takeover, pool, stalls, pace)
    chooser = LaneChooser(handoff, takeover, inline, metrics)
    thread = ThreadLane(pool, chooser, catalog.policies)
    by_name: dict[HookLane, Lane] = {"auto": thread, "inline": thread, "thread": thread}
    by_name["async"] = AsyncLane(placement, thread.executor, pool.threads.switch_interval, stalls, metrics)
    by_name["dedicated"] = DedicatedLane(placement)
    sizes = BatchSizes(metrics)
    by_name["batch"] = BatchLane(pool, sizes)
    by_name["process"] = processes = ProcessLane(settings, sizes, metrics)
    return Lanes(chooser, inline, by_name, processes, placement, Runaways(settings.runaway_limit))
