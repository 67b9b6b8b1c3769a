"""The balancer, before simulated replicas that each serve five calls at once."""

import heapq
from collections import Counter
from random import Random

import pytest

from sidecar.control.latency.balancer import Balancer

SLO, QUICK, SLOW, HUNG, REFUSES = 0.15, 0.05, 0.25, "hung", "refuses"


def simulate(tier_at, rate=100, seconds=40, spread=lambda random: random.uniform(0.9, 1.1)):
    """`tier_at` gives each replica's service time at a time. Returns each call's start, replica, latency."""
    random, balancer = Random(1), Balancer(Random(2))
    free_at, ends, calls, now = {}, [], [], 0.0
    while (now := now + random.expovariate(rate)) < seconds:
        while ends and ends[0][0] <= now:
            at, _, ticket, ok = heapq.heappop(ends)
            balancer.replied(ticket, at) if ok else balancer.failed(ticket, SLO, at)
        tier = tier_at(now)
        balancer.keep_only(tier)
        ticket = balancer.choose(list(tier), SLO, now)
        service = tier[ticket.replica]
        if service in (HUNG, REFUSES):
            end = now + (10 * SLO if service == HUNG else 0.001)
        else:
            servers = free_at.setdefault(ticket.replica, [0.0] * 5)
            end = max(now, servers[0]) + service * spread(random)
            heapq.heapreplace(servers, end)
        heapq.heappush(ends, (end, len(calls), ticket, service not in (HUNG, REFUSES)))
        calls.append((now, ticket.replica, end - now))
    return calls


def shares(calls, since=0, until=1e9):
    counts = Counter(replica for at, replica, _ in calls if since <= at < until)
    return Counter({replica: count / counts.total() for replica, count in counts.items()})


@pytest.mark.parametrize("count", [3, 30])
def test_equal_replicas_share_the_load(count):
    found = shares(simulate(lambda now: {str(n): QUICK for n in range(count)}, 50 * count, 5))
    assert len(found) == count
    assert all(0.75 < share * count < 1.25 for share in found.values())


def test_service_times_that_vary_do_not_crowd_the_calls_onto_one_replica():
    calls = simulate(lambda now: dict.fromkeys("abc", QUICK), 200, spread=lambda r: r.expovariate(1))
    assert min(shares(calls).values()) > 0.25
    assert sum(latency for *_, latency in calls) / len(calls) < 1.5 * QUICK


@pytest.mark.parametrize("fault", [SLOW, HUNG, REFUSES])
def test_a_faulty_replica_gets_only_probes_until_it_recovers(fault):
    calls = simulate(lambda now: {"a": QUICK, "b": QUICK, "c": fault if 10 < now < 30 else QUICK})
    assert 0 < shares(calls, 11, 30)["c"] < 0.01
    assert sum(replica == "c" for at, replica, _ in calls if 10 < at < 11) < 10
    assert sum(latency > SLO for *_, latency in calls) < 0.01 * len(calls)
    assert shares(calls, 33)["c"] > 0.25


def test_a_slow_replica_helps_when_the_others_are_full():
    calls = simulate(lambda now: {"a": QUICK, "b": QUICK, "c": 2 * QUICK}, rate=220)
    assert shares(calls)["c"] > 0.1
    assert max(latency for *_, latency in calls) < 5 * SLO


def test_a_replica_that_joins_gets_its_share_at_once():
    calls = simulate(lambda now: dict.fromkeys("ab" if now < 10 else "bc", QUICK))
    assert shares(calls, 10, 11)["c"] > 0.35


def test_recovery_is_noticed_at_a_low_rate():
    calls = simulate(lambda now: {"a": QUICK, "b": SLOW if now < 20 else QUICK}, rate=4)
    assert shares(calls, 2, 20)["b"] < 0.1
    assert shares(calls, 27)["b"] > 0.35


def test_a_call_may_end_after_its_replica_has_left_and_come_back():
    balancer = Balancer(Random(0))
    old = balancer.choose(["a"], SLO, 0)
    balancer.keep_only([])
    balancer.choose(["a"], SLO, 1)
    balancer.failed(old, SLO, 1)
    assert balancer.choose(["a"], SLO, 1).load == 2
