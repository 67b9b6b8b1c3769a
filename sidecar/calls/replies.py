"""Sends each reply, and counts and logs it."""

import logging

from sidecar.calls.call import Call, Caller
from sidecar.errors import CallError
from sidecar.lanes.base import Failure, Outcome
from sidecar.telemetry.metrics import NO_LANE, UNKNOWN, Metrics
from sidecar.wire.generated import executor_pb2 as pb
from sidecar.wire.phases import BY_PAYLOAD
from sidecar.wire.replies import error_reply

log = logging.getLogger(__name__)


class Replies:
    def __init__(self, metrics: Metrics, policy_names: set[str]) -> None:
        self._metrics = metrics
        self._policy_names = policy_names

    def answer(self, call: Call, outcome: Outcome, lane: str) -> None:
        hook = call.hook
        series = self._metrics.series(hook.policy.name, hook.phase.name, lane)
        if isinstance(outcome, Failure):
            series.failed[outcome.error_type] += 1
            if outcome.summary:
                log.error("%s", outcome.summary, extra={"call": call, "stack": outcome.stack})
            outcome = error_reply(call.request, outcome.error_type, outcome.message)
        else:
            series.ok += 1
        call.caller.outlet.send(outcome)

    def record_times(self, call: Call, lane: str, started: float, finished: float) -> None:
        series = self._metrics.series(call.hook.policy.name, call.hook.phase.name, lane)
        series.queue.observe(started - call.arrived)
        series.run.observe(finished - started)

    def refuse(self, caller: Caller, request: pb.StreamRequest, error: CallError) -> None:
        """Answer a request that never became a call."""
        policy = request.policy_name if request.policy_name in self._policy_names else UNKNOWN
        phase = BY_PAYLOAD.get(request.WhichOneof("payload"))
        self._metrics.series(policy, phase.name if phase else UNKNOWN, NO_LANE).failed[error.error_type] += 1
        log.warning("%s", error, extra={"fields": {"request_id": request.request_id, "policy": policy}})
        caller.outlet.send(error_reply(request, error.error_type, str(error)))
