"""Envoy's side of a call: the exchange to the SDK's arguments, and a hook's action to a plain one.

A policy may return whatever the stock executor accepts, and must meet the same limits. So anything unusual is
normalised by writing the engine's reply and reading it back. The commonest actions skip that detour.
"""

import dataclasses
from collections.abc import Callable
from datetime import datetime, timezone
from time import monotonic, time
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.traversal import HeadersToSet, HookInput, Traversal
from sidecar.envoy.raw_text import HIDE, REPLACE, RESTORE, translated
from sidecar.errors import CallError
from sidecar.hosting.instance import Hook
from sidecar.lanes.work import Failure, Outcome
from sidecar.phases import END, PHASE_BY_NAME, Phase
from sidecar.policy.host import Facts, Hold, How
from sidecar.telemetry.observers import CallIds, Decision
from sidecar.wire.structs import read_struct
from sidecar.wire_form.actions import plain_header_edits
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.forwarding import forwarded
from sidecar.wire_form.full_call import full_call
from sidecar.wire_form.generated import executor_pb2 as engine_pb
from sidecar.wire_form.reading_replies import action_of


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

    @property
    def _engine(self) -> Any:
        return BY_NAME[self.phase.name]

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
        if request.ending:
            return None, None
        metadata = request.shared and request.shared.metadata
        if action is None or (request.context is None and type(action) is bool):
            return action, self._normalised(None, metadata)[1] if metadata else None
        if type(action) in self.phase.action_types and (edits := plain_header_edits(action)) is not None:
            # It is copied because a policy may keep its action and change it for the next call.
            return HeadersToSet(edits), self._normalised(None, metadata)[1] if metadata else None
        plain, metadata = self._normalised(action, metadata)
        if type(plain) is sdk.ForwardResponseChunk and getattr(type(action), "holds", False):
            plain = Hold(None, plain.analytics_metadata, plain.dynamic_metadata)
        return plain, metadata

    def _normalised(self, action: Any, metadata: Any) -> HookResult:
        reply, hides_bytes = self._write(action, metadata)
        action, metadata = _read(reply)
        if not hides_bytes:
            return action, metadata
        for field in ("dynamic_metadata", "analytics_metadata"):
            if hasattr(action, field):
                setattr(action, field, translated(getattr(action, field), REPLACE))
        return translated(action, RESTORE), translated(metadata, RESTORE)

    def _write(self, action: Any, metadata: Any) -> tuple[bytes, bool]:
        """The engine's reply, and whether bytes that are not UTF-8 had to be hidden in it."""
        try:
            return self._engine.write_reply("", action, metadata), False
        except CallError as error:
            try:
                action, metadata = translated((action, metadata), HIDE)
            except (TypeError, ValueError, RecursionError):
                raise error from None
        return self._engine.write_reply("", action, metadata), True

    def ids(self, request: HookRequest) -> CallIds:
        return CallIds(*request.ids)

    def decision(self, result: HookResult) -> Decision:
        action = result[0]
        if action is None or type(action) is Hold:
            return {"decision": "pass" if action is None else "wait"}
        if type(action) is HeadersToSet:
            kind = next(each for each in self.phase.action_types if each is not sdk.ImmediateResponse)
            action = kind(dict(action))
        return self._engine.decision(self._write(action, None)[0])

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
            call = full_call(self._engine, traversal.exchange, spec.params, request.chunk, traversal)
        except ValueError:  # The engine's messages cannot carry a header that is not UTF-8.
            return None
        call.request_id, call.execution_metadata.route_name = ids.request_id, ids.route
        return forwarded(call, self.phase, spec)

    def from_tier(self, request: HookRequest, reply: bytes) -> Outcome:
        outcome = self._engine.from_tier(engine_pb.StreamRequest(), reply)
        return outcome if isinstance(outcome, Failure) else _read(reply)

    def __reduce__(self) -> tuple[Callable[[str], "EnvoyCodec"], tuple[str]]:
        return _named, (self.phase.name,)


def _read(data: bytes) -> HookResult:
    reply = engine_pb.StreamResponse.FromString(data)
    return action_of(reply), read_struct(reply.updated_metadata)


def _named(name: str) -> EnvoyCodec:
    return CODECS[name]


CODECS = {phase.name: EnvoyCodec(phase) for phase in (*PHASE_BY_NAME.values(), END)}
