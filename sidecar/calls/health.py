"""gRPC's standard health service."""

from sidecar.calls.unary import ParsingSession, RpcError, unary
from sidecar.transport.seam import Method, Outlet, Status
from sidecar.wire import EXECUTOR_SERVICE
from sidecar.wire.generated.health_pb2 import HealthCheckRequest, HealthCheckResponse


class Health:
    def __init__(self) -> None:
        self.serving = True
        self.watchers: set[_Watcher] = set()

    def methods(self) -> dict[str, Method]:
        return {
            "/grpc.health.v1.Health/Check": unary(HealthCheckRequest, self._check),
            "/grpc.health.v1.Health/Watch": Method(lambda outlet, _: _Watcher(outlet, self), streaming=True),
        }

    def status(self, service: str) -> HealthCheckResponse:
        if service not in ("", EXECUTOR_SERVICE):
            return HealthCheckResponse(status="SERVICE_UNKNOWN")
        return HealthCheckResponse(status="SERVING" if self.serving else "NOT_SERVING")

    def stop(self) -> None:
        self.serving = False
        for watcher in list(self.watchers):
            watcher.report()
            watcher.outlet.finish(Status.UNAVAILABLE, "the sidecar is stopping")

    async def _check(self, request: HealthCheckRequest) -> HealthCheckResponse:
        reply = self.status(request.service)
        if reply.status == HealthCheckResponse.SERVICE_UNKNOWN:
            raise RpcError(Status.NOT_FOUND, "unknown service")
        return reply


class _Watcher(ParsingSession[HealthCheckRequest]):
    def __init__(self, outlet: Outlet, health: Health) -> None:
        super().__init__(outlet, HealthCheckRequest)
        self._health = health
        self._service = ""
        self._reported: HealthCheckResponse | None = None

    def on_request(self, request: HealthCheckRequest) -> None:
        self._service = request.service
        self._health.watchers.add(self)
        self.report()

    def report(self) -> None:
        status = self._health.status(self._service)
        if status != self._reported:
            self._reported = status
            self.outlet.send(status.SerializeToString())

    def closed(self) -> None:
        self._health.watchers.discard(self)
