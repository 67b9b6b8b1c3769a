"""Turns two scrapes of the metrics into the table and the advice that `top` shows."""

import math
from collections import Counter
from collections.abc import Iterator

from prometheus_client.parser import text_string_to_metric_families

from sidecar.telemetry.logs import escaped

Key = tuple[str, frozenset[tuple[str, str]]]
_HEADINGS = ("POLICY", "CALLS/S", "P50", "P99", "WAIT P99", "ERRORS/S", "LANE", "QUEUE")
# These two were chosen by hand. With this share of the most threads busy, we advise raising the cap.
_NEAR_CAP_SHARE = 0.75
# Above this value of the `pressure` metric, we call the loop saturated.
_SATURATED_PRESSURE = 9


def parse(page: str) -> dict[Key, float]:
    samples = (sample for family in text_string_to_metric_families(page) for sample in family.samples)
    return {(s.name.removeprefix("sidecar_"), frozenset(s.labels.items())): s.value for s in samples}


class Overview:
    def __init__(self, earlier: dict[Key, float], now: dict[Key, float], seconds: float) -> None:
        self._values: dict[str, list[tuple[dict[str, str], float]]] = {}
        for key, value in now.items():
            name, labels = key
            if name.endswith(("_total", "_bucket")):
                before = earlier.get(key, 0.0)
                value = (value - before if value >= before else value) / seconds  # less after a restart
            self._values.setdefault(name, []).append((dict(labels), value))

    def by(self, label: str, name: str, **wanted: str) -> Counter[str]:
        """A gauge, or a counter's rate, summed by one label."""
        sums: Counter[str] = Counter()
        for labels, value in self._values.get(name, ()):
            if wanted.items() <= labels.items():
                sums[labels.get(label, "")] += value  # type: ignore[assignment]
        return sums

    def total(self, name: str, **wanted: str) -> float:
        return sum(self.by("", name, **wanted).values())

    def quantile(self, name: str, share: float, policy: str) -> float | None:
        buckets = sorted(
            (float(le), count) for le, count in self.by("le", f"{name}_bucket", policy=policy).items()
        )
        low, below = 0.0, 0.0
        for high, count in buckets:
            if count and count >= share * buckets[-1][1]:
                inside = (share * buckets[-1][1] - below) / (count - below)
                return low if high == math.inf else low + (high - low) * inside
            low, below = high, count
        return None

    def lines(self) -> list[str]:
        rates = self.by("policy", "calls_total")
        policies = sorted(
            {*rates, *self.by("policy", "calls_in_flight")}, key=lambda name: (-rates[name], name)
        )
        rows = [_HEADINGS, *map(self._row, policies)]
        widths = [max(len(row[column]) for row in rows) for column in range(len(_HEADINGS))]
        table = [
            "  ".join(
                c.ljust(w) if h in ("POLICY", "LANE") else c.rjust(w)
                for c, w, h in zip(row, widths, _HEADINGS, strict=True)
            )
            for row in rows
        ]
        busy, threads = self.total("pool_busy_threads"), self.total("pool_threads")
        beta = self.by("kind", "pool_beta")
        pool = f"pool: {busy:.0f} of {threads:.0f} threads busy, "
        pool += f"β {beta['corrected']:.2f} (raw {beta['raw']:.2f})"
        pool += f"   loop pressure: {self.total('pressure'):.1f}"
        advice = [f"advice: {line}" for line in self._advice(policies)]
        return [pool, *advice, "", *table]

    def _queue(self, policy: str) -> float:
        return sum(
            self.total(name, policy=policy)
            for name in ("pool_queue_depth", "calls_at_limit", "calls_awaiting_worker", "worker_queue_depth")
        )

    def _row(self, policy: str) -> tuple[str, ...]:
        outcomes, lanes = (
            self.by("outcome", "calls_total", policy=policy),
            self.by("lane", "calls_total", policy=policy),
        )
        rate = sum(outcomes.values())
        used = [lane for lane, count in lanes.most_common(2) if count > rate / 20 and lane != "none"]
        times = [("run_seconds", 0.5), ("run_seconds", 0.99), ("queue_seconds", 0.99)]
        return (
            escaped(policy)[:24],
            f"{rate:,.0f}",
            *(_duration(self.quantile(name, share, policy)) for name, share in times),
            f"{rate - outcomes['ok']:,.0f}",
            "+".join(used) or "-",
            f"{self._queue(policy):.0f}",
        )

    def _advice(self, policies: list[str]) -> Iterator[str]:
        near_cap = self.total("pool_busy_threads") >= _NEAR_CAP_SHARE * self.total("pool_max_threads")
        for policy in policies:
            waits, name = self.total("pool_queue_depth", policy=policy), escaped(policy)
            if self.total("worker_crash_loop", policy=policy):
                yield f"{name}'s workers keep crashing; the log says how"
            elif self.total("loop_holds_total", policy=policy):
                yield f"{name} holds the loop; use asyncio.to_thread, or a sync hook"
            elif self.total("calls_at_limit", policy=policy):
                yield f"{name} waits on its own max_concurrent; raise it, or offload"
            elif self.total("pool_waiting_for_gil", policy=policy):
                yield f"{name} is bound by the GIL; set lane: process"
            elif self.total("calls_awaiting_worker", policy=policy):
                gain = _duration(self.total("adaptive_gain_seconds", policy=policy))
                yield f"{name} waits for stock's shared threads; contract: adaptive would save {gain} a call"
            elif waits and near_cap:
                yield f"{name} waits for threads; raise --max-concurrent"
            elif self.total("calls_total", policy=policy, outcome="overloaded"):
                yield f"{name} sheds calls; give it more capacity, or raise max_pending"
        if self.total("pressure") > _SATURATED_PRESSURE and self.total("info", transport="grpc"):
            yield "the loop is saturated; --transport h2 carries about three times as much"


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return (
        f"{seconds * 1e6:.0f}µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g}ms"
        if seconds < 1
        else f"{seconds:.3g}s"
    )
