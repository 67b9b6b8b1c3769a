"""Puts the parts together; starts, drains and stops them."""

import asyncio
import gc
import logging
import signal

from sidecar.calls.dispatch import Dispatcher
from sidecar.calls.health import Health
from sidecar.calls.service import all_methods
from sidecar.calls.streams import Streams
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.lifecycle import Lifecycle
from sidecar.hosting.store import InstanceStore
from sidecar.lanes.lanes import Lanes, start_lanes
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics
from sidecar.transport.address import parse_address, parse_tcp
from sidecar.transport.grpc_aio import GrpcAioTransport

log = logging.getLogger(__name__)

_FLUSH_SECONDS = 1.0


class Sidecar:
    """All that lies above the transport. Made on the loop."""

    def __init__(self, settings: Settings, catalog: Catalog, lanes: Lanes, metrics: Metrics) -> None:
        self._grace = settings.grace
        self.instances = InstanceStore(catalog, Lifecycle(settings.init_timeout, settings.grace))
        self.streams = Streams(Dispatcher(catalog, self.instances, lanes, metrics))
        self.health = Health()
        self.methods = all_methods(catalog, self.instances, self.streams, self.health)
        metrics.gauge("instances", "Policy instances that are open.", lambda: len(self.instances))

    async def drain(self) -> None:
        self.health.stop()
        await self.streams.drain(self._grace)

    async def close(self) -> None:
        await self.instances.close_all()


async def serve(settings: Settings, catalog: Catalog, metrics: Metrics) -> None:
    """Serve until SIGTERM or SIGINT."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    address = parse_address(settings.listen)
    sidecar = Sidecar(settings, catalog, await start_lanes(settings, catalog, metrics), metrics)
    if settings.metrics_listen:
        from sidecar.telemetry.exporter import serve_metrics

        endpoint = parse_tcp(settings.metrics_listen)
        serve_metrics(metrics, endpoint.host, endpoint.port)
    transport = GrpcAioTransport(address, sidecar.methods)
    # What is loaded by now stays for good, so the collector need not walk it during a call.
    gc.collect()
    gc.freeze()
    await transport.start()
    log.info("serving %s on %s", ", ".join(sorted({p.name for p in catalog.loaded})) or "no policy", address)
    await stop.wait()
    log.info("stopping")
    await sidecar.drain()
    await transport.stop(_FLUSH_SECONDS)
    await sidecar.close()
