"""gRPC's standard health service."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

from sidecar.transport.interface import Method, ResponseStream, RpcError, Status
from sidecar.transport.services.unary import ParsingHandler, unary
from sidecar.wire.generated.health_pb2 import HealthCheckRequest, HealthCheckResponse

# The empty name stands for the whole server, which fails if any one policy does.
WHOLE = ""
# This name fails only while a policy in the gateway's registry cannot load.
# So it suits a readiness probe: a worker that crashes must not take every route out of service.
REGISTRY = "registry"


class Health:
    def __init__(
        self, faults: Mapping[str, Callable[[], set[str]]], examine: Callable[[], Coroutine[Any, Any, None]]
    ) -> None:
        """`faults` gives, for each service's name, the policies that keep it from serving.

        `examine` finds the failures that do not show by themselves. It runs when health is first asked.
        """
        self._faults, self._examine = faults, examine
        self._examination: asyncio.Task[None] | None = None
        self.serving = True
        self.watchers: set[_Watcher] = set()

    def methods(self) -> dict[str, Method]:
        return {
            "/grpc.health.v1.Health/Check": unary(HealthCheckRequest, self._check),
            "/grpc.health.v1.Health/Watch": Method(
                lambda responses, _: _Watcher(responses, self), streaming=True
            ),
        }

    def status(self, service: str) -> HealthCheckResponse:
        if service not in self._faults:
            return HealthCheckResponse(status="SERVICE_UNKNOWN")
        well = self.serving and not self._faults[service]()
        return HealthCheckResponse(status="SERVING" if well else "NOT_SERVING")

    def examined(self) -> asyncio.Task[None]:
        if self._examination is None:
            self._examination = asyncio.create_task(self._examine())
            self._examination.add_done_callback(lambda _: self.report())
        return self._examination

    def report(self) -> None:
        for watcher in self.watchers:
            watcher.report()

    def stop(self) -> None:
        self.serving = False
        for watcher in list(self.watchers):
            watcher.report()
            watcher.responses.finish(Status.UNAVAILABLE, "the sidecar is stopping")

    async def _check(self, request: HealthCheckRequest) -> HealthCheckResponse:
        if request.service in (WHOLE, REGISTRY):
            await asyncio.shield(self.examined())
        reply = self.status(request.service)
        if reply.status == HealthCheckResponse.SERVICE_UNKNOWN:
            raise RpcError(Status.NOT_FOUND, "unknown service")
        return reply


class _Watcher(ParsingHandler[HealthCheckRequest]):
    def __init__(self, responses: ResponseStream, health: Health) -> None:
        super().__init__(responses, HealthCheckRequest)
        self._health = health
        self._service = ""
        self._reported: HealthCheckResponse | None = None

    def on_request(self, request: HealthCheckRequest) -> None:
        self._service = request.service
        self._health.watchers.add(self)
        self._health.examined()
        self.report()

    def report(self) -> None:
        status = self._health.status(self._service)
        if status != self._reported:
            self._reported = status
            self.responses.send(status.SerializeToString())

    def closed(self) -> None:
        self._health.watchers.discard(self)
