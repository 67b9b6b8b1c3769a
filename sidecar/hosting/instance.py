"""An instance of a policy, and how one of its hooks is called."""

import asyncio
import inspect
from collections.abc import Callable
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.control.choice import Choice
from sidecar.hosting.catalog import Policy
from sidecar.wire.contexts import changed_metadata
from sidecar.wire.generated import executor_pb2 as pb
from sidecar.wire.params import Params
from sidecar.wire.phases import PHASES, Phase
from sidecar.wire.replies import action_reply


class Instance:
    def __init__(self, policy: Policy, request: pb.InitPolicyRequest) -> None:
        self.policy = policy
        self.request = request
        self.version = request.policy_version
        self.route_name = request.policy_metadata.route_name
        self.params = Params(request.params)
        self.description = pb.InitPolicyResponse()
        self.opening: asyncio.Task[None] | None = None  # while its factory runs
        self.failure: str | None = None  # why it did not open
        self.target: Any = None  # what the factory returned
        self.hooks: dict[str | None, Hook] = {}  # by payload name
        self._users = 0
        self._when_unused: Callable[[], object] | None = None

    def factory_arguments(self) -> tuple[sdk.PolicyMetadata, dict[str, Any]]:
        m = self.request.policy_metadata
        metadata = sdk.PolicyMetadata(m.route_name, m.api_id, m.api_name, m.api_version, m.attached_to)
        return metadata, self.params.copy()

    def bind(self, target: Any) -> None:
        self.target = target
        phases = [phase for phase in PHASES if isinstance(target, phase.interface)]
        self.hooks = {phase.payload: Hook(self, phase, getattr(target, phase.hook)) for phase in phases}

    @property
    def in_use(self) -> bool:
        return self._users > 0

    def hold(self) -> None:
        self._users += 1

    def release(self) -> None:
        self._users -= 1
        if not self._users and self._when_unused is not None:
            callback, self._when_unused = self._when_unused, None
            callback()

    def when_unused(self, callback: Callable[[], object]) -> None:
        self._when_unused = callback


class Hook:
    """One hook of one instance. Its methods are safe on any thread."""

    __slots__ = ("choices", "function", "instance", "lane", "phase", "policy")

    def __init__(self, instance: Instance, phase: Phase, function: Callable[..., Any]) -> None:
        self.instance = instance
        self.policy = instance.policy
        self.phase = phase
        self.function = function
        self.choices: dict[int, Choice] = {}  # what the scheduler has learned, by size class
        declared = self.policy.settings.lane
        if inspect.iscoroutinefunction(function):
            self.lane = "async"
        else:
            self.lane = "auto" if declared == "async" else declared

    def arguments(self, request: pb.StreamRequest, is_cancelled: Callable[[], bool]) -> tuple[Any, ...]:
        phase, instance = self.phase, self.instance
        payload = getattr(request, phase.payload)
        if phase.context is None or phase.build_context is None:
            return (payload.accumulated,)
        metadata: Any = request.execution_metadata  # stands in for the fields that are deferred
        execution = sdk.ExecutionContext(
            request.request_id,
            phase.sdk_phase,
            metadata,
            metadata.route_name or instance.route_name,
            self.policy.name,
            instance.version,
            metadata,
            metadata,
            is_cancelled,
        )
        context = phase.build_context(phase.context, request.shared_context, payload.context)
        params = instance.params.for_call(request.params)
        if not phase.chunked:
            return execution, context, params
        chunk = payload.chunk
        return execution, context, sdk.StreamBody(chunk.chunk, chunk.end_of_stream, chunk.index), params

    def reply(self, request_id: str, arguments: tuple[Any, ...], action: Any) -> bytes:
        metadata = changed_metadata(arguments[1]) if self.phase.context else None
        return action_reply(request_id, self.phase, action, metadata)
