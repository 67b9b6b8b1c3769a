"""Patches the SDK's classes so that a field is converted from its message only when a hook reads it.

This is the only module that changes the SDK. It is kept because it triples the rate of header calls on `h2`:
21,800 a second against 7,100 with plain objects. Those are medians of 12 alternating bursts of the load
test's `headers` scenario on two shared cores, where the patches won every round by at least 2.2 times.

A subclass or a proxy would show in `type()`, `==`, `repr` and pickles. So hooks get the SDK's own classes:

- A dataclass's slot is wrapped in a property, and holds a protobuf message until something reads it.
  Copying, comparing and serialising all read through the attribute.
- A `Headers` holds only the protobuf map, which `get` and `has` look into. Any other attribute, `__dict__`
  included, first turns it into exactly what the constructor would have made.

An object that anyone else makes, before or after the patching, never holds a message and behaves as ever.

The patches depend on the SDK's private layout. `builder_for` checks all of it at the first call from the
engine, and if anything differs it patches nothing and gives the plain builder of `contexts.py`. A process
that serves no such call is never patched. Any thread may call it.
"""

import dataclasses
import logging
import threading
from collections.abc import Callable
from functools import cache
from types import MemberDescriptorType, MethodType
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.hosting.instance import Instance
from sidecar.phases import Phase
from sidecar.wire.structs import read_struct
from sidecar.wire_form.contexts import PlainBuilder, read_auth, read_body, read_deadline, read_header_values
from sidecar.wire_form.detach import LARGE_BYTES, detached, detached_without
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.params import RepeatedParams

log = logging.getLogger(__name__)

_Convert = Callable[[Any], Any]

_REQUEST = "path method authority scheme vhost downstream upstream"
_RESPONSE_START = "shared request_headers request_body request_path request_method response_headers"
_RESPONSE_END = "response_status downstream upstream"
# These are the fields, in order, of each class that is patched or is given positional arguments.
_LAYOUT = {
    "RequestHeaderContext": f"shared headers {_REQUEST}",
    "RequestStreamContext": f"shared headers {_REQUEST}",
    "RequestContext": f"shared headers body {_REQUEST}",
    "ResponseHeaderContext": f"{_RESPONSE_START} {_RESPONSE_END}",
    "ResponseStreamContext": f"{_RESPONSE_START} {_RESPONSE_END}",
    "ResponseContext": f"{_RESPONSE_START} response_body {_RESPONSE_END}",
    "SharedContext": "project_id request_id metadata api_id api_name api_version api_kind api_context "
    "operation_path auth_context",
    "ExecutionContext": "request_id phase deadline route_name policy_name policy_version trace_id span_id "
    "_is_cancelled",
    "StreamBody": "chunk end_of_stream index",
    "DownstreamContext": "request",
    "DownstreamRequest": "headers path method authority scheme",
    "UpstreamRequestContext": "name url base_path",
    "UpstreamResponseContext": "name url base_path response",
    "UpstreamResponse": "headers status_code",
}
# SDK 0.2.2 appended these, and they keep their defaults.
_OPTIONAL_TAIL = {"SharedContext": ["resolved_operation", "resolution_attributes"]}
# A class with one of these would see a message where it expects a value.
_INTERCEPTORS = ("__post_init__", "__getattribute__", "__getattr__", "__setattr__")

_patching = threading.Lock()
# These read a slot without converting it. `_patch` fills them in.
_original_shared: dict[type, _Convert] = {}
_peek_metadata: _Convert


def builder_for(phase: Phase) -> PlainBuilder:
    """The lazy builder if the SDK can be patched, which the first call does, and else the plain one."""
    with _patching:
        return _LazyBuilder(phase) if _patch_if_layout_fits() else PlainBuilder(phase)


@cache
def _patch_if_layout_fits() -> bool:
    unfit = [name for name, fields in _LAYOUT.items() if not _dataclass_fits(name, fields.split())]
    if not _headers_fit():
        unfit.append("Headers")
    if unfit:
        message = "the SDK's layout of %s is unfamiliar, so hooks get plain objects and calls cost more"
        log.warning(message, ", ".join(unfit))
        return False
    _patch()
    return True


def _is_ordinary(owner: type) -> bool:
    return owner.__bases__ == (object,) and not any(name in vars(owner) for name in _INTERCEPTORS)


def _dataclass_fits(name: str, fields: list[str]) -> bool:
    owner = getattr(sdk, name)
    if not (dataclasses.is_dataclass(owner) and isinstance(owner, type) and _is_ordinary(owner)):
        return False
    code = getattr(vars(owner).get("__init__"), "__code__", None)
    found = [field.name for field in dataclasses.fields(owner)]
    return (
        found in (fields, fields + _OPTIONAL_TAIL.get(name, []))
        and code is not None
        and list(code.co_varnames[1 : code.co_argcount]) == found
        and all(type(vars(owner).get(field)) is MemberDescriptorType for field in fields)
    )


def _headers_fit() -> bool:
    probe = sdk.Headers({"A": ["1"]})
    return (
        _is_ordinary(sdk.Headers)
        and getattr(probe, "__dict__", None) == {"_values": {"a": ("1",)}}
        and [_plain_get(probe, "A"), _plain_get(probe, "b")] == [["1"], []]
        and [_plain_has(probe, "A"), _plain_has(probe, "b")] == [True, False]
    )


def _adopting_headers(values: dict[str, tuple[str, ...]]) -> sdk.Headers:
    headers: sdk.Headers = _new(sdk.Headers)
    headers._values = values
    return headers


def headers_maker() -> Callable[[dict[str, tuple[str, ...]]], sdk.Headers]:
    """Makes `Headers` from lower-case names that will not change, with no copy if it can and no patch."""
    return _adopting_headers if _headers_fit() else sdk.Headers


def _patch() -> None:
    global _peek_metadata
    for name in (*_CONSTRUCTORS, "SharedContext"):
        _defer_parts(name)
    for name in _CONSTRUCTORS:
        owner = getattr(sdk, name)
        _original_shared[owner] = _defer_and_remember(owner, "shared", pb.SharedContext, _shared)
    _peek_metadata = _defer(
        sdk.SharedContext, "metadata", pb.SharedContext, lambda m: read_struct(m.metadata)
    )
    _defer(sdk.ExecutionContext, "deadline", pb.ExecutionMetadata, read_deadline)
    _defer(sdk.ExecutionContext, "trace_id", pb.ExecutionMetadata, lambda m: m.trace.trace_id or None)
    _defer(sdk.ExecutionContext, "span_id", pb.ExecutionMetadata, lambda m: m.trace.span_id or None)
    sdk.Headers.__getattribute__ = _get_attribute  # type: ignore[assignment,method-assign]


class _LazyBuilder(PlainBuilder):
    """Passes a deferred field the message that contains it. Arguments are positional for speed."""

    def __init__(self, phase: Phase) -> None:
        super().__init__(phase)
        name = self._context_type.__name__
        self._construct = _CONSTRUCTORS[name]
        self._bodies = tuple(field for field in _LAYOUT[name].split() if field.endswith("body"))

    def arguments(
        self,
        request: pb.StreamRequest,
        payload: Any,
        instance: Instance,
        params: RepeatedParams,
        is_cancelled: Callable[[], bool],
    ) -> tuple[Any, ...]:
        phase = self._phase
        metadata: Any = request.execution_metadata  # It stands in for the fields that are deferred.
        shared, message, size = request.shared_context, payload.context, params.size
        # Bodies are read at once, because their size decides whether the rest must be detached.
        bodies = chunk = None
        for name in self._bodies:
            if message.HasField(name):
                bodies = bodies or {}
                bodies[name] = body = read_body(getattr(message, name))
                size += len(body.content or b"")
        if phase.chunked:
            sent = payload.chunk
            chunk = sdk.StreamBody(sent.chunk, sent.end_of_stream, sent.index)
            size += len(chunk.chunk)
        if size > LARGE_BYTES:
            metadata, shared = detached(metadata), detached(shared)
            message = detached_without(message, self._bodies)
        execution = sdk.ExecutionContext(
            request.request_id,
            phase.sdk_phase,
            metadata,
            metadata.route_name or instance.metadata.route_name,
            instance.name,
            instance.version,
            metadata,
            metadata,
            is_cancelled,
        )
        context = self._construct(self._context_type, shared, message)
        if bodies:
            for name, body in bodies.items():
                setattr(context, name, body)
        own_params = params.for_call(request.params)
        return (execution, context, own_params) if chunk is None else (execution, context, chunk, own_params)

    def metadata_to_send(self, arguments: Any) -> Any:
        """Returns None if the hook never read the metadata, since the engine then keeps what it has."""
        context = arguments[1]
        find = _original_shared.get(type(context))
        if find is None:  # The hook has given the context another class.
            find = next(each for owner, each in _original_shared.items() if isinstance(context, owner))
        shared = find(context)
        if type(shared) is pb.SharedContext:
            return None
        metadata = _peek_metadata(shared)
        return None if type(metadata) is pb.SharedContext else metadata


def _request_head(kind: type, shared: pb.SharedContext, m: Any) -> Any:
    return kind(shared, lazy_headers(m.headers), m.path, m.method, m.authority, m.scheme, m.vhost, m, m)


def _request_with_body(kind: type, shared: pb.SharedContext, m: Any) -> Any:
    return kind(shared, lazy_headers(m.headers), m, m.path, m.method, m.authority, m.scheme, m.vhost, m, m)


def _response_head(kind: type, shared: pb.SharedContext, m: Any) -> Any:
    asked, answered = lazy_headers(m.request_headers), lazy_headers(m.response_headers)
    return kind(shared, asked, m, m.request_path, m.request_method, answered, m.response_status, m, m)


def _response_with_body(kind: type, shared: pb.SharedContext, m: Any) -> Any:
    asked, answered = lazy_headers(m.request_headers), lazy_headers(m.response_headers)
    return kind(shared, asked, m, m.request_path, m.request_method, answered, m, m.response_status, m, m)


_CONSTRUCTORS = {
    "RequestHeaderContext": _request_head,
    "RequestStreamContext": _request_head,
    "RequestContext": _request_with_body,
    "ResponseHeaderContext": _response_head,
    "ResponseStreamContext": _response_head,
    "ResponseContext": _response_with_body,
}


def _shared(m: pb.SharedContext) -> sdk.SharedContext:
    pending: Any = m
    api = (m.api_id, m.api_name, m.api_version, m.api_kind, m.api_context)
    return sdk.SharedContext(m.project_id, m.request_id, pending, *api, m.operation_path, pending)


def _downstream(m: pb.DownstreamContext) -> sdk.DownstreamContext:
    sent = m.request
    return sdk.DownstreamContext(
        sdk.DownstreamRequest(lazy_headers(sent.headers), sent.path, sent.method, sent.authority, sent.scheme)
    )


def _upstream_response(m: pb.UpstreamResponseContext) -> sdk.UpstreamResponseContext:
    sent = m.response
    response = (
        sdk.UpstreamResponse(lazy_headers(sent.headers), sent.status_code) if m.HasField("response") else None
    )
    return sdk.UpstreamResponseContext(m.name, m.url, m.base_path, response)


_OPTIONAL: dict[str, _Convert] = {
    "AuthContext": read_auth,
    "Body": read_body,
    "DownstreamContext": _downstream,
    "UpstreamRequestContext": lambda m: sdk.UpstreamRequestContext(m.name, m.url, m.base_path),
    "UpstreamResponseContext": _upstream_response,
}


def _reader(field: str, kind: str) -> _Convert:
    convert = _OPTIONAL[kind]
    return lambda m: convert(getattr(m, field)) if m.HasField(field) else None


def _defer_parts(name: str) -> None:
    """Defers each field that is an optional message. The SDK and the contract use the same names."""
    owner, message = getattr(sdk, name), getattr(pb, name)
    for field in dataclasses.fields(owner):
        part = getattr(message.DESCRIPTOR.fields_by_name.get(field.name), "message_type", None)
        if part is not None and part.name in _OPTIONAL:
            _defer(owner, field.name, message, _reader(field.name, part.name))


# The lock is reentrant, because a finaliser that the collector runs inside the lock may read a field.
_first_read = threading.RLock()


def _defer(owner: type, field: str, pending: type, convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Make `owner.field` read as `convert(message)` where it holds a message of type `pending`.

    Returns a function that looks into the slot without converting.
    """
    slot = vars(owner)[field]
    peek: Callable[[Any], Any] = slot.__get__
    store = slot.__set__

    def read(instance: Any) -> Any:
        held = peek(instance)
        if type(held) is not pending:
            return held
        value = convert(held)
        # Two threads of one hook must get the same object, or one's changes would be lost.
        with _first_read:
            if peek(instance) is not held:
                return peek(instance)
            store(instance, value)
        return value

    setattr(owner, field, property(read, store, slot.__delete__))
    return peek


class _Replaced:
    """What a slot holds after a policy has assigned to it. `current` is unset if the field was deleted."""

    __slots__ = ("current", "original")
    current: Any

    def __init__(self, original: Any) -> None:
        self.original = original


def _defer_and_remember(
    owner: type, field: str, pending: type, convert: Callable[[Any], Any]
) -> Callable[[Any], Any]:
    """Like `_defer`, but the function that it returns gives the field's first value, even once replaced."""
    store = vars(owner)[field].__set__
    peek = _defer(owner, field, pending, convert)
    read_first = vars(owner)[field].fget

    def original(instance: Any) -> Any:
        held = peek(instance)
        return held.original if type(held) is _Replaced else held

    def read(instance: Any) -> Any:
        held = peek(instance)
        if type(held) is pending:
            held = read_first(instance)
        return held.current if type(held) is _Replaced else held

    def write(instance: Any, value: Any) -> None:
        if type(value) is pending:
            store(instance, value)
            return
        with _first_read:
            try:
                replaced = _Replaced(original(instance))
            except AttributeError:  # The constructor is setting it.
                store(instance, value)
            else:
                replaced.current = value
                store(instance, replaced)

    def delete(instance: Any) -> None:
        store(instance, _Replaced(original(instance)))

    setattr(owner, field, property(read, write, delete))
    return original


_attribute = object.__getattribute__
_new = object.__new__
# These are taken at import, before a policy can replace them.
_plain_get, _plain_has = sdk.Headers.get, sdk.Headers.has


def lazy_headers(message: pb.Headers) -> sdk.Headers:
    headers: Any = _new(sdk.Headers)
    headers._wire = message.values
    return headers  # type: ignore[no-any-return]


def _get(headers: sdk.Headers, name: str) -> list[str]:
    wire = _attribute(headers, "__dict__").get("_wire")
    if wire is not None and type(name) is str and name.isascii():
        if (found := wire.get(name.lower())) is not None:
            values: list[str] = found.values[:]
            return values
        # The engine sends lower-case names. With any other, only a full conversion can tell.
        if "".join(wire).islower():
            return []
    return _plain_get(headers, name)


def _has(headers: sdk.Headers, name: str) -> bool:
    wire = _attribute(headers, "__dict__").get("_wire")
    if wire is not None and type(name) is str and name.isascii():
        if name.lower() in wire:
            return True
        if "".join(wire).islower():
            return False
    return _plain_has(headers, name)


_FAST_PATHS = {"get": _get, "has": _has}
_PLAIN = {"get": _plain_get, "has": _plain_has}
_class_attributes = vars(sdk.Headers)


def _get_attribute(headers: sdk.Headers, name: str) -> Any:
    state = _attribute(headers, "__dict__")
    wire = state.get("_wire")
    if wire is not None:
        # A policy may have assigned to the object, or replaced the method on the class.
        if name in _FAST_PATHS and len(state) == 1 and _class_attributes[name] is _PLAIN[name]:
            return MethodType(_FAST_PATHS[name], headers)
        state.setdefault("_values", read_header_values(wire))
        state.pop("_wire", None)
    return _attribute(headers, name)
