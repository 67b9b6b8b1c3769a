"""The engine's side of a call: its StreamRequest to the SDK's arguments, and an action to its reply.

There is one codec for each phase, and the table at the end drives all of them. A result is a serialised
StreamResponse, so the loop has only to send it.
"""

from collections.abc import Callable
from typing import Any

from google.protobuf.message import DecodeError

from sidecar.chain.actions import decision_in
from sidecar.hosting.instance import Hook
from sidecar.lanes.work import Failure, Outcome
from sidecar.phases import PHASE_BY_NAME
from sidecar.telemetry.observers import CallIds, Decision
from sidecar.wire_form.contexts import PlainBuilder
from sidecar.wire_form.forwarding import facts_in, forwarded, is_forwarded
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.params import RepeatedParams
from sidecar.wire_form.reading_replies import action_of
from sidecar.wire_form.replies import ReplyWriter
from sidecar.wire_form.sdk_patches import builder_for


def ids_of(request: pb.StreamRequest) -> CallIds:
    metadata = request.execution_metadata
    trace = metadata.trace
    http_request_id = request.shared_context.request_id
    return CallIds(request.request_id, http_request_id, metadata.route_name, trace.trace_id, trace.span_id)


class PhaseCodec:
    """The core's codec for one phase. It runs wherever the hook does: on the loop, a thread or a worker."""

    def __init__(self, name: str, payload: str, reply: str) -> None:
        """`payload` is the phase's field in StreamRequest, and `reply` is its field in StreamResponse."""
        self.phase = phase = PHASE_BY_NAME[name]
        self.name = name
        self.payload = payload
        self.reply = reply
        self.number = pb.Phase.Value(f"PHASE_{phase.sdk_phase.name}")
        self.write_reply = ReplyWriter(phase, reply).write
        # It is chosen at the first call, so that importing this module does not patch the SDK.
        self._builder: PlainBuilder | None = None

    def arguments(
        self, request: pb.StreamRequest, hook: Hook, is_cancelled: Callable[[], bool]
    ) -> tuple[Any, ...]:
        payload, instance = getattr(request, self.payload), hook.instance
        if self.phase.context is None:
            return (payload.accumulated,)
        params = instance.codec_cache
        if params is None:
            params = instance.codec_cache = RepeatedParams(request.params)
        builder = self._builder
        if builder is None:
            builder = self._builder = builder_for(self.phase)
        arguments = builder.arguments(request, payload, instance, params, is_cancelled)
        if instance.takes_facts and (facts := facts_in(request)):
            return (*arguments[:-1], facts)
        return arguments

    def result(self, request: pb.StreamRequest, arguments: tuple[Any, ...], action: Any) -> bytes:
        metadata = None if self._builder is None else self._builder.metadata_to_send(arguments)
        return self.write_reply(request.request_id, action, metadata)

    def ids(self, request: pb.StreamRequest) -> CallIds:
        return ids_of(request)

    def decision(self, result: bytes) -> Decision:
        return decision_in(action_of(pb.StreamResponse.FromString(result)))

    def without_body(self, request: pb.StreamRequest) -> pb.StreamRequest:
        shared = pb.SharedContext(request_id=request.shared_context.request_id)
        return pb.StreamRequest(
            request_id=request.request_id,
            shared_context=shared,
            execution_metadata=request.execution_metadata,
        )

    def pack(self, request: pb.StreamRequest) -> bytes:
        return request.SerializeToString()

    def unpack(self, packed: bytes) -> pb.StreamRequest:
        return pb.StreamRequest.FromString(packed)

    def for_tier(self, request: pb.StreamRequest, hook: Hook) -> bytes | None:
        return None if is_forwarded(request) else forwarded(request, self.phase, hook.instance.spec)

    def from_tier(self, request: pb.StreamRequest, reply: bytes) -> Outcome:
        try:
            error = pb.StreamResponse.FromString(reply).error
        except DecodeError:
            return Failure("protocol_error", "the reply does not parse")
        return Failure(error.error_type, error.message) if error.error_type else reply  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker has the same table, so only the name is pickled.
        return _named, (self.name,)


def _named(name: str) -> PhaseCodec:
    return BY_NAME[name]


_CODECS = (
    PhaseCodec("request_headers", "request_headers", "request_header_action"),
    PhaseCodec("request_body", "request_body", "request_action"),
    PhaseCodec("response_headers", "response_headers", "response_header_action"),
    PhaseCodec("response_body", "response_body", "response_action"),
    PhaseCodec("needs_more_request_data", "needs_more_request_data", "needs_more_decision"),
    PhaseCodec("request_body_chunk", "request_chunk", "streaming_request_action"),
    PhaseCodec("needs_more_response_data", "needs_more_response_data", "needs_more_decision"),
    PhaseCodec("response_body_chunk", "response_chunk", "streaming_response_action"),
)
BY_PAYLOAD: dict[str | None, PhaseCodec] = {codec.payload: codec for codec in _CODECS}
BY_NAME = {codec.name: codec for codec in _CODECS}
