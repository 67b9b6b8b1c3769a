"""Decides whether a call runs inline, by asking its hook's `LaneLearner`. It belongs to the loop."""

import math
from random import Random
from typing import Literal

from sidecar.control.lane_choice.learner import CEILING_SECONDS, LaneLearner, Rule
from sidecar.control.lane_choice.pressure import WINDOW_SECONDS, Pressure
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.lanes.work import Work
from sidecar.telemetry.metrics import Metrics

# Requests below this are size class 0. Then there is a class for each doubling: at most 16 for a hook.
SMALL_BYTES = 2048
# Two policies count as sharing the loop for this long after both had a call. Chosen by hand.
_SHARED_SECONDS = 60.0


class LaneChooser:
    def __init__(self, handoff: float, takeover: TakeoverLoop, metrics: Metrics) -> None:
        self._handoff = handoff
        self._spares, self._loop_cpu = takeover.spares, takeover.cpu_seconds
        self._pressure = Pressure(baseline_rate=1 / CEILING_SECONDS)
        self._arrivals = 0
        self._last_policy: object = None
        self._shared_at = -math.inf
        self._random = Random()
        self._decisions = metrics.counter(
            "lane_decisions",
            "Choices of the auto lane. One for inline covers up to 15 ms of calls.",
            "policy",
            "lane",
        )
        self._rule_hits = metrics.counter(
            "guardrail_hits", "Calls that a guardrail kept off the loop.", "policy", "guardrail"
        )
        metrics.gauge("pressure", "How busy the loop is, from 0 to 10.", lambda: self._pressure.index)
        takeover.loop.call_soon(self._measure_pressure, takeover)

    def of(self, call: Work) -> LaneLearner:
        """The learner for this call's hook and size class, which is made on first use."""
        size_class = (call.size // SMALL_BYTES).bit_length()
        learners = call.hook.learners
        return learners.get(size_class) or learners.setdefault(size_class, LaneLearner(self._handoff))

    def goes_inline(self, call: Work, threads_are_scarce: bool, crowded: bool = False) -> bool:
        """Where `threads_are_scarce`, a quick hook never takes one just because that might be cheaper."""
        hook = call.hook
        self._arrivals += 1
        if hook.policy is not self._last_policy:
            if self._last_policy is not None:
                self._shared_at = call.arrived
            self._last_policy = hook.policy
        no_room = crowded or not self._spares
        if hook.lane != "auto":
            return hook.lane == "inline" and not no_room
        learner = call.learner = (call.size < SMALL_BYTES and hook.learners.get(0)) or self.of(call)
        if no_room:
            return self._count(call, "blocks")
        if learner.credit > 0:  # The last decision for inline still covers this many seconds of calls.
            return True
        # While one policy has the sidecar to itself, sparing the loop would help nobody.
        shared = call.arrived - self._shared_at < _SHARED_SECONDS
        decision = learner.decide(call.arrived, self._pressure.index if shared else 0.0, self._random)
        if threads_are_scarce and decision in ("thread", "pressure"):
            decision = "inline"
        call.sampled, call.handle = True, None
        return self._count(call, decision)

    def _count(self, call: Work, decision: Rule | Literal["inline", "thread"]) -> bool:
        policy = call.hook.policy.name
        self._decisions[policy, "inline" if decision == "inline" else "thread"] += 1
        if decision not in ("inline", "thread"):
            self._rule_hits[policy, decision] += 1
        return decision == "inline"

    def _measure_pressure(self, takeover: TakeoverLoop) -> None:
        self._pressure.update(takeover.loop.time(), self._loop_cpu(), self._arrivals)
        takeover.loop.call_later(WINDOW_SECONDS, self._measure_pressure, takeover)
