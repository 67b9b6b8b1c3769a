import json
import re
import time
from itertools import combinations, product

import pytest
import yaml

from tests.deploy.programs import complaints
from tests.deploy.prometheus import MONITORING, Prometheus
from tests.support.client import PATIENCE, make_call
from tests.support.server import LANES

TRANSPORTS = ["grpc"]
DASHBOARD = json.loads((MONITORING / "grafana/dashboard.json").read_text())
RULES = [
    rule
    for group in yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]


def apply_load(stream):
    """One round. A panel whose metric appears only after some event needs that event here."""
    calls = [
        make_call(name=lane, run=script) for lane in (*LANES, "auto") for script in ["pass"] * 20 + ["1 / 0"]
    ]
    stream.send(*calls)
    stream.collect(len(calls))


def expressions(node):
    """Every `expr`, however deep: rows hold panels too."""
    if isinstance(node, dict):
        if "expr" in node:
            yield node["expr"]
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from expressions(child)


def dashboard_queries():
    """As Grafana sends them with All chosen, and what fills its menus."""
    values, queries = {"__rate_interval": "1m"}, set()
    for variable in DASHBOARD["templating"]["list"]:
        values[variable["name"]] = variable["allValue"]
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        queries.add(f'{metric}{{{label}!=""}}')
    return queries | {re.sub(r"\$(\w+)", lambda name: values[name[1]], e) for e in expressions(DASHBOARD)}


@pytest.fixture
def sidecar(start):
    return start()


@pytest.fixture
def prometheus(sidecar, tmp_path):
    running = Prometheus(tmp_path, sidecar.metrics_port)
    try:
        running.await_ready()
        yield running
    finally:
        running.stop()


def test_every_query_finds_data_in_a_loaded_sidecar(sidecar, prometheus):
    # A healthy sidecar raises no alert, so the rules are held only to naming metrics that exist.
    alerted_on = {name for rule in RULES for name in re.findall(r"sidecar_\w+|up\{.*?\}", rule["expr"])}
    empty = dashboard_queries() | alerted_on
    assert len(empty) > len(DASHBOARD["panels"])
    stream = sidecar.client.stream()
    until = time.monotonic() + PATIENCE
    while empty and time.monotonic() < until:
        apply_load(stream)
        empty = {query for query in empty if not prometheus.has_data(query)}
        time.sleep(0.2)
    assert empty == set()
    loaded = [rule["name"] for group in prometheus.ask("rules")["groups"] for rule in group["rules"]]
    assert loaded == [rule["alert"] for rule in RULES]


def test_the_config_is_valid():
    assert complaints("promtool", "check", "config", MONITORING / "prometheus.yml") == ""


def test_the_alerts_pass_their_tests():
    assert complaints("promtool", "test", "rules", MONITORING / "alerts.test.yml") == ""


def test_every_alert_is_seen_to_fire():
    tests = yaml.safe_load((MONITORING / "alerts.test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if "exp_alerts" in case}
    assert fired == {rule["alert"] for rule in RULES}


def test_panels_have_an_id_and_a_place_of_their_own():
    def cells(panel):
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        return set(product(range(x, x + w), range(y, y + h)))

    for one, other in combinations(DASHBOARD["panels"], 2):
        assert one["id"] != other["id"], (one["title"], other["title"])
        assert cells(one).isdisjoint(cells(other)), (one["title"], other["title"])
