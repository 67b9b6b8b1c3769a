"""The ExternalProcessor service: what its streams share, and how it stops."""

import math
from time import monotonic

from sidecar.calls.scheduler import Scheduler
from sidecar.envoy import BUFFERED_PER_PENDING_BYTE, PROCESSOR_SERVICE
from sidecar.envoy.coding_threads import CodingThreads
from sidecar.envoy.request_ids import RequestIds
from sidecar.envoy.room import Room
from sidecar.envoy.routes import Routes
from sidecar.envoy.stream import ProcessStream
from sidecar.lanes.cores import usable_cores
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics
from sidecar.transport.interface import Method, ResponseStream

# Envoy learns of a stop from its health check, and sends requests until then. So a stopping sidecar goes on
# until it has had none for this long, which is twice the check's interval in the configuration that we print.
_QUIET_SECONDS = 1.0


class Processor:
    def __init__(self, settings: Settings, routes: Routes, scheduler: Scheduler, metrics: Metrics) -> None:
        self.routes, self.scheduler = routes, scheduler
        self.max_body_bytes = settings.max_body_bytes
        # The first has the bodies that we hold, and the second those that Envoy buffers for us.
        self.room = Room(settings.max_pending_bytes)
        self.envoys_room = Room(
            max(BUFFERED_PER_PENDING_BYTE * settings.max_pending_bytes, self.max_body_bytes)
        )
        self.request_ids = RequestIds()
        self.has_seen_a_response = False  # Only advice in the log depends on this.
        self.open_streams: set[ProcessStream] = set()
        self.refusals = metrics.counter(
            "envoy_refusals", "Requests from Envoy that the sidecar itself refused.", "reason"
        )
        metrics.gauge("envoy_streams", "HTTP exchanges that are open.", lambda: len(self.open_streams))
        metrics.gauge("envoy_held_bytes", "Parts of bodies that wait to be checked.", lambda: self.room.bytes)
        self.coding_threads = CodingThreads(usable_cores())
        self._opened_at = -math.inf
        self._stopping_since = math.inf
        self._stopped = False

    def methods(self) -> dict[str, Method]:
        return {f"/{PROCESSOR_SERVICE}/Process": Method(self._open, streaming=True, brief=True)}

    def is_busy(self) -> bool:
        """Asked only during a stop. An idle sidecar waits too, since Envoy still takes it to be healthy."""
        now = monotonic()
        self._stopping_since = min(self._stopping_since, now)
        return bool(self.open_streams) or now - max(self._opened_at, self._stopping_since) < _QUIET_SECONDS

    def end_all(self) -> None:
        self._stopped = True
        self.routes.stop()
        for stream in list(self.open_streams):
            stream.stop()

    def _open(self, responses: ResponseStream, timeout: float | None) -> ProcessStream:
        stream = ProcessStream(self, responses)
        self.open_streams.add(stream)
        self._opened_at = monotonic()
        if self._stopped:
            stream.stop()
        return stream
