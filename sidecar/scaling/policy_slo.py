"""One policy's SLO controller, and the measurements that show whether the SLO is held."""

from collections import deque
from time import monotonic
from typing import TYPE_CHECKING

from sidecar.calls.routes import PolicyBooks
from sidecar.control.latency.slo import SloController
from sidecar.hosting.catalog import Policy
from sidecar.hosting.instance import Hook
from sidecar.lanes.cores import usable_cores
from sidecar.settings.schema import Settings

if TYPE_CHECKING:
    from sidecar.scaling.upstream import UpstreamLane

# The observed latency covers this many calls, which puts ten of them beyond the 99th percentile.
_OBSERVED_CALLS = 1000


class PolicySlo:
    def __init__(self, policy: Policy, books: PolicyBooks, settings: Settings) -> None:
        self._settings, self._cores = settings, usable_cores()
        self.policy, self.books = policy, books
        slo_ms = policy.settings.slo_ms
        self.controller = SloController(
            slo_ms and slo_ms / 1000, None if slo_ms else policy.settings.slo_multiple
        )
        self.upstream: UpstreamLane | None = None
        self.hook: Hook | None = None  # the last one called
        self.bound_by_max_concurrent = False  # Otherwise the machine or the lane is the bottleneck.
        self.downgrades = 0  # calls that were given to the fallback policy
        self.latencies: deque[float] = deque(maxlen=_OBSERVED_CALLS)  # of calls run here
        self.arrivals: deque[float] = deque(maxlen=_OBSERVED_CALLS)

    def slo(self) -> float:
        """The SLO in seconds. The timeout stands in until a call has been timed for `slo_multiple`."""
        return self.controller.slo or self.policy.timeout

    def predicted(self) -> dict[str, float]:
        """The model's latency at the rate of the calls that `observed` covers, so the two can be compared."""
        model, arrivals = self.controller.model, self.arrivals
        if model is None or not arrivals:
            return {}
        return dict(
            zip(("mean", "p99"), model.predict(len(arrivals) / (monotonic() - arrivals[0])), strict=True)
        )

    def observed(self) -> dict[str, float]:
        times = sorted(self.latencies)
        return {"mean": sum(times) / len(times), "p99": times[len(times) * 99 // 100]} if times else {}

    def count_servers(self, hook: Hook) -> None:
        """Tells the controller how many calls make progress at once, which is the c of its M/M/c queue."""
        own = hook.policy.settings
        servers: float = self._settings.max_concurrent
        profiles = [each.profile for each in hook.learners.values()]
        if hook.lane == "process":
            servers = (own.workers or self._cores) * (own.batch_size if hook.batch_function else 1)
        elif hook.lane in ("batch", "inline"):
            servers = own.batch_size if hook.lane == "batch" else 1
        elif profile := max(
            profiles, key=lambda each: each.samples * (each.cpu + each.blocked), default=None
        ):
            if profile.samples:
                # A core keeps one call computing, and as many others as are blocked meanwhile.
                cores = self._cores if profile.is_native else 1
                servers = min(servers, cores * (1 + profile.blocked / (profile.cpu + 1e-9)))
        elif hook.lane == "async":
            # One policy may hold half of the pending calls, and async calls need no thread.
            servers = self._settings.max_pending // 2
        self.bound_by_max_concurrent = self.books.limit.places <= servers
        self.controller.servers = max(1, round(min(servers, self.books.limit.places)))
