"""Builds a hook's arguments from the engine's messages, as plain SDK objects with every field converted.

It passes everything to the SDK's public constructors by keyword, so it does not depend on their layout.
`sdk_patches.py` is the faster way to the same objects, and this is its fallback.
"""

import dataclasses
from collections.abc import Callable
from datetime import datetime, timezone
from functools import cache, partial
from operator import attrgetter
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.hosting.instance import Instance
from sidecar.phases import Phase
from sidecar.wire.structs import read_struct
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.params import RepeatedParams


class _Arguments(tuple[Any, ...]):
    """A hook's arguments, which remember the shared context even if the hook replaces `context.shared`."""

    shared: sdk.SharedContext


class PlainBuilder:
    """Builds the arguments of one phase's hooks."""

    def __init__(self, phase: Phase) -> None:
        assert phase.context is not None
        self._phase = phase
        self._context_type: type = phase.context

    def arguments(
        self,
        request: pb.StreamRequest,
        payload: Any,
        instance: Instance,
        params: RepeatedParams,
        is_cancelled: Callable[[], bool],
    ) -> tuple[Any, ...]:
        metadata, sent = request.execution_metadata, request.shared_context
        execution = sdk.ExecutionContext(
            request_id=request.request_id,
            phase=self._phase.sdk_phase,
            deadline=read_deadline(metadata),
            route_name=metadata.route_name or instance.metadata.route_name,
            policy_name=instance.name,
            policy_version=instance.version,
            trace_id=metadata.trace.trace_id or None,
            span_id=metadata.trace.span_id or None,
            _is_cancelled=is_cancelled,
        )
        shared = _read_object(sdk.SharedContext, sent)
        context = _read_object(self._context_type, payload.context, shared=shared)
        chunk = [_read_object(sdk.StreamBody, payload.chunk)] if self._phase.chunked else []
        arguments = _Arguments((execution, context, *chunk, params.for_call(request.params)))
        arguments.shared = shared
        return arguments

    def metadata_to_send(self, arguments: Any) -> Any:
        """As on the stock executor, it comes from the shared context that the hook was given."""
        return arguments.shared.metadata


def read_deadline(metadata: pb.ExecutionMetadata) -> datetime | None:
    at = metadata.deadline
    return at.ToDatetime(tzinfo=timezone.utc) if at.seconds or at.nanos else None


def read_body(m: pb.Body) -> sdk.Body:
    return sdk.Body(content=m.content, end_of_stream=m.end_of_stream, present=m.present)


def read_auth(m: pb.AuthContext) -> sdk.AuthContext:
    return sdk.AuthContext(
        authenticated=m.authenticated,
        authorized=m.authorized,
        auth_type=m.auth_type,
        subject=m.subject,
        issuer=m.issuer,
        audience=m.audience[:],
        scopes=dict(m.scopes),
        credential_id=m.credential_id,
        properties=dict(m.properties),
        previous=read_auth(m.previous) if m.HasField("previous") else None,
        typed_properties=read_struct(m.typed_properties),
    )


def read_header_values(wire: Any) -> dict[str, tuple[str, ...]]:
    """The values in a map of headers, by lower-case name."""
    # Of names that differ only in case, the SDK keeps any one. We keep the lower-case one, if it is there.
    names = [key for key in wire if (lower := key.lower()) == key or lower not in wire]
    return {key.lower(): tuple(wire[key].values[:]) for key in names}


def _read_object(owner: type, message: Any, **given: Any) -> Any:
    return owner(**given, **{name: read(message) for name, read in _readers(owner)})


@cache
def _readers(owner: Any) -> list[tuple[str, Callable[[Any], Any]]]:
    """The SDK and the contract use the same names. A field that the contract lacks keeps its default."""
    on_wire = getattr(pb, owner.__name__).DESCRIPTOR.fields_by_name
    names = [field.name for field in dataclasses.fields(owner) if field.name in on_wire]
    return [(name, _reader(name, on_wire[name].message_type)) for name in names]


def _reader(name: str, message_type: Any) -> Callable[[Any], Any]:
    if message_type is None:
        return attrgetter(name)
    if message_type.name == "Struct":
        return lambda m: read_struct(getattr(m, name))
    if message_type.name == "Headers":
        return lambda m: sdk.Headers(read_header_values(getattr(m, name).values))
    kind = message_type.name
    convert = read_auth if kind == "AuthContext" else partial(_read_object, getattr(sdk, kind))
    if kind == "DownstreamRequest":  # A downstream context always has its request, if only an empty one.
        return lambda m: convert(getattr(m, name))
    return lambda m: convert(getattr(m, name)) if m.HasField(name) else None
