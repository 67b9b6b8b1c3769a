"""The controller against a simulated route, in simulated time."""

import heapq
import itertools
import random
from collections import deque
from dataclasses import dataclass

import pytest

from sidecar.control.goodput import GoodputController


@dataclass
class Call:
    arrived: float
    deadline: float
    alone: bool = False
    started: float = 0.0
    answered: float = 0.0
    outcome: str = ""


def simulate(arrivals, run_time, places=4, *, hidden=False, forecasts=True, callers_wait=False):
    """`arrivals` are pairs of a time and an allowance. With `hidden`, the queue is inside the hook."""
    backlog, queue, events, order, calls = GoodputController(), deque(), [], itertools.count(), []
    free = places

    def at(time, kind, call):
        heapq.heappush(events, (time, next(order), kind, call))

    def end(call, now, outcome):
        if not call.outcome:
            call.outcome, call.answered = outcome, now

    for time, allowed in arrivals:
        at(time, "arrive", Call(time, time + allowed))
    while events:
        now, _, kind, call = heapq.heappop(events)
        if kind == "arrive":
            calls.append(call)
            if forecasts and not backlog.admits(now, call.deadline - now):
                end(call, now, "refused")
                continue
            call.alone, call.started = backlog.enter(now), now * hidden
            (queue.appendleft if forecasts and backlog.draining and not hidden else queue.append)(call)
            at(call.deadline, "expire", call)
        elif kind == "finish":
            free += 1
            end(call, now, "ok")
            backlog.leave(call.arrived, call.started, now, call.deadline, call.alone)
            if callers_wait and now < 60:
                at(now, "arrive", Call(now, now + call.deadline - call.arrived))
        elif not call.outcome:
            end(call, now, "timeout")
            if not call.started:
                backlog.leave(call.arrived, now, now, call.deadline, call.alone)
        while free and queue:
            call = queue.popleft()
            if hidden or not (call.outcome or now + backlog.time_needed >= call.deadline):
                free, call.started = free - 1, call.started or now
                at(now + run_time(now), "finish", call)
            elif not call.outcome:
                end(call, now, "passed over")
                backlog.leave(call.arrived, now, now, call.deadline, call.alone)
    return calls


def poisson(rate, start, end, allowed, seed=1):
    gap, time = random.Random(seed).expovariate, start
    while (time := time + gap(rate)) < end:
        yield time, allowed


def goodput(calls, start, end):
    return sum(call.outcome == "ok" and start <= call.answered < end for call in calls) / (end - start)


def steady(seconds):
    return lambda now: seconds


def varied(seconds):
    draw = random.Random(2).expovariate
    return lambda now: draw(1 / seconds)


@pytest.mark.parametrize("overload", [1.5, 3, 10])
@pytest.mark.parametrize("forecasts", [True, False])
@pytest.mark.parametrize(
    ("shape", "seconds", "allowed"),
    [(steady, 0.02, 0.5), (varied, 0.02, 0.5), (steady, 0.4, 2), (steady, 0.2, 0.5)],
)
def test_overload_keeps_its_goodput(overload, forecasts, shape, seconds, allowed):
    capacity = 4 / seconds
    calls = simulate(poisson(overload * capacity, 0.1, 20, allowed), shape(seconds), forecasts=forecasts)
    assert goodput(calls, 1, 20) >= 0.9 * capacity


@pytest.mark.parametrize("overload", [1.5, 3, 10])
def test_a_queue_inside_the_hook_keeps_its_goodput_too(overload):
    calls = simulate(poisson(overload * 200, 0.1, 20, 0.5), steady(0.02), hidden=True)
    assert goodput(calls, 10, 20) >= 0.9 * 200


def test_most_of_a_flood_is_refused_at_once_but_a_patient_call_is_served():
    flood, patient = poisson(600, 0.1, 10, 0.5), poisson(5, 0.1, 10, 30, seed=3)
    calls = simulate([*flood, *patient], steady(0.02))
    failed = [call for call in calls if call.outcome != "ok"]
    assert sum(call.outcome == "refused" for call in failed) > 0.9 * len(failed)
    assert all(call.deadline - call.arrived < 1 for call in failed)


@pytest.mark.parametrize("allowed", [0.5, 5, 30])
@pytest.mark.parametrize("overload", [1.5, 10])
def test_latency_is_normal_two_seconds_after_a_flood(overload, allowed):
    calls = simulate(
        [*poisson(overload * 200, 0.1, 10, allowed), *poisson(100, 10, 20, allowed)], steady(0.02)
    )
    later = [call for call in calls if call.arrived > 12]
    assert {call.outcome for call in later} == {"ok"}
    assert max(call.answered - call.arrived for call in later) < 0.25


def test_callers_that_wait_for_their_replies_keep_their_order():
    calls = simulate([(0.1, 30)] * 200, steady(0.1), callers_wait=True)
    assert max(call.answered - call.arrived for call in calls) < 5.2


@pytest.mark.parametrize("stall", [3, 20])
def test_a_burst_behind_a_cold_cache_is_served_whole(stall):
    calls = simulate(poisson(500, 0.1, 25, 30), lambda now: 1 if now < stall else 0.001)
    assert {call.outcome for call in calls} == {"ok"}


@pytest.mark.parametrize(
    "run_time", [lambda chance: 0.6 + 0.6 * chance(), lambda chance: 9 * (chance() < 0.5) + 0.01]
)
def test_a_hook_that_is_late_by_itself_has_no_call_refused(run_time):
    chance = random.Random(4).random
    calls = simulate(poisson(100, 0.1, 30, 1), lambda now: run_time(chance), places=10_000)
    assert {call.outcome for call in calls} == {"ok", "timeout"}


def test_refusals_end_with_the_outage_that_caused_them():
    calls = simulate(poisson(100, 0.1, 30, 1), lambda now: 3 if 5 < now < 15 else 0.2, places=10_000)
    assert {call.outcome for call in calls if call.arrived > 19} == {"ok"}
