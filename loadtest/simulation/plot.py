"""The study as a picture."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from loadtest.plots import plain_axis
from loadtest.simulation.scenario import PERIOD, Arrivals, Scenario
from loadtest.simulation.study import Result

_LINES = {"ours": ("sidecar", "#0072b2"), "rival": ("reactive, best at like cost", "#d55e00")}


def draw(results: Result, path: Path) -> None:
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplot_mosaic([["size", "sweep"], ["time", "time"]])
    _against_size(panels["size"], results["fleets"])
    _against_cost(panels["sweep"], results["fleets"][-1], results["without_headroom"])
    _over_time(panels["time"], results["fleets"][-1], results["seeds"][0])
    for panel in panels.values():
        plain_axis(panel.xaxis)
        plain_axis(panel.yaxis)
        panel.grid(alpha=0.3)
        panel.legend(fontsize=8, ncols=4 if panel is panels["time"] else 1)
    figure.suptitle("SIMULATION: autoscaling under bounded-Pareto bursts, with no offloading")
    figure.savefig(path, dpi=110)


def _against_size(panel: Any, fleets: list[Result]) -> None:
    sizes = [fleet["scenario"]["most_replicas"] for fleet in fleets]
    for key, (label, colour) in _LINES.items():
        panel.plot(sizes, [fleet[key]["p99"] for fleet in fleets], "o-", color=colour, label=label)
        low, high = ([end(fleet[key]["p99_by_seed"]) for fleet in fleets] for end in (min, max))
        panel.fill_between(sizes, low, high, color=colour, alpha=0.12, linewidth=0)
    panel.axhline(fleets[0]["scenario"]["slo"], color="black", linestyle=":", label="SLO")
    panel.set(xscale="log", yscale="log", xlabel="most replicas", ylabel="p99, s")
    panel.set_title("All seeds pooled; bands span single seeds")


def _against_cost(panel: Any, fleet: Result, bare: Result) -> None:
    def scatter(results: list[Result], **style: Any) -> None:
        costs = [each["replica_seconds"] / fleet["ours"]["replica_seconds"] for each in results]
        panel.scatter(costs, [each["p99"] for each in results], **style)

    scatter(fleet["sweep"], color="#999999", s=14, label="reactive, each setting")
    for key, (label, colour) in _LINES.items():
        scatter([fleet[key]], color=colour, s=50, label=label)
    scatter([bare], edgecolor=_LINES["ours"][1], facecolor="none", s=50, label="sidecar, without headroom")
    panel.set(xlabel="replica-seconds, relative to the sidecar's", ylabel="p99, s", ylim=(0, None))
    panel.set_title(f"The sweep, up to {fleet['scenario']['most_replicas']:,} replicas")


def _over_time(panel: Any, fleet: Result, seed: int) -> None:
    scenario = Scenario(**fleet["scenario"])
    arrivals, times = Arrivals(scenario, seed), range(0, scenario.seconds, PERIOD)
    calls_per_replica = PERIOD * scenario.servers / scenario.service
    load = [(arrivals.before(time + PERIOD) - arrivals.before(time)) / calls_per_replica for time in times]
    panel.fill_between(times, load, step="post", color="#cccccc", label="load, in fully busy replicas")
    panel.axvline(scenario.warm_up, color="black", linestyle=":", label="end of the warm-up")
    for key, (label, colour) in _LINES.items():
        panel.step(times, fleet[key]["replicas_in_first_run"], where="post", color=colour, label=label)
    panel.set_ylim(0, 1.15 * scenario.most_replicas)
    panel.set(xlabel="seconds", ylabel="replicas, ready or starting", title=f"The first seed, {seed}")
