"""Measures what survives overload: goodput, a modest route beside a flood, and the cost of stock's contract.

Every run has a fresh server, and all calls share one stream, as the engine's do. Run nothing else meanwhile.
"""

import argparse
import fnmatch
import json
import math
import shlex
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from loadtest import report
from loadtest.contenders import Contender, sidecar, started
from loadtest.go_mock import run_load
from loadtest.runner import Figures, interleave
from loadtest.scenarios import Traffic, headers, work

_CONTRACTS = ("stock", "adaptive")
_MULTIPLES = (1.5, 3, 10)
# The engine's own 30 s would need a flood of minutes before any call was late.
_TIMEOUT_SECONDS = 0.5
# A flood is measured once it has lasted for longer than its calls may wait.
_WARMUP_SECONDS = 0.7
_FLOOD_SECONDS = 1.5
# Latency should be normal two seconds after a flood, so it is watched for longer than that.
_AFTERMATH_SECONDS = 2.5
# A route is unharmed while it loses no call and its p99 is within this many times what it is alone.
_HARMLESS_FACTOR = 5
_MODEST_RATE = 200
# The flooded hook beside a modest route. It is quick enough to run inline, at under 2,000 calls a second.
_QUICK_MS = 0.5
_FLOOD_RATE = 6000
_RISING_RATES = (2500, 4000, 6000, 9000, 13_000, 20_000, 30_000, 45_000, 65_000)
# go-mock's timelines have this many steps a second.
_STEPS = 10

Load = Callable[[Sequence[Traffic], float, float], dict[str, Any]]


@dataclass(frozen=True)
class Hook:
    words: str
    kind: str
    ms: float
    callers: int  # enough to keep it busy
    settings: dict[str, Any]


_HOOKS = {
    # Without a limit, the adaptive pool would grow with the flood, and the policy would have no capacity.
    "waits": Hook("waits 20 ms, four at a time", "blocking", 20, 16, {"max_concurrent": 4}),
    "computes": Hook("computes for 5 ms", "python", 5, 8, {}),
}


def _server(name: str, **policies: dict[str, Any]) -> Contender:
    transport, contract = name.split(", ")[:2]
    return sidecar("--transport", transport, "--contract", contract, **policies)


def _on_fresh(contender: Contender, measure: Callable[[Load], Figures]) -> Figures:
    with tempfile.TemporaryDirectory() as scratch, started(contender, Path(scratch)) as server:

        def load(traffic: Sequence[Traffic], warmup: float, seconds: float) -> dict[str, Any]:
            flags = ["--warmup", f"{warmup}s", "--duration", f"{seconds}s", "--cancel-grace", "30s"]
            flags += ["--allow-errors", "overloaded,timeout,client_timeout,client_overflow"]
            found = run_load(f"unix://{server.socket}", traffic, flags, Path(scratch), lambda: None)
            return dict(found["classes"])

        return measure(load)


def seconds_until_normal(slowest_ms: Sequence[float], normal_ms: float) -> float:
    """The end of the last step with a slow or failed call, or infinity if that is the very last step."""
    last = max((step + 1 for step, ms in enumerate(slowest_ms) if ms > normal_ms), default=0)
    return math.inf if last == len(slowest_ms) else last / _STEPS


def _goodput(hook: Hook, recovers: bool, load: Load) -> Figures:
    calls = partial(work, hook.kind, hook.ms, timeout=f"{_TIMEOUT_SECONDS}s")
    capacity = load([calls(callers=hook.callers)], 0.4, 1)["slow"]["rps"]
    figures = {"capacity": capacity}
    for multiple in _MULTIPLES:
        # The queue of a mild overload takes longer to fill.
        warmup = max(_WARMUP_SECONDS, _TIMEOUT_SECONDS / (multiple - 1))
        end = f"{warmup + _FLOOD_SECONDS}s"
        traffic, seconds = [calls(rate=multiple * capacity, until=end)], _FLOOD_SECONDS
        watched = recovers and multiple == _MULTIPLES[-1]
        if watched:
            traffic.append(calls(name="after", rate=capacity / 4, arrivals="uniform", **{"from": end}))
            seconds += _AFTERMATH_SECONDS
        found, steps = load(traffic, warmup, seconds), round(_FLOOD_SECONDS * _STEPS)
        answered = sum(found["slow"]["timeline"][:steps])
        figures[f"goodput_{multiple}"] = 100 * answered / _FLOOD_SECONDS / capacity
        if watched:
            after = found["after"]["slowest_ms"][steps:]
            figures["recovery_s"] = seconds_until_normal(after, _HARMLESS_FACTOR * hook.ms)
    return figures


def goodput(hook: Hook, arguments: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    def run(name: str) -> Figures:
        return _on_fresh(_server(name, work=hook.settings), partial(_goodput, hook, "adaptive" in name))

    title = f"Goodput as a share of capacity, for a hook that {hook.words}"
    return title, interleave(_names(arguments), arguments.rounds, run)


def _modest(same_policy: bool) -> Traffic:
    load = {"name": "modest", "route": "modest", "rate": _MODEST_RATE, "timeout": "1s"}
    return work("python", 0, **load) if same_policy else headers(**load)


def _alone(modest: Traffic, load: Load) -> float:
    """The modest route's p99. The flood's hook is warmed first, as it would be on a running gateway."""
    load([work("python", _QUICK_MS, route="flooded", callers=4)], 0, 0.3)
    return float(load([modest], 0.3, _FLOOD_SECONDS)["modest"]["p99_ms"])


def _beside(modest: Traffic, rate: float, alone_ms: float, load: Load) -> Figures:
    flood = work("python", _QUICK_MS, route="flooded", rate=rate, timeout=f"{_TIMEOUT_SECONDS}s")
    found = load([modest, flood], _WARMUP_SECONDS, _FLOOD_SECONDS)
    return {
        "flood_rate": rate,
        "flood_rps": found["slow"]["rps"],
        "modest_lost": found["modest"]["total_errors"],
        "alone_p99_ms": alone_ms,
        "p99_ms": found["modest"]["p99_ms"],
        "times_alone": found["modest"]["p99_ms"] / alone_ms,
    }


def beside(same_policy: bool, arguments: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    modest = _modest(same_policy)

    def measure(load: Load) -> Figures:
        return _beside(modest, _FLOOD_RATE, _alone(modest, load), load)

    whose = "the same" if same_policy else "another"
    title = f"{_MODEST_RATE} calls/s beside a flood on a {_QUICK_MS} ms hook of {whose} policy"
    return title, interleave(
        _names(arguments), arguments.rounds, lambda name: _on_fresh(_server(name), measure)
    )


def _highest_rates(load: Load) -> Figures:
    modest = _modest(same_policy=False)
    alone_ms = _alone(modest, load)
    figures = {"alone_p99_ms": alone_ms, "harmless_rate": 0.0, "lossless_rate": 0.0, "lossless_p99_ms": 0.0}
    for rate in _RISING_RATES:
        found = _beside(modest, rate, alone_ms, load)
        # A backlog that grows would lose calls in a longer run, so that counts as a loss too.
        if found["modest_lost"] or found["p99_ms"] > 100:
            break
        figures |= {"lossless_rate": rate, "lossless_p99_ms": found["p99_ms"]}
        if found["times_alone"] <= _HARMLESS_FACTOR:
            figures["harmless_rate"] = rate
    return figures


def refusals(arguments: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    names = [f"{transport}, adaptive" for transport in arguments.transports]
    title = "The fastest flood that is read and refused, beside a modest route of another policy"
    return title, interleave(names, arguments.rounds, lambda name: _on_fresh(_server(name), _highest_rates))


def _header_calls(load: Load) -> Figures:
    rate = load([headers(callers=200)], 0.5, 2)["fast"]["rps"]
    mixed = load([headers(rate=500), work("blocking", 50, callers=50)], 0.5, 2)
    return {"rps": rate, "beside_slow_p99_ms": mixed["fast"]["p99_ms"]}


def header_calls(arguments: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    servers = {}
    for transport in arguments.transports:
        servers[f"{transport}, stock"] = _server(f"{transport}, stock")
        if arguments.baseline_command:
            command = [*shlex.split(arguments.baseline_command), "--transport", transport]
            servers[f"{transport}, baseline"] = Contender(command, {})
    rows = interleave(list(servers), arguments.rounds, lambda name: _on_fresh(servers[name], _header_calls))
    for transport in arguments.transports if arguments.baseline_command else ():
        ours, theirs = (rows[f"{transport}, {each}"] for each in ("stock", "baseline"))
        share = 100 * ours["rps"]["median"] / theirs["rps"]["median"]
        ours["share_of_baseline"] = dict.fromkeys(("median", "min", "max"), share)
    return "Header calls under stock's contract: 200 callers, then 500/s beside 50 slow callers", rows


SCENARIOS: dict[str, Callable[[argparse.Namespace], tuple[str, dict[str, Any]]]] = {
    **{f"goodput-{name}": partial(goodput, hook) for name, hook in _HOOKS.items()},
    "beside-same": partial(beside, True),
    "beside-other": partial(beside, False),
    "refusals": refusals,
    "headers": header_calls,
}


def _names(arguments: argparse.Namespace) -> list[str]:
    return [f"{each}, {contract}" for each in arguments.transports for contract in arguments.contracts]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.overload", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"Of {', '.join(SCENARIOS)}; * matches. By default all.")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--transports", nargs="+", choices=("grpc", "h2"), default=("grpc", "h2"))
    parser.add_argument("--contracts", nargs="+", choices=_CONTRACTS, default=_CONTRACTS)
    parser.add_argument("--baseline-command", help="An earlier release's `policy-sidecar`, for `headers`.")
    parser.add_argument("--out", type=Path, default=Path(".run/overload.json"), help="Gets the figures.")
    arguments = parser.parse_args()
    if unknown := [each for each in arguments.only if not fnmatch.filter(SCENARIOS, each)]:
        parser.error(f"no scenario matches {unknown[0]}")
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    results = {}
    for name, scenario in SCENARIOS.items():
        if any(fnmatch.fnmatch(name, each) for each in arguments.only or ["*"]):
            title, rows = scenario(arguments)
            results[name] = {"title": title, "rounds": arguments.rounds, "contenders": rows}
            print(report.table(results[name], ""), flush=True)
            arguments.out.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
