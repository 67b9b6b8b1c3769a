"""Puts the parts together; starts, drains and stops them."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Protocol

from sidecar.calls.answers import Answers
from sidecar.calls.scheduler import Scheduler
from sidecar.engine.instance_ids import InstanceIds
from sidecar.engine.receipts import Receipts
from sidecar.engine.service import engine_methods
from sidecar.engine.streams import Streams
from sidecar.errors import UserError, needs_extra
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.lifecycle import Lifecycle
from sidecar.hosting.placement import Placement
from sidecar.hosting.store import InstanceStore, patience_at_stop
from sidecar.lanes.inline.pace import Pace
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.setup import Lanes, start_lanes
from sidecar.scaling.router import SloRouter
from sidecar.settings.schema import Settings
from sidecar.telemetry.logs import shield_our_loggers
from sidecar.telemetry.metrics import Metrics
from sidecar.telemetry.observers import Observer
from sidecar.transport.address import UnixAddress, parse_address, parse_tcp
from sidecar.transport.backlog import Backlog
from sidecar.transport.interface import Methods, Transport
from sidecar.transport.listener import Listener
from sidecar.transport.services.health import REGISTRY, WHOLE, Health
from sidecar.transport.services.reflection import reflection_methods
from sidecar.transport.tls import tls_from
from sidecar.wire_form import EXECUTOR_SERVICE

log = logging.getLogger(__name__)

# At a stop, the transport gets this long to send its last replies. The value was chosen by hand.
_FLUSH_SECONDS = 1.0
# Envoy drops the replies that it has not yet read when a connection closes, and then answers 500 in place of
# our refusal. So a stop that ends open requests keeps the connections for this long, chosen by hand.
_LINGER_SECONDS = 0.25
# Draining checks this often whether the calls have ended, which adds little to the time of a stop.
_POLL_SECONDS = 0.01
# grpc.aio passes each message from its own thread to the loop, which takes this long when the cores are busy.
# The h2 transport reads all that has arrived in one pass of the loop.
_READ_SECONDS = {"grpc": 0.0001, "h2": 0.0}


class _Protocol(Protocol):
    def is_busy(self) -> bool:
        """A stop should wait."""

    def end_all(self) -> None:
        """Gives up on whatever is still open."""


class Sidecar:
    """Everything above the transport, wired together. It must be made on the loop."""

    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        lanes: Lanes,
        receipts: Receipts,
        metrics: Metrics,
        backlog: Backlog,
    ) -> None:
        self._grace = settings.grace
        self._processes = lanes.processes
        placement = lanes.placement
        lifecycle = Lifecycle(
            settings.init_timeout,
            settings.grace,
            lanes.processes,
            placement.thread_of,
            placement.loop_of,
            settings.workers,
            lanes.stock_threads,
        )
        self._receipts, self._main_loop = receipts, placement.policy_loop
        self._patience = patience_at_stop(settings, catalog)
        self.instances = InstanceStore(catalog, lifecycle, settings.instance_cache)
        lanes.pool.threads.scheduler.has_several_instances = lambda: len(self.instances) > 1
        self._observers = _observers(settings, metrics)
        self.scheduler = Scheduler(settings, catalog, lanes, Answers(metrics, self._observers), metrics)
        slo_router = SloRouter(settings, catalog, self.instances, self.scheduler.policies, metrics)
        self.scheduler.slo_keeper = slo_router if slo_router.by_name else None
        slo_router.connect(f"/{EXECUTOR_SERVICE}/Execute", self.scheduler.proceed)
        ids = InstanceIds(self.instances, receipts, settings.superseded_idle)
        self.streams = Streams(settings, catalog, ids, self.scheduler, backlog)
        services = [EXECUTOR_SERVICE]
        self.methods = engine_methods(self.streams, lanes.processes.crash_looping)
        self._protocols: list[_Protocol] = [self.streams]
        self.routes = None
        if settings.routes:
            from sidecar.envoy import PROCESSOR_SERVICE
            from sidecar.envoy.routes import Routes
            from sidecar.envoy.service import Processor

            self.routes = Routes(Path(settings.routes), catalog, self.instances)
            self.routes.add_metrics(metrics)
            processor = Processor(settings, self.routes, self.scheduler, metrics)
            services.append(PROCESSOR_SERVICE)
            self.methods |= processor.methods()
            self._protocols.append(processor)
        faults: dict[str, Callable[[], set[str]]] = {
            WHOLE: lambda: lanes.processes.crash_looping() | catalog.broken_in_registry(),
            REGISTRY: catalog.broken_in_registry,
            **dict.fromkeys(services, set),
        }
        self.health = Health(faults, lambda: lanes.processes.check_imports(catalog.registry))
        lanes.processes.on_change = self.health.report
        self.methods |= self.health.methods() | reflection_methods(services)
        self._stop_reloading: Callable[[], None] = lambda: None
        if settings.reload:
            from sidecar.hosting.reloading.reload import Reloader

            self._stop_reloading = Reloader(
                catalog, self.instances, placement.policy_loop, lanes.processes.retire
            ).stop
        metrics.labelled("info", "Always 1.", ("transport",), lambda: {(settings.transport,): 1})
        metrics.gauge("instances", "Policy instances that are open.", lambda: len(self.instances))

    async def drain(self) -> None:
        """Refuses new calls, and gives those in flight the grace period to end."""
        self._stop_reloading()
        self.health.stop()
        until = monotonic() + self._grace
        self.scheduler.draining = True
        # A hook whose call has already ended may still be doing what its policy needs done.
        while monotonic() < until and (self.instances.is_busy() or any(p.is_busy() for p in self._protocols)):
            await asyncio.sleep(_POLL_SECONDS)
        cuts_short = any(protocol.is_busy() for protocol in self._protocols)
        for protocol in self._protocols:
            protocol.end_all()
        if cuts_short:
            await asyncio.sleep(_LINGER_SECONDS)

    async def close(self) -> None:
        """Closes the instances and the worker processes, and flushes the outputs."""
        self._receipts.close()
        await self.instances.close_all(self._main_loop, self._patience)
        await self._processes.shut_down()
        for observer in self._observers:
            observer.flush()


async def serve(
    settings: Settings,
    catalog: Catalog,
    takeover: TakeoverLoop,
    placement: Placement,
    metrics: Metrics,
    stop: asyncio.Event,
) -> None:
    """Serves until `stop` is set. It runs on the loop of `takeover`."""
    address = parse_address(settings.listen)
    listener = Listener(
        address, settings.socket_mode, tls_from(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    )
    state_dir = settings.state_dir or (f"{address}.state" if isinstance(address, UnixAddress) else None)
    receipts = Receipts(Path(state_dir) if state_dir else None)
    backlog = Backlog(takeover.loop, _READ_SECONDS[settings.transport])
    pace = Pace(takeover.loop, backlog)
    lanes = await start_lanes(settings, catalog, takeover, placement, pace, metrics)
    sidecar = Sidecar(settings, catalog, lanes, receipts, metrics, backlog)
    if sidecar.routes is not None:
        try:
            await sidecar.routes.start()
        except UserError:
            await sidecar.close()
            raise
    if settings.metrics_listen:
        from sidecar.telemetry.exporter import serve_metrics

        endpoint = parse_tcp(settings.metrics_listen)
        serve_metrics(metrics, endpoint.host, endpoint.port)
    backlog.watch(metrics.unread.set)
    transport = _transport(settings.transport, listener, sidecar.methods, backlog)
    shield_our_loggers()
    await transport.start()
    log.info("serving %s on %s", ", ".join(sorted({p.name for p in catalog.loaded})) or "no policy", address)
    await stop.wait()
    log.info("stopping")
    await sidecar.drain()
    await transport.stop(_FLUSH_SECONDS)
    await sidecar.close()


def _transport(name: str, listener: Listener, methods: Methods, backlog: Backlog) -> Transport:
    """Makes the chosen transport, without importing the other."""
    if name == "grpc":
        from sidecar.transport.grpc_aio import GrpcAioTransport

        return GrpcAioTransport(listener, methods, backlog)
    with needs_extra("h2", "--transport h2"):
        from sidecar.transport.h2.server import H2Transport
    return H2Transport(listener, methods, backlog)


def _observers(settings: Settings, metrics: Metrics) -> list[Observer]:
    observers: list[Observer] = []
    if settings.decision_log:
        from sidecar.telemetry.decisions import DecisionLog

        observers.append(DecisionLog(settings.decision_log, settings.decision_sample, metrics))
    if settings.otlp_endpoint:
        with needs_extra("otel", "--otlp-endpoint"):
            from sidecar.telemetry.spans import Spans
        observers.append(Spans(settings.otlp_endpoint, settings.trace_sample, metrics))
    return observers
