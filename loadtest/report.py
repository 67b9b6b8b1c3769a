"""Results as Markdown tables."""

from collections.abc import Mapping
from typing import Any

from loadtest.contenders import PEER

# In the order of the columns. True where the spread is shown too.
_COLUMNS = {
    "rps": ("calls/s", True),
    "share_of_baseline": ("% of baseline", False),
    "beside_slow_p99_ms": ("p99 ms beside slow callers", True),
    "capacity": ("capacity, calls/s", False),
    "goodput_1.5": ("% at 1.5 times", True),
    "goodput_3": ("% at 3 times", True),
    "goodput_10": ("% at 10 times", True),
    "recovery_s": ("s until normal", True),
    "flood_rate": ("flood, calls/s", False),
    "flood_rps": ("of them served", False),
    "modest_lost": ("modest calls lost", True),
    "alone_p99_ms": ("p99 ms alone", False),
    "harmless_rate": ("calls/s with p99 within 5 times", True),
    "lossless_rate": ("calls/s with no loss", True),
    "lossless_p99_ms": ("p99 ms there", False),
    "p50_ms": ("p50 ms", False),
    "mean_ms": ("mean ms", False),
    "predicted_mean_ms": ("predicted", False),
    "p99_ms": ("p99 ms", True),
    "times_alone": ("times alone", True),
    "predicted_p99_ms": ("predicted", False),
    "max_ms": ("max ms", True),
    "errors": ("errors", False),
    "ramp_s": ("s to 90%", True),
    "other_rps": ("slow calls/s", False),
    "other_p99_ms": ("their p99 ms", False),
    "other_max_ms": ("their max ms", False),
    "other_total_errors": ("of them failed", True),
    "us_per_event": ("µs an event", True),
    "events_held": ("events held", False),
    "ms_100kb": ("ms at 100 KB", False),
    "ms_1mb": ("ms at 1 MB", False),
    "growth": ("growth", True),
    "cpu_us_per_call": ("CPU µs/call", False),
    "peak_mb": ("peak MiB", False),
    "worker_mb": ("MiB a worker", False),
    "lost": ("unanswered", False),
    "local_percent": ("local lane busy %", False),
    "desired": ("desired replicas", False),
    "threads": ("threads", False),
    "added_mb": ("MiB added", False),
    "instructions": ("instructions", False),
    "share_of_best": ("% of best fixed", False),
    "share_of_best_pinned": ("% of our pool's best", False),
    "steal_percent": ("steal %", False),
}


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(result: Mapping[str, Any], peer_name: str) -> str:
    rows = result["contenders"]
    columns = {key: form for key, form in _COLUMNS.items() if any(key in row for row in rows.values())}
    if "lost" not in columns:  # elsewhere an error fails the run
        columns.pop("errors", None)
    lines = [["server", *(title for title, _ in columns.values())], ["---", *["--:"] * len(columns)]]
    for name, figures in rows.items():
        cells = [_cell(figures.get(key), spread) for key, (_, spread) in columns.items()]
        lines.append([peer_name if name == PEER else name, *cells])
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"### {result['title']}\n\n{text}\n"


def _cell(figure: Mapping[str, float] | None, with_spread: bool) -> str:
    if figure is None:
        return ""
    spread = f" ({number(figure['min'])}–{number(figure['max'])})"  # noqa: RUF001
    return number(figure["median"]) + (spread if with_spread and figure["min"] != figure["max"] else "")
