"""The engine's RPCs, by path."""

from collections.abc import Callable

from sidecar.engine.streams import Streams
from sidecar.transport.interface import Method
from sidecar.transport.services.unary import unary
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.generated import executor_pb2 as pb


def engine_methods(streams: Streams, crash_looping: Callable[[], set[str]]) -> dict[str, Method]:
    async def init(request: pb.InitPolicyRequest) -> pb.InitPolicyResponse:
        if streams.scheduler.draining:
            return pb.InitPolicyResponse(error_message="the sidecar is stopping")
        return await streams.ids.init(request)

    async def destroy(request: pb.DestroyPolicyRequest) -> pb.DestroyPolicyResponse:
        return await streams.ids.destroy(request.instance_id)

    async def health_check(_: pb.HealthCheckRequest) -> pb.HealthCheckResponse:
        # One broken policy must not make the gateway unready for all routes.
        working = [policy for policy in streams.catalog.loaded if policy.name not in crash_looping()]
        return pb.HealthCheckResponse(ready=not streams.scheduler.draining, loaded_policies=len(working))

    methods = {
        "ExecuteStream": Method(streams.open, streaming=True),
        "Execute": Method(streams.open),
        "InitPolicy": unary(pb.InitPolicyRequest, init),
        "DestroyPolicy": unary(pb.DestroyPolicyRequest, destroy),
        "HealthCheck": unary(pb.HealthCheckRequest, health_check),
    }
    return {f"/{EXECUTOR_SERVICE}/{name}": method for name, method in methods.items()}
