"""The comparison: ours at one fixed setting, against the reactive autoscaler's best setting in hindsight."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from loadtest.simulation import latencies
from loadtest.simulation.autoscalers import Autoscaler, Predictive, Reactive
from loadtest.simulation.run import simulate
from loadtest.simulation.scenario import Scenario
from sidecar.lanes.cores import usable_cores

Result = dict[str, Any]

FLEETS = (10, 100, 1000)
SEEDS = range(200, 206)  # none of which served to choose our setting or the sweep's range
OURS = Predictive(floor=0.7, stabilisation=60)
# An idle replica has a p99 of 251 ms and a mean of 100 ms. Targets far above those let the fleet shrink into
# overload, and are both slower and dearer.
_TARGETS = {"p99": (0.26, 0.27, 0.275, 0.28, 0.29, 0.32), "mean": (0.11, 0.115, 0.13)}
SWEEP = [
    Reactive(statistic, target, stabilisation)
    for statistic, targets in _TARGETS.items()
    for target in targets
    for stabilisation in (0, 15, 60, 300)
]
MOST_COST, LEAST_GAIN = 1.1, 0.25


def measure(scenario: Scenario, autoscaler: Autoscaler, seeds: Sequence[int]) -> Result:
    runs = [simulate(scenario, autoscaler, seed) for seed in seeds]
    calls = np.sum([run.histogram for run in runs], axis=0)
    return {
        "setting": str(autoscaler),
        "p99": latencies.p99(calls),
        "p99_by_seed": [latencies.p99(run.histogram) for run in runs],
        "over_slo": latencies.share_above(calls, scenario.slo),
        "replica_seconds": sum(run.replica_seconds for run in runs) / len(runs),
        "replicas_in_first_run": runs[0].replicas,
    }


def compare(ours: Result, sweep: list[Result]) -> Result:
    """The rival is the fastest setting that costs at most a tenth more than ours, or else the cheapest."""
    costs = [each["replica_seconds"] for each in sweep]
    budget = max(MOST_COST * ours["replica_seconds"], min(costs))
    ranked = sorted(sweep, key=lambda each: (each["p99"], each["replica_seconds"]))
    rival = next(each for each in ranked if each["replica_seconds"] <= budget)
    gain, cost = 1 - ours["p99"] / rival["p99"], ours["replica_seconds"] / rival["replica_seconds"]
    return {
        "ours": ours,
        "rival": rival,
        "fastest_at_any_cost": ranked[0],
        "gain": gain,
        "cost": cost,
        "meets_target": gain >= LEAST_GAIN and cost <= MOST_COST,
        "sweep": sweep,
    }


def study(scenarios: Sequence[Scenario], seeds: Sequence[int]) -> Result:
    with ProcessPoolExecutor(usable_cores()) as pool:
        # This shows how much of the gain is the room above the floor, and how much the metric alone.
        bare = pool.submit(measure, scenarios[-1], replace(OURS, floor=1.0), seeds)
        jobs = [pool.map(partial(measure, each, seeds=seeds), [OURS, *SWEEP]) for each in scenarios]
        fleets = [
            {"scenario": asdict(scenario), **compare(next(results), list(results))}
            for scenario, results in zip(scenarios, jobs, strict=True)
        ]
    return {"kind": "simulation", "seeds": list(seeds), "fleets": fleets, "without_headroom": bare.result()}
