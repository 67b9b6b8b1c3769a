"""Seeded workloads give the same results on a real executor as on the model of stock's contract.

With `--executor` the executor is stock itself, which confirms the model.
"""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from sidecar.wire_form.generated import executor_pb2 as pb
from tests.parity.executor import Executor
from tests.parity.stock_model import StockModel
from tests.support.client import PATIENCE, make_call, metadata, outcome
from tests.support.server import eventually

SETUPS = ["auto-grpc-stock", "auto-h2-stock"]
POLICIES = ["limited", "limited.twin"]
STEPS = 40
# It is above the 100 calls that stock reads ahead, so stock queues a part of such a burst in its socket.
LARGE_BURST = 130


class Workload:
    """Takes each step on both the executor and the model, and compares what comes back."""

    def __init__(self, executor, seed):
        self.executor, self.model, self.random = executor, StockModel(), random.Random(seed)
        self.stream = executor.client.stream()
        self.ids = {}

    def init(self, name, policy, route, valid):
        request = pb.InitPolicyRequest(policy_name=policy, policy_version="v1")
        request.policy_metadata.route_name = route
        request.params.update({"name": name, "valid": valid})
        return self.executor.client.rpc("InitPolicy", request, pb.InitPolicyResponse)

    def new_name(self):
        name = f"instance-{len(self.ids)}"
        self.ids[name] = "never issued"
        return name

    def place(self):
        """There are few routes, so most deployments are redeployments."""
        return self.random.choice(POLICIES), self.random.choice(["/orders", "/people"])

    def deploy(self, place=None):
        name, valid = self.new_name(), self.random.random() < 0.85
        reply = self.init(name, *(place or self.place()), valid)
        assert reply.success == self.model.deploy(name, valid), reply.error_message
        self.ids[name] = reply.instance_id or self.ids[name]

    def redeploy_often(self):
        """The adaptive contract keeps only 16 instances of a route open."""
        place = self.place()
        for _ in range(20):
            self.deploy(place)

    def deploy_at_once(self):
        """Their order is not defined, so they are destroyed before it could show at the stop."""
        places = {self.new_name(): self.place() for _ in range(8)}
        with ThreadPoolExecutor(len(places)) as engines:
            replies = {name: engines.submit(self.init, name, *place, True) for name, place in places.items()}
            self.burst(20)  # Factories and hooks use the same service.
        for name, reply in replies.items():
            assert reply.result().success == self.model.deploy(name, True), reply.result().error_message
            self.ids[name] = reply.result().instance_id
            self.destroy(name)

    def destroy(self, name=None):
        name = name or self.random.choice(list(self.ids))
        assert self.executor.client.destroy(self.ids[name]).success
        self.model.destroy(name)

    def burst(self, size=None):
        issued = [name for name, instance in self.ids.items() if instance != "never issued"]
        names = self.random.choices(issued, k=size or self.random.randint(1, 20)) if issued else []
        calls = [make_call(self.ids[name]) for name in names]
        self.stream.send(*calls)
        replies = self.stream.collect(len(calls))
        got = [(name, seen(replies[call.request_id])) for name, call in zip(names, calls, strict=True)]
        # The calls of a burst may run in any order.
        assert sorted(got, key=str) == sorted(
            [(name, seen_as(self.model.call(name))) for name in names], key=str
        )

    def large_burst(self):
        self.burst(LARGE_BURST)

    def reconnect(self):
        assert self.stream.finish() == []
        self.stream = self.executor.client.stream()

    def stop(self):
        name = self.random.choice(list(self.model.calls))
        call = make_call(self.ids[name])
        call.request_headers.context.path = "/last"
        self.stream.send(call)
        eventually((self.executor.folder / "last-call").exists)
        self.executor.process.terminate()
        assert [seen(reply) for reply in self.stream.finish()] == [seen_as(self.model.call(name))]
        assert self.executor.process.wait(PATIENCE) == 0
        self.model.stop()
        journal = [json.loads(line) for line in (self.executor.folder / "journal").read_text().splitlines()]
        assert [event for event in journal if event[0] == "closed"] == self.model.closes
        assert [event for event in journal if event[0] == "shipped"] == self.model.shipped

    def run(self):
        steps = [self.redeploy_often, self.deploy_at_once, self.large_burst]
        weights = {self.burst: 6, self.deploy: 4, self.destroy: 2, self.reconnect: 1}
        steps += self.random.choices(list(weights), list(weights.values()), k=STEPS)
        self.random.shuffle(steps)
        for step in [self.deploy, *steps, self.stop]:
            step()


def seen(reply):
    return seen_as(metadata(reply) if outcome(reply) == "ok" else outcome(reply))


def seen_as(result):
    """One form for the model's results and the executor's, whose numbers are all floats."""
    return result if isinstance(result, str) else sorted((key, int(value)) for key, value in result.items())


@pytest.mark.parametrize(("seed", "workers"), [(1, 4), (2, 2), (3, 1)])
def test_a_generated_workload_gives_the_models_results(setup, command, seed, workers):
    # If the sidecar closed superseded instances, it would do so within the workload.
    variables = {"PYTHON_POLICY_WORKERS": workers, "PYTHON_POLICY_MAX_CONCURRENT": 100}
    executor = Executor(setup, command, POLICIES, grace=None, SIDECAR_SUPERSEDED_IDLE=0.01, **variables)
    try:
        Workload(executor, seed).run()
    finally:
        executor.remove()
