"""The stores: their format, leases, sharing, and what happens when one fails."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from policies.token_budget.stores import Claim, Entry, open_store
from tests.policies.budget.calls import NOON, begin, finish, metric, reply, request, spend
from tests.support.server import ROOT, eventually


def claim(name, amount, limit=100, lease=60):
    return Claim(name, [Entry("account", int(NOON) + 60, amount, limit)], lease)


def test_a_store_of_format_1_opens(budget, clock, tmp_path):
    """In the sample, sk-ada has spent 600 tokens and 0.6, and a call that never ended has the rest."""
    shutil.copy(ROOT / "tests/stored/token-budget-1.sqlite", tmp_path / "store")
    by_tokens = budget(name="sample")
    by_cost = budget(name="sample", budgets=[{"cost": 1}], prices={"m": {"input": 1000, "output": 1000}})
    for policy in (by_tokens, by_cost):
        assert spend(policy, 1) == 429
    clock[0] += 61
    for policy in (by_tokens, by_cost):
        assert [spend(policy, each) for each in (399, 1, 1)] == [200, 200, 429]


@pytest.mark.parametrize(
    ("change", "cause"), [("user_version = 2", "has format 2"), ("application_id = 1", "another program's")]
)
def test_a_file_of_another_format_is_refused(budget, tmp_path, change, cause):
    budget().close()
    with closing(sqlite3.connect(tmp_path / "store")) as db:
        db.execute(f"PRAGMA {change}")
    with pytest.raises(ValueError, match=cause):
        budget()


def test_a_reservation_expires_in_the_store_unless_it_is_renewed(store):
    with closing(open_store(store)) as opened:
        assert opened.reserve(claim("a", 100, lease=0.01), NOON) is None
        opened.renew([claim("a", 100, lease=60)], NOON)
        assert opened.reserve(claim("b", 1), NOON + 59) == [0]
        opened.renew([claim("a", 100, lease=0.01)], NOON)
        eventually(lambda: opened.reserve(claim("b", 1), NOON + 1) is None)


def test_a_running_call_keeps_its_reservation(budget, valkey):
    policy = budget(store=valkey.url, reservation_seconds=1)
    assert begin(policy)
    valkey.client.flushall()
    eventually(valkey.client.keys)


def test_a_repeated_write_charges_once_and_every_key_expires(valkey):
    with closing(open_store(valkey.url)) as opened:
        opened.reserve(claim("running", 50), NOON)
        opened.settle([claim("a", 60), claim("a", 60)], NOON)
        assert opened.reserve(claim("b", 1), NOON) == [60]
    assert [valkey.client.ttl(key) > 0 for key in valkey.client.keys("*")] == [True] * 3


SPENDER = """
import os, sys
from policies.token_budget.stores import Claim, Entry, open_store
store, count = open_store(sys.argv[1]), 0
while not store.reserve(claim := Claim(f"{os.getpid()}-{count}", [Entry("a", 9, 1, 300)], 9), 0):
    store.settle([claim], 0)
    count += 1
print(count, flush=True)
os.kill(os.getpid(), 9)
"""


def test_processes_share_a_store_and_it_survives_their_kill(store):
    command = [sys.executable, "-c", SPENDER, store]
    processes = [subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) for _ in range(3)]
    assert sum(int(each.communicate()[0]) for each in processes) == 300
    with closing(open_store(store)) as opened:
        assert opened.reserve(Claim("last", [Entry("a", 9, 1, 300)], 9), 0) == [300]


@pytest.mark.parametrize(("choice", "status"), [("refuse", 503), ("allow", 200)])
def test_a_failed_write_counts_as_down_and_is_made_good(budget, valkey, choice, status):
    policy = budget(store=valkey.url, on_store_error=choice)
    running = begin(policy)
    valkey.client.config_set("maxmemory", 1)  # It now answers reads, and refuses writes.
    finish(policy, running, reply(1000))
    assert spend(policy, 1, headers={"x-api-key": "other"}) == status
    valkey.client.config_set("maxmemory", 0)
    eventually(lambda: spend(policy, 1) == 429)


@pytest.mark.parametrize(("choice", "status", "after"), [("refuse", 503, 200), ("allow", 200, 429)])
def test_a_route_starts_while_the_server_is_down(budget, valkey, choice, status, after):
    valkey.stop()
    policy = budget(store=valkey.url, on_store_error=choice)
    assert spend(policy, 1000) == status
    decision = "budget_unavailable" if choice == "refuse" else "unchecked"
    assert metric(policy, "token_budget_decisions_total", decision=decision) == 1
    valkey.start()
    eventually(lambda: spend(policy, 1) == after)


def test_a_store_that_hangs_holds_up_no_response(budget, valkey):
    policy = budget(store=valkey.url + "?socket_timeout=300")
    running = begin(policy)
    valkey.process.send_signal(signal.SIGSTOP)
    finish(policy, running, reply(1000))
    valkey.process.send_signal(signal.SIGCONT)
    assert spend(policy, 1) == 429


def test_a_locked_file_holds_up_no_response_and_loses_no_charge(budget, tmp_path):
    policy = budget()
    running = begin(policy)
    with closing(sqlite3.connect(tmp_path / "store")) as db:
        db.execute("BEGIN IMMEDIATE")
        finish(policy, running, reply(1000))
    assert eventually(lambda: policy.send(request()).response.headers.get("retry-after") == ["43200"])
