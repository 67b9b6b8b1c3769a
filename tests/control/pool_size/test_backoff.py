import heapq
import itertools
import random

import pytest

from sidecar.control.pool_size.backoff import Backoff

WARM, MOST, TICK = 4, 512, 0.02


class Load:
    """Callers that always wait. `backend(now, in_use)` says how long a call takes, and whether it fails."""

    def __init__(self, backend, callers):
        self.backoff = Backoff(WARM, MOST)
        self.backend, self.callers = backend, callers
        self.now = 0.0

    def run(self, seconds):
        """Returns how many calls were served and how many failed. The pool is idle before and after."""
        backoff, running, ended = self.backoff, [], [0, 0]
        until, next_tick, in_use = self.now + seconds, self.now + TICK, 0
        while self.now < until:
            while len(running) < min(self.callers, backoff.limit):
                self.now += 0.00001
                took, failed = self.backend(self.now, in_use)
                in_use += not failed
                heapq.heappush(running, (self.now + took, self.now, len(running) + 1, failed))
            if next_tick < running[0][0]:
                self.now, next_tick = max(self.now, next_tick), next_tick + TICK
                backoff.tick(self.now, len(running))
                continue
            finished, started, level, failed = heapq.heappop(running)
            self.now = max(self.now, finished)
            backoff.observe(started, self.now, max(level, len(running) + 1), failed)
            in_use -= not failed
            ended[failed] += 1
        return ended


def connection_pool(size, failure_seconds=0.0001, bad_inputs=0.0):
    chance = random.Random(1).random
    return lambda now, in_use: (failure_seconds, True) if in_use >= size else (0.02, chance() < bad_inputs)


@pytest.mark.parametrize(
    ("size", "failure_seconds"), list(itertools.product([4, 5, 10, 20], [0.0001, 0.02, 1]))
)
def test_a_connection_pool_that_runs_dry_costs_under_a_percent(size, failure_seconds):
    load = Load(connection_pool(size, failure_seconds), 40)
    load.run(2 + failure_seconds)
    served, failed = load.run(20)
    assert failed <= 0.01 * served
    assert served >= 0.97 * 20 * WARM / 0.02


def test_the_limit_settles_on_the_size_of_the_pool_and_probes_become_rare():
    load = Load(connection_pool(10), callers=40)
    assert load.run(60)[1] <= 20
    assert load.run(100)[1] <= 4
    assert load.backoff.limit == 10


def test_the_limit_is_remembered_between_bursts():
    load, failures = Load(connection_pool(10), callers=40), 0
    for _ in range(40):
        failures += load.run(0.5)[1]
        load.now += 5
    assert failures <= 25


def test_a_pool_that_was_enlarged_is_found():
    load = Load(connection_pool(10), callers=100)
    load.run(5)
    load.backend = connection_pool(200)
    load.run(10)
    assert load.backoff.limit >= 100


def test_blocking_callers_have_their_threads_in_half_a_second():
    load = Load(lambda now, in_use: (0.1, False), callers=200)
    load.run(0.5)
    assert load.backoff.limit >= 200


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [0.005, 0.02, 0.1, 0.4, 1.0])
@pytest.mark.parametrize("since", [0, 2])
def test_failures_that_the_threads_do_not_cause_do_not_cost_them(rate, seed, since):
    chance = random.Random(seed).random
    load = Load(lambda now, in_use: (0.1, now > since and chance() < rate), 100)
    load.run(8)
    assert sum(load.run(10)) >= 0.8 * 10 * 100 / 0.1


def test_a_pool_that_runs_dry_is_noticed_among_bad_inputs():
    load = Load(connection_pool(10, bad_inputs=0.1), callers=40)
    load.run(5)
    served, failed = load.run(20)
    assert failed <= 0.12 * (served + failed)
