"""Builds calls as the engine does, for the tools that stand in for it."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.messages import Exchange, HttpRequest
from sidecar.chain.traversal import Traversal
from sidecar.wire.structs import write_struct
from sidecar.wire_form.codec import PhaseCodec
from sidecar.wire_form.generated import executor_pb2 as pb

# This is the one route that the tools pretend to serve. The engine names a route METHOD|PATH|VHOST.
_ROUTE = pb.PolicyMetadata(route_name="*|/*|*", api_id="local", api_name="local", api_version="v1")


def as_attached(params: Mapping[str, Any]) -> dict[str, Any]:
    """Adds what the gateway's controller adds to params once they have passed the definition's schema.

    `attachedTo` is "route" for a policy on one operation and "api" for one on a whole API. A given value
    is kept, so that a test can play either.
    """
    return {"attachedTo": "route", **params}


def build_init(name: str, version: str, params: Mapping[str, Any]) -> pb.InitPolicyRequest:
    """The engine copies `attachedTo` into the metadata, and leaves it among the params too."""
    request = pb.InitPolicyRequest(policy_name=name, policy_version=version, policy_metadata=_ROUTE)
    attached = as_attached(params)
    if isinstance(attached["attachedTo"], str):
        request.policy_metadata.attached_to = attached["attachedTo"]
    write_struct(request.params, attached)
    return request


def build_call(
    codec: PhaseCodec,
    exchange: Exchange,
    params: Mapping[str, Any],
    chunk: sdk.StreamBody | pb.StreamBody | bytes | None = None,
    traversal: Traversal[Any] | None = None,
) -> pb.StreamRequest:
    """Builds a hook's call. The caller adds the policy's name or instance.

    For a needs_more phase, `chunk` is what has accumulated. `traversal` supplies the request and response
    as they first arrived; without it, the exchange is taken to be unchanged.
    """
    if chunk is None or isinstance(chunk, bytes):
        chunk = sdk.StreamBody(chunk or b"", False, 0)
    call = pb.StreamRequest(request_id=str(uuid.uuid4()))
    call.execution_metadata.phase = codec.number  # type: ignore[assignment]
    payload = getattr(call, codec.payload)
    if codec.phase.context is None:
        payload.accumulated = chunk.chunk
        return call
    write_struct(call.params, params)
    call.shared_context.request_id = exchange.id
    write_struct(call.shared_context.metadata, exchange.metadata)
    if codec.phase.chunked:
        payload.chunk.CopyFrom(
            pb.StreamBody(chunk=chunk.chunk, end_of_stream=chunk.end_of_stream, index=chunk.index)
        )
    context, request, response = payload.context, exchange.request, exchange.response
    _write_head(context.downstream.request, traversal.downstream_request() if traversal else request)
    if codec.payload.startswith("request"):
        _write_head(context, request)
        _write_body(context, "body", request.body)
    else:
        context.request_path, context.request_method = request.path, request.method
        upstream = traversal.upstream_response() if traversal else response
        context.response_status, context.upstream.response.status_code = response.status, upstream.status
        _write_headers(context.request_headers, request.headers)
        _write_headers(context.response_headers, response.headers)
        _write_headers(context.upstream.response.headers, upstream.headers)
        _write_body(context, "request_body", request.body)
        _write_body(context, "response_body", response.body)
    return call


def _write_head(target: Any, request: HttpRequest) -> None:
    target.path, target.method, target.scheme = request.path, request.method, "http"
    target.authority = next(iter(request.headers.get("host", ())), "localhost")
    _write_headers(target.headers, request.headers)


def _write_headers(target: pb.Headers, headers: Mapping[str, Sequence[str]]) -> None:
    for name, values in headers.items():
        target.values[name].values.extend(values)


def _write_body(context: Any, name: str, body: bytes | None) -> None:
    if body is not None and name in context.DESCRIPTOR.fields_by_name:
        getattr(context, name).CopyFrom(pb.Body(content=body, end_of_stream=True, present=True))
