"""The way of a call: read it, try it inline, or admit it and hand it to a lane. Nothing here waits."""

import asyncio
from time import monotonic

from google.protobuf.message import DecodeError

from sidecar.calls.admission import Admission
from sidecar.calls.call import Call, Caller
from sidecar.calls.objectives import Objectives
from sidecar.calls.openings import Openings
from sidecar.calls.reading import read_call
from sidecar.calls.replies import Replies
from sidecar.errors import CallError
from sidecar.hosting.store import InstanceStore
from sidecar.lanes.base import EXPIRED, Failure, Outcome
from sidecar.lanes.lanes import Lanes
from sidecar.telemetry.logs import stack_of, summary
from sidecar.wire.generated import executor_pb2 as pb
from sidecar.wire.salvage import salvage

CANCELLED = Failure("cancelled", "the caller cancelled the call")
_UNREADABLE = "the request does not parse: it is corrupt, nested too deep or not valid UTF-8"

_parse = pb.StreamRequest.FromString


class Dispatcher:
    def __init__(
        self,
        instances: InstanceStore,
        admission: Admission,
        lanes: Lanes,
        replies: Replies,
        objectives: Objectives,
    ) -> None:
        self.draining = False
        self._loop = asyncio.get_running_loop()
        self._instances = instances
        self._admission = admission
        self._gates = admission.gates
        self._inline, self._meter = lanes.inline, lanes.inline.meter
        self._lanes = lanes.by_name
        self._openings = Openings(self._proceed)
        self._replies = replies
        self._objectives = objectives if objectives.by_name else None
        objectives.connect(self._proceed)

    def accept(self, caller: Caller, data: bytes) -> None:
        try:
            request, readable = _parse(data), True
        except DecodeError:
            request, readable = salvage(data), False
        payload = request.WhichOneof("payload")
        if payload == "cancel_execution":
            if request.request_id in caller.calls:
                caller.calls[request.request_id].abandon(CANCELLED)
            return
        try:
            if not readable:
                raise CallError(_UNREADABLE, "protocol_error")
            if self.draining:
                raise CallError("the sidecar is stopping", "unavailable")
            call = read_call(self._instances, caller, request, payload, len(data))
            objectives, opening = self._objectives, call.hook.instance.opening
            upstream = objectives.divert(call) if objectives and not opening else None
            if not (opening or upstream) and (outcome := self._try_inline(call, call.arrived)) is not None:
                self._replies.answer_inline(call, outcome, self._meter.finished)
                if objectives:
                    objectives.finished(call, "inline", call.arrived, self._meter.finished)
                return
            self._admission.admit(call)
        except Exception as error:
            # A fault of our own costs this call too, and not the stream.
            refusal = (
                error
                if isinstance(error, CallError)
                else CallError(f"the sidecar {summary(error)}", stack=stack_of(error))
            )
            self._replies.refuse(caller, request, refusal, self._instances.policy_of(request))
            return
        self._track(call)
        if upstream is not None:
            call.holder = upstream
            upstream.start(call)
        elif opening is None:
            self._gates[call.hook.policy.name].enter(call, self._lanes[call.hook.lane])
        else:
            self._openings.add(call)

    def answer(self, call: Call, outcome: Outcome, lane: str) -> None:
        self._admission.answered(call)
        self._replies.answer(call, outcome, lane)

    def release(self, call: Call, lane: str, started: float, finished: float) -> None:
        self._replies.record_times(call, lane, started, finished)
        if self._objectives:
            self._objectives.finished(call, lane, started, finished)
        self._admission.release(call)
        call.hook.instance.release()

    def _try_inline(self, call: Call, now: float) -> Outcome | None:
        hook = call.hook
        if hook.policy is not self._meter.last_policy:
            self._meter.saw(hook.policy, now)
        if hook.lane not in ("auto", "inline"):
            return None
        if hook.policy.settings.max_concurrent and self._gates[hook.policy.name].full:
            return None
        return self._inline.try_run(call, now)

    def _track(self, call: Call) -> None:
        call.ledger = self
        call.timer = self._loop.call_later(call.deadline - call.arrived, call.expire)
        call.caller.calls[call.id] = call
        call.hook.instance.hold()

    def _proceed(self, call: Call) -> None:
        """Go on with a call whose instance has just opened, or that has come back from upstream."""
        started = monotonic()
        if call():
            call.withdraw(EXPIRED)
        elif (outcome := self._try_inline(call, started)) is not None:
            call.complete(outcome, "inline", started, self._meter.finished)
        else:
            self._gates[call.hook.policy.name].enter(call, self._lanes[call.hook.lane])
