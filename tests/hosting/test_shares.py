"""One route's factories, closes and cached instances leave room for another's, in the same policy."""

import asyncio

import pytest

from sidecar.hosting import shares
from tests.support.client import make_call, metadata, outcome
from tests.support.server import waits_for

TRANSPORTS = ["h2"]
COUNT = "self.calls = getattr(self, 'calls', 0) + 1; ctx.shared.metadata['calls'] = self.calls"


def call_on(route, lane="thread", **params):
    call = make_call(name=lane, params=params)
    call.execution_metadata.route_name = route
    return call


@pytest.mark.parametrize(
    ("contract", "lane", "held"),
    [("adaptive", "thread", 8), ("adaptive", "process", 8), ("stock", "thread", 3)],
)
def test_hung_factories_do_not_hold_up_another_route(start, contract, lane, held):
    server = start("--contract", contract, policies={"process": {"workers": 1}})
    stream = server.client.stream()
    stream.send(*(call_on("hung", lane, n=n, init=waits_for("thread", "go")) for n in range(30)))
    server.await_notes("go-started", held)
    assert outcome(server.client.execute(call_on("other", lane))) == "ok"
    server.post("go")
    assert {outcome(reply) for reply in stream.finish()} == {"ok"}


def test_a_flood_evicts_its_own_instances_and_its_hung_closes_hold_up_no_other(start):
    server = start("--instance-cache", "4", "--grace", "0.2")
    assert metadata(server.client.execute(call_on("modest", run=COUNT))) == {"calls": 1}
    for number in range(20):
        server.client.execute(call_on("flood", n=number, close=waits_for("thread", "go")))
    assert metadata(server.client.execute(call_on("modest", run=COUNT))) == {"calls": 2}
    server.await_notes("go-started", 8)
    server.client.destroy(server.client.init("thread", close="note('closed')"))
    assert server.await_notes("closed") == [""]


async def started_of(limit, routes):
    jobs = [asyncio.create_task(limit.acquire(route)) for route in routes]
    before = None
    while before != (before := limit.running):
        for _ in range(10):
            await asyncio.sleep(0)
    return [route for route, job in zip(routes, jobs, strict=True) if job.done()], jobs


def test_routes_that_make_progress_share_eight_threads(monkeypatch):
    monkeypatch.setattr(shares, "_STALL_SECONDS", 3600)
    started, _ = asyncio.run(started_of(shares.GrowingShares(), [f"route {n}" for n in range(100)]))
    assert len(started) == 8


@pytest.mark.parametrize(("routes", "most"), [(1, 16), (100, 64)])
def test_stalled_jobs_make_way_up_to_a_bound(monkeypatch, routes, most):
    monkeypatch.setattr(shares, "_STALL_SECONDS", 0)
    started, _ = asyncio.run(started_of(shares.GrowingShares(), [f"route {n % routes}" for n in range(100)]))
    assert len(started) == most


def test_waiting_routes_take_turns_and_a_cancelled_job_takes_no_place():
    async def order():
        limit, served = shares.Shares(1), []
        release = await limit.acquire("first")

        async def job(route):
            (await limit.acquire(route))()
            served.append(route)

        jobs = [asyncio.create_task(job(route)) for route in "xaaab"]
        await asyncio.sleep(0)
        jobs[0].cancel()
        release()
        await asyncio.wait(jobs)
        return "".join(served), limit.running

    assert asyncio.run(order()) == ("abaa", 0)
