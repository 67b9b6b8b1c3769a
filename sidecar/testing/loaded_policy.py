"""One instance of a policy in this process, called through the engine's real encoding and decoding."""

import asyncio
import os
import time
from collections.abc import Coroutine, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sidecar.chain.messages import Exchange
from sidecar.chain.synchronous import PolicyError
from sidecar.chain.traversal import HookInput, Traversal
from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.hosting.discovery.defaults import with_defaults
from sidecar.hosting.discovery.sources import policy_folder
from sidecar.hosting.instance import Hook, Instance
from sidecar.hosting.lifecycle import Lifecycle, PolicyRaised
from sidecar.hosting.placement import Placement, background_loop
from sidecar.phases import END, Phase
from sidecar.policy.host import How
from sidecar.settings.schema import PolicySettings, Settings
from sidecar.settings.values import choice
from sidecar.wire.structs import read_struct
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.full_call import full_call
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.reading_replies import action_of
from sidecar.wire_form.requests import as_attached, build_init
from sidecar.wire_form.specs import spec_of

T = TypeVar("T")
_DEFAULTS = Settings()


def _await(work: Coroutine[Any, Any, T]) -> T:
    return asyncio.run_coroutine_threadsafe(work, background_loop()).result()


class LoadedPolicy:
    """A link in a harness's chain."""

    def __init__(self, folder: str | os.PathLike[str], params: Mapping[str, Any] | None) -> None:
        source = policy_folder(Path(folder))
        assert source.definition is not None
        self._params = as_attached(with_defaults(source.definition, params or {}))
        request = build_init(source.name, source.version, self._params)
        settings = PolicySettings(max_concurrent=source.definition.defaults().get("max_concurrent"))
        policy = Policy(source, source.name, settings, _DEFAULTS.timeout, source.load())
        placement = Placement(background_loop())
        self._run = partial(placement.run, policy)
        self._instance = Instance(policy, spec_of(request))
        self._lifecycle = Lifecycle(
            _DEFAULTS.init_timeout, _DEFAULTS.grace, None, placement.thread_of, placement.loop_of
        )
        self._closed = False
        try:
            _await(self._lifecycle.open(self._instance))
        except PolicyRaised as raised:
            error = raised.error
            raise PolicyError(str(error)) if isinstance(error, CallError) else error from None
        self.target, self.phases = self._instance.target, frozenset(self._instance.hooks)
        self.takes_facts = self._instance.takes_facts

    def call_in_chain(self, phase: Phase, chunk: HookInput, traversal: "Traversal[LoadedPolicy]") -> Any:
        return self.call(phase.name, traversal.exchange, chunk, traversal)

    def call(
        self, phase: str, exchange: Exchange, chunk: HookInput, traversal: Traversal[Any] | None = None
    ) -> Any:
        hook = self._hook(phase)
        arguments = self._arguments(hook, exchange, chunk, traversal)
        return self._read(hook, exchange, arguments, self._run(hook.function, *arguments))

    def call_batch(self, phase: str, exchanges: Sequence[Exchange]) -> list[Any]:
        hook = self._hook(phase)
        if hook.batch_function is None:
            raise PolicyError(f"the policy has no {hook.phase.hook}_batch")
        handed = [self._arguments(hook, exchange, None, None) for exchange in exchanges]
        results = zip(exchanges, handed, self._run(hook.batch_function, list(handed)), strict=True)
        return [a if isinstance(a, Exception) else self._read(hook, e, given, a) for e, given, a in results]

    def end_exchange(self, metadata: dict[str, Any], how: How) -> None:
        self._run(self._instance.hooks[END.name].function, metadata, how)

    def close(self) -> None:
        was_closed, self._closed = self._closed, True
        if not was_closed and (problem := _await(self._lifecycle.close(self._instance))):
            raise PolicyError(problem)

    def _hook(self, phase: str) -> Hook:
        known = BY_NAME[choice(*BY_NAME)(phase)]
        if known.name not in self._instance.hooks:
            raise PolicyError(f"the policy has no {known.phase.hook}")
        return self._instance.hooks[known.name]

    def _arguments(
        self, hook: Hook, exchange: Exchange, chunk: HookInput, traversal: Traversal[Any] | None
    ) -> tuple[Any, ...]:
        codec = BY_NAME[hook.phase.name]
        call = full_call(codec, exchange, self._params, chunk, traversal)
        call.execution_metadata.deadline.FromSeconds(int(time.time() + _DEFAULTS.timeout))
        return codec.arguments(pb.StreamRequest.FromString(call.SerializeToString()), hook, bool)

    def _read(self, hook: Hook, exchange: Exchange, arguments: tuple[Any, ...], action: Any) -> Any:
        try:
            data = BY_NAME[hook.phase.name].result(pb.StreamRequest(request_id="test"), arguments, action)
        except CallError as error:
            raise PolicyError(str(error)) from None
        if len(data) > _DEFAULTS.max_reply_bytes:
            raise PolicyError(
                f"the reply has {len(data)} bytes, and the engine takes {_DEFAULTS.max_reply_bytes}"
            )
        reply = pb.StreamResponse.FromString(data)
        exchange.metadata.update(read_struct(reply.updated_metadata))
        return action_of(reply)
