"""gRPC's standard reflection service, so that grpcurl and ghz need no .proto file."""

from typing import Any

from sidecar.calls.unary import ParsingSession
from sidecar.transport.seam import Method, Status
from sidecar.wire import EXECUTOR_SERVICE
from sidecar.wire.descriptors import POOL
from sidecar.wire.generated.reflection_pb2 import ServerReflectionRequest, ServerReflectionResponse

_SERVICES = (EXECUTOR_SERVICE, "grpc.health.v1.Health", "grpc.reflection.v1.ServerReflection")


class _Reflection(ParsingSession[ServerReflectionRequest]):
    def on_request(self, request: ServerReflectionRequest) -> None:
        reply = ServerReflectionResponse(valid_host=request.host, original_request=request)
        try:
            _answer(request, reply)
        except (KeyError, TypeError):
            reply.error_response.error_code = Status.NOT_FOUND
            reply.error_response.error_message = "not found"
        self.outlet.send(reply.SerializeToString())

    def half_close(self) -> None:
        self.outlet.finish()


def _answer(request: ServerReflectionRequest, reply: ServerReflectionResponse) -> None:
    question = request.WhichOneof("message_request")
    if question == "list_services":
        for name in _SERVICES:
            reply.list_services_response.service.add(name=name)
    elif question == "all_extension_numbers_of_type":
        message = POOL.FindMessageTypeByName(request.all_extension_numbers_of_type)
        reply.all_extension_numbers_response.base_type_name = message.full_name
    else:
        file = _file_with(request.file_containing_symbol) or POOL.FindFileByName(request.file_by_filename)
        files = [each.serialized_pb for each in (file, *file.dependencies)]
        reply.file_descriptor_response.file_descriptor_proto.extend(files)


def _file_with(symbol: str) -> Any:
    # The pool does not index methods, so one is found by its service.
    for name in (symbol, symbol.rpartition(".")[0]):
        try:
            return POOL.FindFileContainingSymbol(name)
        except KeyError:
            continue
    return None


def reflection_methods() -> dict[str, Method]:
    method = Method(lambda outlet, _: _Reflection(outlet, ServerReflectionRequest), streaming=True)
    return {f"/grpc.reflection.{v}.ServerReflection/ServerReflectionInfo": method for v in ("v1", "v1alpha")}
