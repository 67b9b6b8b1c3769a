"""Gathers what policies register with prometheus_client, so that none of them can break a scrape."""

import logging
import threading
from collections.abc import Iterable, Iterator

from prometheus_client import GC_COLLECTOR, PLATFORM_COLLECTOR, PROCESS_COLLECTOR, REGISTRY, Metric
from prometheus_client.registry import Collector

from sidecar.telemetry.metrics import OF_WORKERS

log = logging.getLogger(__name__)

# A scrape waits this long for policies' collectors, well within Prometheus's default of ten seconds.
_PATIENCE_SECONDS = 1.0
# A collector's faults are logged once, and no more than this many in all. Chosen by hand.
_MOST_WARNINGS = 100
# Besides its own name, a family takes those with these endings, whichever format is asked for.
_ENDINGS = ("", "_total", "_created", "_bucket", "_count", "_sum", "_gcount", "_gsum", "_info")

_warned: set[str] = set()


def collect_here() -> list[Metric]:
    """The families of this process's default registry, as plain values that can be pickled and served."""
    # The public `collect` stops at the first collector that raises, and has no way to list them.
    collectors = list(getattr(REGISTRY, "_collector_to_names", [REGISTRY]))
    families = []
    for collector in collectors:
        if all(collector is not each for each in (GC_COLLECTOR, PLATFORM_COLLECTOR, PROCESS_COLLECTOR)):
            try:
                families += [_plain(each) for each in collector.collect()]
            except BaseException as error:
                _warn(f"a policy's collector {type(collector).__name__} raised {type(error).__name__}")
    return families


def _plain(family: Metric) -> Metric:
    plain = Metric(family.name, _text(family.documentation), family.type)
    for sample in family.samples:
        if sample.name.removeprefix(family.name) not in _ENDINGS:
            raise ValueError("a sample is not named after its family")
        labels = {_text(name): _text(value) for name, value in sample.labels.items()}
        plain.add_sample(str(sample.name), labels, float(sample.value))
    return plain


def _text(value: object) -> str:
    return str(value).encode(errors="replace").decode()


def _warn(fault: str) -> None:
    if fault not in _warned and len(_warned) < _MOST_WARNINGS:
        _warned.add(fault)
        log.warning("%s, so it is left out of the metrics", fault)


class WithPolicyMetrics(Collector):
    """The sidecar's own metrics, and then those of policies whose names are still free."""

    def __init__(self, own: Collector) -> None:
        self._own = own
        self._latest: list[Metric] = []
        self._starting = threading.Lock()
        self._gatherer: threading.Thread | None = None

    def collect(self) -> Iterator[Metric]:
        own = list(self._own.collect())
        yield from own
        taken = {name for family in own for name in _names(family)}
        merged: dict[tuple[str, str], Metric] = {}
        seen = set()
        for family, more_labels in self._of_policies():
            key = (family.name, family.type)
            if key not in merged:
                if not taken.isdisjoint(_names(family)):
                    _warn(f"a policy's metric {family.name} has the name of another")
                    continue
                taken.update(_names(family))
                merged[key] = Metric(family.name, family.documentation, family.type)
            for sample in family.samples:
                labels = sample.labels | more_labels
                if (series := (sample.name, frozenset(labels.items()))) not in seen:
                    seen.add(series)
                    merged[key].add_sample(sample.name, labels, sample.value)
        yield from merged.values()

    def _of_policies(self) -> Iterable[tuple[Metric, dict[str, str]]]:
        """A collector may hang. It then keeps one thread, and the last values are served meanwhile."""
        with self._starting:
            if self._gatherer is None or not self._gatherer.is_alive():
                self._gatherer = threading.Thread(target=self._gather, name="sidecar-metrics", daemon=True)
                self._gatherer.start()
            gatherer = self._gatherer
        gatherer.join(_PATIENCE_SECONDS)
        yield from ((family, {}) for family in self._latest)
        for process, families in OF_WORKERS.copy().items():
            yield from ((family, {"worker": str(process)}) for family in families)

    def _gather(self) -> None:
        self._latest = collect_here()


def _names(family: Metric) -> set[str]:
    own = {family.name, *(sample.name for sample in family.samples)}
    return own | {f"{family.name}_total"} if family.type == "counter" else own
