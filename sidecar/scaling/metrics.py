"""The metrics of policies that have an SLO."""

import math
from collections.abc import Callable

from sidecar.control.latency.slo import desired_replicas, replicas_for_unread
from sidecar.scaling.policy_slo import PolicySlo
from sidecar.telemetry.metrics import Labels, Metrics

_BY_POLICY: list[tuple[str, str, Callable[[PolicySlo], float]]] = [
    ("slo_seconds", "The SLO, for the 99th percentile.", lambda each: each.controller.slo or math.nan),
    ("offered_rate", "Calls in the last second, diverted or not.", lambda each: each.controller.rate),
    ("downgrades_total", "Calls given to the fallback policy.", lambda each: each.downgrades),
    ("upstream_round_trip_seconds", "What going upstream adds.", lambda each: each.controller.round_trip),
    (
        "upstream_paused",
        "1 while the tier is not used.",
        lambda e: bool(e.upstream and e.upstream.breaker.is_open),
    ),
    (
        "upstream_returns_total",
        "Forwarded calls that then ran here.",
        lambda e: e.upstream.returned if e.upstream else 0,
    ),
]


def export(states: dict[str, PolicySlo], floor: float, metrics: Metrics) -> None:
    def replicas() -> float:
        """Policies that are bound by the machine share it, so their needs add up. The need of one that is
        bound by its own `max_concurrent` counts separately.
        """
        needs = [(each.controller.replicas_needed, each.bound_by_max_concurrent) for each in states.values()]
        shared = sum(need for need, alone in needs if not alone)
        unread = replicas_for_unread(metrics.unread.seconds, min(each.slo() for each in states.values()))
        return desired_replicas(max(shared, unread, *(need for need, _ in needs)), floor)

    def by_statistic(read: Callable[[PolicySlo], dict[str, float]]) -> Callable[[], dict[Labels, float]]:
        return lambda: {(n, k): v for n, each in states.items() for k, v in read(each).items()}

    labels = ("policy", "statistic")
    metrics.labelled("predicted_latency_seconds", "By the model.", labels, by_statistic(PolicySlo.predicted))
    observed = "Of the last 1,000 calls that ran here."
    metrics.labelled("observed_latency_seconds", observed, labels, by_statistic(PolicySlo.observed))
    metrics.gauge("desired_replicas", "Replicas for the load offered here, not rounded.", replicas)
    for name, meaning, read in _BY_POLICY:
        metrics.by_policy(name, meaning, states.items, read)
