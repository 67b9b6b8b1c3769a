"""Offloading and prediction, with real processes. The policy blocks, so that cores are not the limit."""

import contextlib
import tempfile
import time
import urllib.request
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from loadtest.contenders import Running, sidecar, started
from loadtest.go_mock import run_load
from loadtest.runner import Figures, interleave
from loadtest.scenarios import work

SERVICE_MS, SERVERS, SLO_MS = 50, 10, 150
CAPACITY = SERVERS * 1000 // SERVICE_MS
_POLICY = {"max_concurrent": SERVERS, "slo_ms": SLO_MS, "offload": True}
_SLOWDOWN = 5
# The number of replicas, and what is wrong with the first.
_TIER_CASES = {
    "no tier": (0, None),
    "two replicas": (2, None),
    "three replicas": (3, None),
    "three replicas, one killed": (3, "killed"),
    "three replicas, one slow": (3, "slow"),
}


def _metrics(server: Running) -> dict[tuple[str, ...], float]:
    """By name and label values, without the policy and the phase."""
    with urllib.request.urlopen(f"http://127.0.0.1:{server.metrics_port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    samples = [s for family in families for s in family.samples if s.labels.get("policy", "work") == "work"]
    return {
        (s.name, *(v for k, v in sorted(s.labels.items()) if k not in ("policy", "phase"))): s.value
        for s in samples
    }


def _overload(case: str, seconds: float) -> Figures:
    replicas, fault = _TIER_CASES[case]
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        folder = Path(scratch)
        members = [sidecar(work=_POLICY) for _ in range(replicas)]
        if fault == "slow":
            members[0] = replace(members[0], environment={"BENCH_SLOWDOWN": str(_SLOWDOWN)})
        tier = [stack.enter_context(started(each, folder, f"t{n}")) for n, each in enumerate(members)]
        flags = ["--upstream", ",".join(str(each.socket) for each in tier)] if tier else []
        local = stack.enter_context(started(sidecar(*flags, work=_POLICY), folder))
        start, seen = time.monotonic(), {}

        def tick() -> None:
            if fault == "killed" and time.monotonic() > start + 1 + seconds / 2:
                tier[0].process.kill()
            if "desired" not in seen and time.monotonic() > start + 0.7 + seconds:
                seen["desired"] = _metrics(local)["sidecar_desired_replicas",]

        traffic = [work("blocking", SERVICE_MS, rate=2.5 * CAPACITY)]
        report = run_load(
            f"unix://{local.socket}", traffic, ["--duration", f"{seconds}s", "--warmup", "1s"], folder, tick
        )
        metrics = _metrics(local)
    here = metrics["sidecar_calls_total", "thread", "ok"] / (seconds + 1)
    seen["returned"] = metrics["sidecar_upstream_returns_total",]
    figures = {key: report[key] for key in ("rps", "p50_ms", "p99_ms", "errors", "lost")}
    return figures | seen | {"local_percent": min(100, 100 * here / CAPACITY)}


def _tier(rounds: int, scale: float) -> dict[str, Any]:
    title = f"2.5 times the local capacity of {CAPACITY}/s: calls of {SERVICE_MS} ms, an SLO of {SLO_MS} ms"
    return {
        "title": title,
        "contenders": interleave(list(_TIER_CASES), rounds, lambda case: _overload(case, 3 * scale)),
    }


def _prediction_at(utilisation: float, seconds: float) -> Figures:
    predictions: list[dict[tuple[str, ...], float]] = []
    with tempfile.TemporaryDirectory() as scratch, started(sidecar(work=_POLICY), Path(scratch)) as server:
        start = time.monotonic()

        def tick() -> None:
            if len(predictions) < time.monotonic() - start - 2 < seconds - 1:
                predictions.append(_metrics(server))

        traffic = [work("blocking", SERVICE_MS, rate=utilisation * CAPACITY)]
        flags = ["--duration", f"{seconds}s", "--warmup", "1s", "--seed", str(time.time_ns() % 1000)]
        report = run_load(f"unix://{server.socket}", traffic, flags, Path(scratch), tick)
    figures = {key: report[key] for key in ("mean_ms", "p99_ms")}
    for statistic in ("mean", "p99"):
        values = sorted(each["sidecar_predicted_latency_seconds", statistic] for each in predictions)
        figures[f"predicted_{statistic}_ms"] = 1000 * values[len(values) // 2]
    return figures


def _prediction(rounds: int, scale: float) -> dict[str, Any]:
    cases = {
        f"{share:.0%} utilisation": partial(_prediction_at, share, max(3, 8 * scale))
        for share in (0.3, 0.6, 0.8)
    }
    title = "The sidecar's prediction beside what the client measured"
    return {"title": title, "contenders": interleave(list(cases), rounds, lambda case: cases[case]())}


RUNS = {"offload-tier": _tier, "offload-prediction": _prediction}
