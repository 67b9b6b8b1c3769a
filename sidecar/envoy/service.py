"""The ExternalProcessor service: it opens streams, and waits for them at a stop."""

import math
from time import monotonic

from sidecar.calls.scheduler import Scheduler
from sidecar.envoy import PROCESSOR_SERVICE
from sidecar.envoy.resources import Resources
from sidecar.envoy.routes import Routes
from sidecar.envoy.stream import ProcessStream
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics
from sidecar.transport.interface import Method, ResponseStream

# Envoy learns of a stop from its health check, and sends requests until then. So a stopping sidecar goes on
# until it has had none for this long, which is twice the check's interval in the configuration that we print.
_QUIET_SECONDS = 1.0


class Processor:
    def __init__(self, settings: Settings, routes: Routes, scheduler: Scheduler, metrics: Metrics) -> None:
        self.routes = routes
        self._resources = Resources(settings, routes, scheduler, metrics)
        # A stream stays here until its policies' end hooks have run.
        self.open_streams: set[ProcessStream] = set()
        metrics.gauge("envoy_streams", "HTTP exchanges that are open.", lambda: len(self.open_streams))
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
        stream = ProcessStream(self._resources, responses, self.open_streams.discard)
        self.open_streams.add(stream)
        self._opened_at = monotonic()
        if self._stopped:
            stream.stop()
        return stream
