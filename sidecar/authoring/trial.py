"""Runs calls through a real sidecar in this process, with memory in place of the socket."""

import asyncio
import dataclasses
import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sidecar.chain.synchronous import PolicyError
from sidecar.chain.traversal import HookInput, Traversal
from sidecar.control.profile import Profile
from sidecar.engine.receipts import Receipts
from sidecar.errors import UserError, describe
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.discovery import links
from sidecar.hosting.discovery.sources import Source
from sidecar.hosting.instance import Hook
from sidecar.hosting.placement import Placement, background_loop
from sidecar.lanes.inline.pace import Pace
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.setup import start_lanes
from sidecar.phases import END, Phase
from sidecar.policy.host import How
from sidecar.server import Sidecar
from sidecar.settings.schema import Settings
from sidecar.telemetry.logs import Stack
from sidecar.telemetry.metrics import Metrics
from sidecar.transport.backlog import Backlog
from sidecar.transport.interface import Status
from sidecar.wire.structs import read_struct
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.full_call import full_call
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.plain import plain
from sidecar.wire_form.reading_replies import action_of

# These rules of thumb only word the advice that `try` prints. A server chooses lanes by its own measurements.
# A wait shorter than half a millisecond may be the operating system's scheduling rather than I/O.
_BLOCKS_SECONDS = 0.0005
# An inline hook delays every other call, so it should take less than a millisecond of CPU.
_INLINE_SECONDS = 0.001
# Ten milliseconds is two of Python's GIL switch intervals, so other threads wait noticeably for such a hook.
_HEAVY_SECONDS = 0.01
_PROCESS_ADVICE = ("process", "it computes for long")


@dataclass
class Step:
    """One hook call: how long it took, which lane would suit it and why, and what it replied."""

    policy: str
    phase: str
    ms: float
    lane: str
    why: str
    reply: Any


class _Reply:
    """Stands in for a transport's response stream, and keeps the one message sent on it."""

    unsent = set_aside = 0

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.message: asyncio.Future[bytes] = loop.create_future()

    def send(self, message: bytes) -> None:
        self.message.set_result(message)

    send_behind = send

    def metadata(self, name: str) -> None:
        return None

    def pause_receiving(self) -> None:
        pass

    def resume_receiving(self) -> None:
        pass

    def finish(self, status: Status = Status.OK, detail: str = "") -> None:
        pass


class _LastPlace(logging.Handler):
    """Keeps where a policy's last exception was raised, in place of logging the sidecar's own lines."""

    def __init__(self, roots: Iterable[Path]) -> None:
        super().__init__()
        self.roots, self.place = [links.absolute(root) for root in roots], ""

    def emit(self, record: logging.LogRecord) -> None:
        stack = getattr(record, "stack", None)
        for file, line, _, _ in stack.places if isinstance(stack, Stack) else ():
            for root in filter(Path(file).is_relative_to, self.roots):
                folder = root.parent if len(self.roots) > 1 else root
                self.place = f"{Path(file).relative_to(folder)}:{line}: "


def _settings_for_a_trial(source: Source) -> dict[str, Any]:
    # The pool measures each call. Errors are shown, rather than replaced by a fallback.
    settings: dict[str, Any] = {"lane": "thread", "on_error": "error", "fallback": None}
    # A server calls a batch form in place of its hook, except in the inline lane. A trial must do the same.
    if source.definition and source.definition.defaults().get("lane") == "inline":
        settings["batch_size"] = 1
    return settings


class LocalSidecar:
    """A sidecar for these policies, which are given with their folders. `steps` records each call."""

    def __init__(self, roots: Sequence[tuple[Source, Path]], timeout: float) -> None:
        self.steps: list[Step] = []
        self.last = _LastPlace(root for _, root in roots)
        logger = logging.getLogger("sidecar")
        logger.handlers, logger.propagate = [self.last], False
        chosen = {source.name: _settings_for_a_trial(source) for source, _ in roots}
        settings = dataclasses.replace(Settings(), timeout=timeout, policies=chosen)
        catalog = Catalog(settings, [source for source, _ in roots])
        for policy in catalog.policies:
            policy.factory = policy.source.load()
        self.loop, self.placement = asyncio.new_event_loop(), Placement(background_loop())

        async def start() -> Sidecar:
            metrics = Metrics()
            # No call goes inline, so the loop needs no threads of its own.
            takeover = TakeoverLoop(self.loop)
            backlog = Backlog(self.loop)
            lanes = await start_lanes(
                settings, catalog, takeover, self.placement, Pace(self.loop, backlog), metrics
            )
            return Sidecar(settings, catalog, lanes, Receipts(None), metrics, backlog)

        self._sidecar = self.loop.run_until_complete(start())
        self.streams = self._sidecar.streams

    def close(self) -> None:
        self.loop.run_until_complete(self._sidecar.close())


class Trial:
    """One instance in a local sidecar. It is a chain's link. A factory that fails raises UserError."""

    def __init__(self, sidecar: LocalSidecar, request: pb.InitPolicyRequest) -> None:
        self._sidecar, self._loop, self._last = sidecar, sidecar.loop, sidecar.last
        self._name, self._params = request.policy_name, read_struct(request.params)
        self._last.place = ""
        self.description = self._loop.run_until_complete(sidecar.streams.ids.init(request))
        if not self.description.success:
            raise UserError(f"{self._last.place}{self.description.error_message}")
        instance = sidecar.streams.ids.by_id[self.description.instance_id]
        self._hooks, self.takes_facts = instance.hooks, instance.takes_facts
        self.phases = frozenset(self._hooks)

    def call(self, phase: Phase, chunk: HookInput, traversal: "Traversal[Trial]") -> Any:
        """Calls one hook and returns its action. An error reply raises PolicyError."""
        codec, exchange = BY_NAME[phase.name], traversal.exchange
        request = full_call(codec, exchange, self._params, chunk, traversal)
        request.instance_id = self.description.instance_id
        responses = _Reply(self._loop)
        handler = self._sidecar.streams.open(responses, None)
        self._loop.call_soon(handler.receive, request.SerializeToString())
        started = time.monotonic()
        reply = pb.StreamResponse.FromString(self._loop.run_until_complete(responses.message))
        elapsed = time.monotonic() - started
        handler.closed()
        if reply.HasField("error"):
            raise PolicyError(
                f"{self._last.place}{codec.phase.hook}: {reply.error.message} ({reply.error.error_type})"
            )
        hook = self._hooks[phase.name]
        payload = plain(getattr(reply, codec.reply))
        step = Step(self._name, phase.name, round(1000 * elapsed, 3), *_suitable_lane(hook), payload)
        self._sidecar.steps.append(step)
        exchange.metadata.update(read_struct(reply.updated_metadata))
        return action_of(reply)

    def end_exchange(self, metadata: dict[str, Any], how: How) -> None:
        """The engine's messages have no such call, so this goes straight to the hook."""
        hook = self._hooks[END.name]
        try:
            self._sidecar.placement.run(hook.policy, hook.function, metadata, how)
        except Exception as error:
            raise PolicyError(f"{END.hook}: {describe(error)}") from None


def _suitable_lane(hook: Hook) -> tuple[str, str]:
    """Returns the lane that the calls so far suggest, and the reason."""
    profile = max((each.profile for each in hook.learners.values()), key=lambda p: p.samples, default=None)
    if hook.lane == "dedicated":
        return "thread", "its max_concurrent is 1"
    if hook.lane == "batch":
        return _PROCESS_ADVICE if _is_heavy(hook.batch_profile) else ("batch", "it has a batch form")
    if profile is None:
        return "async", "it is an async def"
    if profile.blocked > max(_BLOCKS_SECONDS, profile.cpu / 3):
        return "thread", "it blocks"
    if profile.cpu < _INLINE_SECONDS:
        return "inline", "it is short and does not block"
    return _PROCESS_ADVICE if _is_heavy(profile) else ("thread", "it computes for too long to run inline")


def _is_heavy(profile: Profile) -> bool:
    return profile.cpu > _HEAVY_SECONDS and not profile.is_native
