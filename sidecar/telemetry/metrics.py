"""The metrics, kept as plain numbers so that counting is cheap.

Only the loop writes the call series, so they need no lock. The exporter's thread reads them at a scrape.
To add a metric, register it with a method of `Metrics` and list it in `docs/operating.md`.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Final, Literal, TypeVar

# The histograms' upper bounds in seconds: five to a decade, from 10 µs for an inline call to 60 s, which is
# beyond the default timeout.
BOUNDS = tuple(float(f"{step}e{power}") for power in range(-5, 2) for step in (1, 1.5, 2.5, 4, 6))
# Label values come from loaded policies and fixed words, never from a request.
UNKNOWN = "(unknown)"
# Where a call ran. One that was refused or withdrawn ran in none.
LaneLabel = Literal["inline", "thread", "async", "batch", "process", "upstream", "none"]
NO_LANE: Final = "none"
# The families that each live worker's policy has registered with prometheus_client, by its process id.
OF_WORKERS: dict[int, list[Any]] = {}

T = TypeVar("T")
Kind = Literal["counter", "gauge"]
Labels = tuple[str, ...]
States = Callable[[], Iterable[tuple[str, T]]]  # It lists each state with its policy's name.


class Histogram:
    __slots__ = ("counts", "total")

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS) + 1)
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS, seconds)] += 1
        self.total += seconds


class Level:
    """A time that one part measures and others read."""

    __slots__ = ("seconds",)

    def __init__(self) -> None:
        self.seconds = 0.0

    def set(self, seconds: float) -> None:
        self.seconds = seconds


class _QueueHistogram(Histogram):
    """A call is timed from when it was read, so this adds the time that calls now wait before that."""

    __slots__ = ("unread",)

    def __init__(self, unread: Level) -> None:
        super().__init__()
        self.unread = unread

    def observe(self, seconds: float) -> None:
        super().observe(seconds + self.unread.seconds)


class CallSeries:
    """The calls of one policy, phase and lane."""

    __slots__ = ("failed", "ok", "queue", "run")

    def __init__(self, unread: Level) -> None:
        self.ok = 0
        self.failed: Counter[str] = Counter()
        self.queue = _QueueHistogram(unread)
        self.run = Histogram()

    def count_ok(self, waited: float, ran: float) -> None:
        """Counts a call that succeeded. Every call pays for it, so `Histogram.observe` is written out."""
        self.ok += 1
        queue, run = self.queue, self.run
        waited += queue.unread.seconds
        queue.counts[bisect_left(BOUNDS, waited)] += 1
        queue.total += waited
        run.counts[bisect_left(BOUNDS, ran)] += 1
        run.total += ran


@dataclass(frozen=True)
class Reading:
    """A metric that its owner works out when asked."""

    name: str
    kind: Kind
    meaning: str
    labels: Labels
    read: Callable[[], Mapping[Labels, float]]


@dataclass
class Metrics:
    """The registry. The exporter puts `sidecar_` before each name, and calls `read` on its own thread."""

    calls: dict[Labels, CallSeries] = field(default_factory=dict)
    loop_lag: Histogram = field(default_factory=Histogram)
    unread: Level = field(default_factory=Level)  # how long calls now wait before they are read
    readings: list[Reading] = field(default_factory=list)

    def series(self, policy: str, phase: str, lane: str) -> CallSeries:
        key = (policy, phase, lane)
        return self.calls.get(key) or self.calls.setdefault(key, CallSeries(self.unread))

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        self.readings.append(Reading(name, "gauge", meaning, (), lambda: {(): read()}))

    def total(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        """Registers a counter whose value its owner keeps."""
        self.readings.append(Reading(name, "counter", meaning, (), lambda: {(): read()}))

    def labelled(
        self, name: str, meaning: str, labels: Labels, read: Callable[[], Mapping[Labels, float]]
    ) -> None:
        """Registers a gauge with labels, or a counter if the name ends in _total."""
        kind: Kind = "counter" if name.endswith("_total") else "gauge"
        self.readings.append(Reading(name, kind, meaning, labels, read))

    def by_policy(
        self,
        name: str,
        meaning: str,
        states: Callable[[], Iterable[tuple[str, T]]],
        read: Callable[[T], float],
    ) -> None:
        """Registers a metric with a `policy` label. A policy's value is the sum over its `states`."""

        def read_all() -> dict[Labels, float]:
            totals: dict[Labels, float] = defaultdict(float)
            for policy, state in list(states()):
                totals[policy,] += read(state)
            return totals

        self.labelled(name, meaning, ("policy",), read_all)

    def counter(self, name: str, meaning: str, *labels: str) -> Counter[Labels]:
        """Registers a counter, and returns the counts for the caller to add to, keyed by label values."""
        counts: Counter[Labels] = Counter() if labels else Counter({(): 0})
        self.readings.append(Reading(name, "counter", meaning, labels, lambda: dict(counts)))
        return counts
