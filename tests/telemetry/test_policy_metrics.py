"""What policies register with prometheus_client is served, and cannot break the scrape."""

import os
import signal
import threading

import pytest
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, generate_latest
from prometheus_client.core import GaugeMetricFamily

from sidecar.telemetry import policy_metrics
from tests.support.client import make_call
from tests.support.server import eventually


@pytest.fixture
def page():
    """Registers collectors that call these functions, and then scrapes."""
    own, registered = CollectorRegistry(), []
    Counter("sidecar_calls", "Ours.", registry=own).inc(7)
    served = policy_metrics.WithPolicyMetrics(own)

    def scrape(*functions):
        for each in functions:
            registered.append(type("Mine", (), {"collect": staticmethod(each), "describe": list})())
            REGISTRY.register(registered[-1])
        return generate_latest(served).decode().splitlines()

    yield scrape
    for each in registered:
        REGISTRY.unregister(each)


def gauge(name, value=1):
    return lambda: [GaugeMetricFamily(name, "Theirs.", value)]


@pytest.mark.parametrize(
    "broken",
    [lambda: 1 / 0, lambda: [None], gauge("bad", "text"), gauge("sidecar_calls_total"), gauge("good", 2)],
)
def test_a_broken_or_clashing_collector_spoils_nothing_else(page, broken):
    lines = page(gauge("good"), broken, gauge("later"))
    wanted = [each for each in lines if each.startswith(("sidecar_calls_total", "good", "later", "python_"))]
    assert wanted == ["sidecar_calls_total 7.0", "good 1.0", "later 1.0"]


def test_a_collector_that_hangs_leaves_the_last_values(page, monkeypatch):
    page(gauge("good"))
    monkeypatch.setattr(policy_metrics, "_PATIENCE_SECONDS", 0.01)
    released = threading.Event()
    assert "good 1.0" in page(lambda: released.wait() and [])
    released.set()


def test_a_workers_series_have_its_label(page, monkeypatch):
    theirs = Gauge("good", "Theirs.", registry=None)
    monkeypatch.setitem(policy_metrics.OF_WORKERS, 12, theirs.collect())
    lines = page(gauge("good"))
    assert {"good 1.0", 'good{worker="12"} 0.0'} < set(lines) and lines.count("# TYPE good gauge") == 1


def test_a_workers_metrics_are_served_while_it_lives(start):
    server = start()
    instance = server.client.init("process")
    script = "import prometheus_client\nprometheus_client.Counter('visits', 'Theirs.').inc(3)"
    server.client.execute(make_call(instance, script))
    [sample] = eventually(lambda: [each for each in server.samples() if each.name == "visits_total"])
    assert sample.value == 3
    os.kill(int(sample.labels["worker"]), signal.SIGKILL)
    eventually(lambda: "visits_total" not in server.page())
