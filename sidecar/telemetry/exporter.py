"""Serves the metrics to Prometheus, from a thread, so that they still answer when the loop does not."""

import asyncio
import time
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from sidecar.errors import UserError
from sidecar.telemetry.metrics import BOUNDS, NO_LANE, Histogram, Labels, Metrics
from sidecar.telemetry.policy_metrics import WithPolicyMetrics

_CALL_LABELS = ("policy", "phase", "lane")
_BUCKET_NAMES = [*map(str, BOUNDS), "+Inf"]
# The loop's lag is sampled this often, chosen by hand to cost an idle sidecar next to nothing.
_LAG_PERIOD_SECONDS = 0.1


class _Collector(Collector):
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    def collect(self) -> Iterator[Metric]:
        yield from self._calls()
        lag = HistogramMetricFamily("sidecar_loop_lag_seconds", "How late the loop runs a due timer.")
        _add(lag, (), self._metrics.loop_lag)
        yield lag
        meaning = "How long calls now wait before they are read, as an estimate."
        yield GaugeMetricFamily("sidecar_unread_seconds", meaning, self._metrics.unread.seconds)
        for reading in self._metrics.readings:
            kind = CounterMetricFamily if reading.kind == "counter" else GaugeMetricFamily
            family = kind(f"sidecar_{reading.name}", reading.meaning, labels=reading.labels)
            for labels, value in reading.read().items():
                family.add_metric(labels, value)
            yield family

    def _calls(self) -> Iterator[Metric]:
        calls = CounterMetricFamily("sidecar_calls", "Calls answered.", labels=(*_CALL_LABELS, "outcome"))
        queue = HistogramMetricFamily("sidecar_queue_seconds", "Time before a call ran.", labels=_CALL_LABELS)
        run = HistogramMetricFamily(
            "sidecar_run_seconds", "Time to decode, run the hook and encode.", labels=_CALL_LABELS
        )
        for labels, series in self._metrics.calls.copy().items():
            for outcome, count in {"ok": series.ok, **series.failed}.items():
                calls.add_metric((*labels, outcome), count)
            if labels[2] != NO_LANE:
                _add(queue, labels, series.queue)
                _add(run, labels, series.run)
        yield from (calls, queue, run)


def _add(family: HistogramMetricFamily, labels: Labels, histogram: Histogram) -> None:
    buckets = zip(_BUCKET_NAMES, accumulate(histogram.counts.copy()), strict=True)
    family.add_metric(labels, list(buckets), histogram.total)


def serve_metrics(metrics: Metrics, host: str, port: int) -> None:
    own, registry = CollectorRegistry(auto_describe=False), CollectorRegistry(auto_describe=False)
    own.register(_Collector(metrics))
    ProcessCollector(namespace="sidecar", registry=own)
    registry.register(WithPolicyMetrics(own))
    try:
        start_http_server(port, host, registry)
    except OSError as error:
        raise UserError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    _measure_lag(asyncio.get_running_loop(), metrics.loop_lag, time.monotonic())


def _measure_lag(loop: asyncio.AbstractEventLoop, lag: Histogram, due: float) -> None:
    now = time.monotonic()
    lag.observe(max(0.0, now - due))
    loop.call_later(_LAG_PERIOD_SECONDS, _measure_lag, loop, lag, now + _LAG_PERIOD_SECONDS)
