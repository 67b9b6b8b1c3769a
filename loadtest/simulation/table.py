"""The study as Markdown."""

from loadtest.simulation.study import LEAST_GAIN, MOST_COST, Result


def markdown(results: Result) -> str:
    fleets, seeds = results["fleets"], results["seeds"]
    scenario = fleets[-1]["scenario"]
    sizes = [f"{fleet['scenario']['most_replicas']:,}" for fleet in fleets]
    method = (
        f"These figures are simulated; no cluster was measured. Each pools seeds {seeds[0]} to {seeds[-1]}, "
        f"of {scenario['seconds']:,} s each, less {scenario['warm_up']} s of warm-up. "
        f"Up to {scenario['exact_replicas']} replicas are simulated "
        "call by call, and stand for the others of their age. Nothing is offloaded, shed or timed out. "
        f"The rival is the fastest reactive setting that costs up to {MOST_COST}x ours, picked on these "
        f"same seeds. The target is a p99 {LEAST_GAIN:.0%} below the rival's at up to {MOST_COST}x its cost."
    )
    verdicts = [[size, *_verdict(fleet)] for size, fleet in zip(sizes, fleets, strict=True)]
    names = {"ours": "ours", "rival": "rival", "fastest_at_any_cost": "reactive, at any cost"}
    details = [
        [size, name, *_figures(fleet[key])]
        for size, fleet in zip(sizes, fleets, strict=True)
        for key, name in names.items()
    ] + [[sizes[-1], "ours, without headroom", *_figures(results["without_headroom"])]]
    sweep = [
        [row[0]["setting"], *(f"{each['p99']:.2f} s, {each['replica_seconds']:,.0f}" for each in row)]
        for row in zip(*(fleet["sweep"] for fleet in fleets), strict=True)
    ]
    over_slo = f"calls over {scenario['slo'] * 1000:g} ms"
    parts = [
        "# Autoscaling under bursts: a simulation",
        method,
        _table(["most replicas", "our p99 is lower by", "our cost", "seeds won", "target"], verdicts),
        _table(["most replicas", "autoscaler", "setting", "p99, s", over_slo, "replica-seconds"], details),
        "## The reactive sweep: p99 and replica-seconds",
        _table(["latency target, scale-down window", *(f"up to {size}" for size in sizes)], sweep),
    ]
    return "\n\n".join(parts) + "\n"


def _verdict(fleet: Result) -> list[str]:
    pairs = zip(fleet["ours"]["p99_by_seed"], fleet["rival"]["p99_by_seed"], strict=True)
    wins = [ours < rival for ours, rival in pairs]
    verdict = "met" if fleet["meets_target"] else "missed"
    return [f"{fleet['gain']:.0%}", f"{fleet['cost']:.2f}x", f"{sum(wins)} of {len(wins)}", verdict]


def _figures(result: Result) -> list[str]:
    p99 = f"{result['p99']:.2f} (seeds: {min(result['p99_by_seed']):.2f} to {max(result['p99_by_seed']):.2f})"
    return [result["setting"], p99, f"{result['over_slo']:.1%}", f"{result['replica_seconds']:,.0f}"]


def _table(titles: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [titles, ["---"] * len(titles), *rows])
