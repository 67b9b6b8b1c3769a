"""Envoy's side of a call: the exchange to the SDK's arguments, and a hook's action to a plain one.

Only a call that goes to the upstream tier is put into the wire form.
"""

import dataclasses
from collections.abc import Callable
from datetime import datetime, timezone
from time import monotonic, time
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.actions import checked, decision_in, invalid, plain_header_edits
from sidecar.chain.traversal import HeadersToSet, HookInput, Traversal
from sidecar.hosting.instance import Hook
from sidecar.json_values import plain_dict
from sidecar.lanes.work import Failure, Outcome
from sidecar.phases import END, PHASE_BY_NAME, Phase
from sidecar.policy.host import Facts, Hold, How
from sidecar.telemetry.observers import CallIds, Decision
from sidecar.wire.structs import read_struct, write_struct
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.forwarding import FACTS_KEY, forwarded
from sidecar.wire_form.full_call import full_call
from sidecar.wire_form.generated import executor_pb2 as engine_pb
from sidecar.wire_form.reading_replies import action_of

_ESCAPES = dict.fromkeys(range(0xDC80, 0xDD00), 0xFFFD)


@dataclasses.dataclass(slots=True)
class HookRequest:
    ids: tuple[str, str, str, str, str]  # These are the fields of `CallIds`, which costs more to make.
    context: Any = None  # It is None for a needs_more question.
    chunk: HookInput = None
    # The hook may replace `context.shared`, but this is the one that counts.
    shared: sdk.SharedContext | None = None
    # Only the upstream tier needs this, and a worker does not get it.
    traversal: Traversal[Any] | None = None
    facts: Facts | None = None  # A policy that takes facts gets them in place of its params.
    ending: tuple[dict[str, Any], How] | None = None  # the arguments of the end hook


# The action, and the shared metadata to merge.
HookResult = tuple[Any, dict[str, Any] | None]


class EnvoyCodec:
    def __init__(self, phase: Phase) -> None:
        self.phase = phase

    def arguments(self, request: HookRequest, hook: Hook, is_cancelled: Any) -> tuple[Any, ...]:
        """`is_cancelled` is the call itself, which also knows its deadline."""
        context, chunk = request.context, request.chunk
        request_id, _, route, trace_id, span_id = request.ids
        if context is None:
            return request.ending or (chunk,)
        instance = hook.instance
        execution = sdk.ExecutionContext(
            request_id,
            self.phase.sdk_phase,
            datetime.fromtimestamp(time() + is_cancelled.deadline - monotonic(), timezone.utc),
            route,
            instance.name,
            instance.version,
            trace_id or None,
            span_id or None,
            is_cancelled,
        )
        params = (instance.takes_facts and request.facts) or instance.copy_params()
        return (execution, context, params) if chunk is None else (execution, context, chunk, params)

    def result(self, request: HookRequest, arguments: tuple[Any, ...], action: Any) -> HookResult:
        phase = self.phase
        plain: Any = None
        if type(action) in phase.action_types and (edits := plain_header_edits(action)) is not None:
            # It is copied because a policy may keep its action and change it for the next call.
            plain = HeadersToSet(edits)
        elif action is not None and not request.ending:
            plain = checked(phase, action)
            if type(plain) is sdk.ForwardResponseChunk and getattr(type(action), "holds", False):
                plain = Hold(None, plain.analytics_metadata, plain.dynamic_metadata)
            if phase.context and (plain.analytics_metadata or plain.dynamic_metadata):
                plain.analytics_metadata = _without_escapes(plain.analytics_metadata)
                plain.dynamic_metadata = _without_escapes(plain.dynamic_metadata)
        metadata = request.shared and request.shared.metadata
        try:
            return plain, plain_dict(metadata) if metadata else None
        except Exception as error:
            raise invalid("shared metadata", error) from None

    def ids(self, request: HookRequest) -> CallIds:
        return CallIds(*request.ids)

    def decision(self, result: HookResult) -> Decision:
        action = result[0]
        if type(action) is HeadersToSet:
            action = sdk.DownstreamResponseHeaderModifications(dict(action))
        return decision_in(action)

    def without_body(self, request: HookRequest) -> HookRequest:
        return HookRequest(request.ids)

    def pack(self, request: HookRequest) -> HookRequest:
        return dataclasses.replace(request, traversal=None)

    def unpack(self, packed: HookRequest) -> HookRequest:
        return packed

    def for_tier(self, request: HookRequest, hook: Hook) -> bytes | None:
        traversal, spec, ids = request.traversal, hook.instance.spec, self.ids(request)
        assert traversal is not None
        try:
            call = full_call(
                BY_NAME[self.phase.name], traversal.exchange, spec.params, request.chunk, traversal
            )
        except ValueError:  # The engine's messages cannot carry a header that is not UTF-8.
            return None
        call.request_id, call.execution_metadata.route_name = ids.request_id, ids.route
        if hook.instance.takes_facts and request.facts:
            write_struct(call.shared_context.metadata, {FACTS_KEY: request.facts._asdict()})
        return forwarded(call, self.phase, spec)

    def from_tier(self, request: HookRequest, reply: bytes) -> Outcome:
        outcome = BY_NAME[self.phase.name].from_tier(engine_pb.StreamRequest(), reply)
        if isinstance(outcome, Failure):
            return outcome
        parsed = engine_pb.StreamResponse.FromString(reply)
        metadata = read_struct(parsed.updated_metadata)
        metadata.pop(FACTS_KEY, None)
        return action_of(parsed), metadata

    def __reduce__(self) -> tuple[Callable[[str], "EnvoyCodec"], tuple[str]]:
        return _named, (self.phase.name,)


def _without_escapes(value: Any) -> Any:
    """Envoy's own metadata has no way to hold the bytes of a header that is not UTF-8."""
    if type(value) is dict:
        return {_without_escapes(key): _without_escapes(item) for key, item in value.items()}
    if type(value) is list:
        return [_without_escapes(item) for item in value]
    return value.translate(_ESCAPES) if type(value) is str else value


def _named(name: str) -> EnvoyCodec:
    return CODECS[name]


CODECS = {phase.name: EnvoyCodec(phase) for phase in (*PHASE_BY_NAME.values(), END)}
