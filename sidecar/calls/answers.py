"""Gives each caller its reply, and counts, logs and reports it in the same way for every protocol."""

import logging
import math
from collections.abc import Sequence
from functools import partial
from time import monotonic
from typing import Any

from sidecar.calls.call import Call
from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.lanes.work import Codec, Failure, Outcome
from sidecar.phases import Phase
from sidecar.settings.schema import OnError
from sidecar.telemetry.metrics import NO_LANE, UNKNOWN, LaneLabel, Metrics
from sidecar.telemetry.observers import CallIds, Decision, EndedCall, Observer

log = logging.getLogger(__name__)

# A policy that sheds calls says so at most this often. The metrics count each one. Chosen by hand.
_FLOOD_LINE_SECONDS = 1.0


class Answers:
    def __init__(self, metrics: Metrics, observers: Sequence[Observer]) -> None:
        self._observers = observers
        self._metrics = metrics
        self._flood_logged_at: dict[str, float] = {}  # by policy
        self._replaced = metrics.counter(
            "errors_replaced", "Errors that `on_error` turned into an action.", "policy", "on_error"
        )
        self._unenforced = metrics.counter(
            "unenforced", "What a policy with `enforce: false` would have done.", "policy", "decision"
        )

    def answer(self, call: Call, outcome: Outcome, lane: LaneLabel) -> None:
        failure = outcome if isinstance(outcome, Failure) else call.caller.send_result(call, outcome)
        self._conclude(call, outcome, failure, lane)

    def answer_inline(self, call: Call, outcome: Outcome, started: float, finished: float) -> None:
        """Does what `answer` and `record_times` do, with a short cut for a call that simply succeeded."""
        failure = outcome if type(outcome) is Failure else call.caller.send_result(call, outcome)
        if failure is None and not self._observers:
            hook = call.hook
            if hook.inline_series is None:
                hook.inline_series = self._metrics.series(hook.policy.name, hook.phase.name, "inline")
            hook.inline_series.count_ok(started - call.arrived, finished - started)
        else:
            self._conclude(call, outcome, failure, "inline")
            self.record_times(call, "inline", started, finished)

    def record_times(self, call: Call, lane: LaneLabel, started: float, finished: float) -> None:
        series = self._metrics.series(call.hook.policy.name, call.hook.phase.name, lane)
        series.queue.observe(started - call.arrived)
        series.run.observe(finished - started)

    def apply_on_error(self, policy: Policy, failure: Failure) -> OnError:
        """Says what is to be sent for this failure, and counts it if that is not the error itself."""
        if not policy.settings.enforce and failure.error_type != "cancelled":
            self._unenforced[policy.name, "error"] += 1
            return "skip"
        on_error = "error" if failure.error_type == "cancelled" else policy.settings.on_error
        if on_error != "error":
            self._replaced[policy.name, on_error] += 1
        return on_error

    def note_unenforced(self, call: Call, result: Any) -> None:
        """Counts and logs a result that its protocol drops, because the policy has `enforce: false`."""
        decision = call.codec.decision(result)
        self._unenforced[call.hook.policy.name, decision["decision"]] += 1
        if decision["decision"] not in ("pass", "wait"):
            detail = decision.get("status") or ", ".join(decision.get("changed", ())) or "the stream"
            log.warning("not enforced: it would %s: %s", decision["decision"], detail, extra={"call": call})

    def refused(
        self, error: CallError, ids: CallIds, policy: Policy | None, phase: Phase | None, decision: Decision
    ) -> None:
        """Records a request that never became a call. Its protocol has answered it."""
        name = policy.name if policy else UNKNOWN
        labels = (name, phase.name if phase else UNKNOWN, NO_LANE)
        self._metrics.series(*labels).failed[error.error_type] += 1
        now = monotonic()
        # Making a log record costs more than the rest of a refusal, even if the log's throttle drops it.
        is_flood = error.error_type in ("overloaded", "timeout")
        if not is_flood or now - self._flood_logged_at.get(name, -math.inf) > _FLOOD_LINE_SECONDS:
            if is_flood:
                self._flood_logged_at[name] = now
            fields = {"request_id": ids.request_id, "policy": name}
            log.warning("%s", error, extra={"fields": fields, "stack": error.stack})
        if self._observers:
            self._tell(EndedCall(ids, lambda: decision, *labels, error.error_type, now, None, now))

    def _conclude(self, call: Call, result: Any, failure: Failure | None, lane: LaneLabel) -> None:
        labels = (call.hook.policy.name, call.hook.phase.name, lane)
        series = self._metrics.series(*labels)
        if failure is None:
            series.ok += 1
        else:
            series.failed[failure.error_type] += 1
            if failure.summary:
                log.error("%s", failure.summary, extra={"call": call, "stack": failure.stack})
            result = call.caller.send_failure(call, failure)
        if self._observers:
            ids, decision = call.codec.ids(call.request), partial(decision_of, call.codec, result)
            if not call.hook.policy.settings.enforce:
                decision = partial(_unenforced_decision, call.codec, result)
            outcome = "ok" if failure is None else failure.error_type
            self._tell(EndedCall(ids, decision, *labels, outcome, call.arrived, call.started, monotonic()))

    def _tell(self, call: EndedCall) -> None:
        for observer in self._observers:
            observer.observe(call)


def decision_of(codec: Codec | None, result: Any) -> Decision:
    """What the policy decided, for the observers. `result` is None if the caller got an error."""
    return {"decision": "error"} if codec is None or result is None else codec.decision(result)


def _unenforced_decision(codec: Codec, result: Any) -> Decision:
    return decision_of(codec, result) | {"enforced": False}
