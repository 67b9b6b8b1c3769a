"""Policies that have an SLO: feeds their controllers, and diverts calls that would miss it."""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING

from sidecar.calls.call import Call
from sidecar.calls.routes import PolicyBooks
from sidecar.control.latency.slo import TICK_SECONDS
from sidecar.errors import CallError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.instance import Hook
from sidecar.hosting.store import InstanceStore
from sidecar.scaling.metrics import export
from sidecar.scaling.policy_slo import PolicySlo
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import NO_LANE, LaneLabel, Metrics
from sidecar.transport.tls import tls_from

if TYPE_CHECKING:
    from sidecar.scaling.upstream import UpstreamLane


class SloRouter:
    """The scheduler's `SloKeeper`. Only the loop uses it."""

    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        instances: InstanceStore,
        books: dict[str, PolicyBooks],
        metrics: Metrics,
    ) -> None:
        with_slo = [p for p in catalog.policies if p.settings.slo_ms or p.settings.slo_multiple]
        self.by_name = {policy.name: PolicySlo(policy, books[policy.name], settings) for policy in with_slo}
        self._settings, self._instances = settings, instances
        if self.by_name:
            export(self.by_name, settings.scale_in_below, metrics)
            self._tick(monotonic())

    def connect(self, method: str, run_here: Callable[[Call], None]) -> None:
        """Connects to the upstream tier, if one is set. `run_here` gets the calls that it fails to run."""
        settings = self._settings
        if settings.upstream is None:
            return
        from sidecar.scaling.tier import Tier
        from sidecar.scaling.upstream import UpstreamLane  # it imports gRPC, which h2 alone does without

        tls = tls_from(settings.upstream_cert, settings.upstream_key, settings.upstream_ca)
        offloading = [each for each in self.by_name.values() if each.policy.settings.offload]
        longest = max((each.policy.timeout for each in offloading), default=0.0)
        tier = Tier(settings.upstream, tls, method, longest)
        for state in offloading:
            state.upstream = UpstreamLane(tier, state.slo, run_here, state.controller.tier_replied)

    def divert(self, call: Call) -> "UpstreamLane | None":
        """Counts an arrival. A call that would be late gets the upstream lane, or the fallback's hook."""
        state = self.by_name.get(call.hook.policy.name)
        if state is None:
            return None
        controller, upstream = state.controller, state.upstream
        controller.arrived()
        if state.hook is None:
            state.count_servers(call.hook)
        state.hook = call.hook
        # An exchange's state is in this instance, so no other could go on with it.
        if not controller.would_miss(state.books.pending_here) or call.hook.instance.keeps_state:
            return None
        if upstream is not None and upstream.takes(call):
            return upstream
        fallback = self._fallback_for(call.hook)
        if fallback is not None:
            call.hook = fallback
            state.downgrades += 1
        return None

    def finished(self, call: Call, lane: LaneLabel, started: float, finished: float) -> None:
        state = self.by_name.get(call.hook.policy.name)
        if state is not None and lane not in ("upstream", NO_LANE) and finished > started:
            state.controller.ran(finished - started)
            state.arrivals.append(call.arrived)
            state.latencies.append(monotonic() - call.arrived)

    def _fallback_for(self, hook: Hook) -> Hook | None:
        """The fallback policy's hook, or None if its instance is opening, has failed or lacks that hook."""
        fallback = hook.policy.settings.fallback
        if fallback is None:
            return None
        name, _, version = fallback.partition(":")
        try:
            instance = self._instances.like(hook.instance, name, version or "v1")
        except CallError:
            return None
        # One that keeps state would get a single call of an exchange, and never its end.
        is_usable = not (instance.opening or instance.failure or instance.keeps_state)
        return instance.hooks.get(hook.phase.name) if is_usable else None

    def _tick(self, due: float) -> None:
        for state in self.by_name.values():
            if state.hook is not None:
                state.count_servers(state.hook)
            state.controller.tick()
        due = max(due + TICK_SECONDS, monotonic())
        asyncio.get_running_loop().call_later(due - monotonic(), self._tick, due)
