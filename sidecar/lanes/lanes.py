"""All the lanes, put together."""

from dataclasses import dataclass

from sidecar.control.choice import Limits
from sidecar.control.pressure import Pressure
from sidecar.hosting.catalog import Catalog
from sidecar.lanes.base import Lane
from sidecar.lanes.batch import BatchLane
from sidecar.lanes.batch_sizes import BatchSizes
from sidecar.lanes.choices import Choices
from sidecar.lanes.coroutine import AsyncLane
from sidecar.lanes.inline import InlineLane
from sidecar.lanes.loop_meter import LoopMeter
from sidecar.lanes.pool.pool import Pool
from sidecar.lanes.process.lane import ProcessLane
from sidecar.lanes.thread import ThreadLane, measure_handoff
from sidecar.lanes.watchdog import Watchdog
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics


@dataclass(frozen=True)
class Lanes:
    inline: InlineLane
    # Where a call goes when it is not run inline, by its hook's lane.
    by_name: dict[str, Lane]
    processes: ProcessLane


async def start_lanes(settings: Settings, catalog: Catalog, metrics: Metrics) -> Lanes:
    pool = Pool(settings.workers, settings.max_concurrent, shield_loop=True)
    pool.export(metrics)
    limits = Limits(await measure_handoff(pool))
    metrics.gauge(
        "handoff_seconds", "From the loop to a thread and back, at the start.", lambda: limits.handoff
    )
    choices, watchdog = Choices(limits), Watchdog(settings.stall_limit)
    meter = LoopMeter(pool.threads.shield, Pressure(baseline_rate=1 / limits.ceiling))
    thread = ThreadLane(pool, choices, catalog.policies, settings.grace)
    by_name: dict[str, Lane] = dict.fromkeys(("auto", "inline", "thread"), thread)
    by_name["async"] = AsyncLane(meter, watchdog, metrics)
    sizes = BatchSizes(metrics)
    by_name["batch"] = BatchLane(pool, settings.grace, sizes)
    by_name["process"] = processes = ProcessLane(settings, sizes, metrics)
    return Lanes(InlineLane(choices, meter, watchdog, metrics), by_name, processes)
