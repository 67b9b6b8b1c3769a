"""The way of a call: read it, find its hook, admit it, hand it to a lane. Nothing here waits."""

import asyncio
from time import monotonic, time

from google.protobuf.message import DecodeError

from sidecar.calls.admission import Gate
from sidecar.calls.call import Call, Caller
from sidecar.calls.openings import Openings, hook_of
from sidecar.calls.replies import Replies
from sidecar.errors import CallError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.store import InstanceStore
from sidecar.lanes.base import EXPIRED, Failure, Outcome
from sidecar.lanes.lanes import Lanes
from sidecar.telemetry.metrics import Metrics
from sidecar.wire.generated import executor_pb2 as pb
from sidecar.wire.phases import BY_PAYLOAD

CANCELLED = Failure("cancelled", "the caller cancelled the call")

_parse = pb.StreamRequest.FromString


class Dispatcher:
    def __init__(self, catalog: Catalog, instances: InstanceStore, lanes: Lanes, metrics: Metrics) -> None:
        self.draining = False
        self._loop = asyncio.get_running_loop()
        self._instances = instances
        self._inline = lanes.inline
        self._lanes = lanes.by_name
        self._gates = {policy.name: Gate(policy.settings.max_concurrent) for policy in catalog.policies}
        self._openings = Openings(self._proceed)
        self._replies = Replies(metrics, catalog.names)
        metrics.by_policy(
            "calls_in_flight", "Calls accepted and not yet answered.", self._gates, lambda g: g.in_flight
        )

    def accept(self, caller: Caller, data: bytes) -> None:
        try:
            request = _parse(data)
        except DecodeError:
            error = CallError("the request does not parse", "protocol_error")
            self._replies.refuse(caller, pb.StreamRequest(), error)
            return
        payload = request.WhichOneof("payload")
        if payload == "cancel_execution":
            if request.request_id in caller.calls:
                caller.calls[request.request_id].abandon(CANCELLED)
            return
        try:
            call = self._read_call(caller, request, payload, len(data))
        except CallError as error:
            self._replies.refuse(caller, request, error)
            return
        if call.hook.instance.opening is not None:
            self._track(call)
            self._openings.add(call)
        elif (outcome := self._try_inline(call, call.arrived)) is not None:
            finished, call.ended = self._inline.meter.finished, True
            self._replies.answer(call, call.timed_out() if finished >= call.deadline else outcome, "inline")
            self._replies.record_times(call, "inline", call.arrived, finished)
        else:
            self._track(call)
            self._gates[call.hook.policy.name].enter(call, self._lanes[call.hook.lane])

    def answer(self, call: Call, outcome: Outcome, lane: str) -> None:
        self._gates[call.hook.policy.name].in_flight -= 1
        self._replies.answer(call, outcome, lane)

    def release(self, call: Call, lane: str, started: float, finished: float) -> None:
        self._replies.record_times(call, lane, started, finished)
        self._gates[call.hook.policy.name].leave(call)
        call.hook.instance.release()

    def _read_call(self, caller: Caller, request: pb.StreamRequest, payload: str | None, size: int) -> Call:
        phase = BY_PAYLOAD.get(payload)
        if phase is None:
            raise CallError("the request has no payload that this sidecar knows", "protocol_error")
        metadata = request.execution_metadata
        if metadata.phase != phase.number and request.HasField("execution_metadata"):
            raise CallError(f"phase {metadata.phase} disagrees with the payload {payload}", "protocol_error")
        if caller.calls and request.request_id in caller.calls:
            raise CallError("a call with this request_id is already in flight", "protocol_error")
        if self.draining:
            raise CallError("the sidecar is stopping", "unavailable")
        now = monotonic()
        deadline = caller.deadline
        if metadata.HasField("deadline"):
            at = metadata.deadline
            if stated := at.seconds + at.nanos * 1e-9:
                deadline = min(deadline, now + stated - time())
        if deadline <= now:
            raise CallError(EXPIRED.message, "timeout")
        instance = self._instances.by_id.get(request.instance_id) or self._instances.resolve(request)
        hook = hook_of(instance, phase)
        return Call(caller, request, size, hook, now, min(deadline, now + hook.policy.timeout))

    def _try_inline(self, call: Call, now: float) -> Outcome | None:
        if call.hook.lane not in ("auto", "inline"):
            return None
        gate = self._gates[call.hook.policy.name]
        return self._inline.try_run(call, now) if len(gate.running) < gate.limit else None

    def _track(self, call: Call) -> None:
        call.ledger = self
        call.timer = self._loop.call_later(call.deadline - call.arrived, call.expire)
        call.caller.calls[call.id] = call
        call.hook.instance.hold()
        self._gates[call.hook.policy.name].in_flight += 1

    def _proceed(self, call: Call) -> None:
        """Go on with a call whose instance has just opened."""
        started = monotonic()
        if call():
            call.withdraw(EXPIRED)
        elif (outcome := self._try_inline(call, started)) is not None:
            call.complete(outcome, "inline", started, self._inline.meter.finished)
        else:
            self._gates[call.hook.policy.name].enter(call, self._lanes[call.hook.lane])
