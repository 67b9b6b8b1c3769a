"""Runs a hook on the loop itself, with no task, future or timer, and decides which calls may."""

import asyncio
from asyncio import _set_running_loop
from random import Random
from time import monotonic

from sidecar.lanes.base import Outcome, Work
from sidecar.lanes.choices import SMALL_BYTES, Choices
from sidecar.lanes.loop_meter import LoopMeter
from sidecar.lanes.watchdog import Stalled, Watchdog
from sidecar.telemetry.metrics import Metrics


class InlineLane:
    def __init__(self, choices: Choices, meter: LoopMeter, watchdog: Watchdog, metrics: Metrics) -> None:
        self._loop = asyncio.get_running_loop()
        self._choices = choices
        self._ceiling = choices.limits.ceiling
        self.meter = meter
        self._watchdog = watchdog
        self._random = Random()
        self._decisions = metrics.counter(
            "lane_decisions",
            "Choices of the auto lane. One for inline covers up to 1,024 calls.",
            "policy",
            "lane",
        )
        self._guardrails = metrics.counter(
            "guardrail_hits", "Calls that a guardrail kept off the loop.", "policy", "guardrail"
        )
        self._stalls = metrics.counter(
            "stalls", "Inline hooks that the watchdog interrupted.", "policy", "phase"
        )
        metrics.gauge("pressure", "How busy the loop is, from 0 to 10.", lambda: meter.pressure.index)

    def try_run(self, call: Work, started: float) -> Outcome | None:
        """For the auto and inline lanes. None means that the call belongs on a thread, and has not run."""
        meter, watchdog, hook = self.meter, self._watchdog, call.hook
        meter.arrivals += 1
        choice, measured = None, False
        if hook.lane == "auto":
            choice = (call.size < SMALL_BYTES and hook.choices.get(0)) or self._choices.of(call)
            if choice.turns:
                choice.turns -= 1
            else:
                if not self._count(call, choice.decide(started, meter.pressure_at(started), self._random)):
                    return None
                measured = True
            started = meter.mark() if measured else meter.prepare(started)
        # On a thread a hook finds no running loop, and may start its own. So it must here.
        _set_running_loop(None)
        try:
            watchdog.since = started
            watchdog.call = call
            outcome = call.run()
            watchdog.call = None
        except Stalled:
            watchdog.call = None
        finally:
            _set_running_loop(self._loop)
        finished = meter.finished = monotonic()
        if watchdog.accused is not None:
            self._stalls[hook.policy.name, hook.phase.name] += 1
            hook.lane = "thread"
            return watchdog.verdict()
        if choice is not None and (measured or finished - started > self._ceiling):
            choice.ran_inline(finished, meter.timing(started), measured)
        return outcome

    def _count(self, call: Work, decision: str) -> bool:
        policy = call.hook.policy.name
        self._decisions[policy, "inline" if decision == "inline" else "thread"] += 1
        if decision not in ("inline", "thread"):
            self._guardrails[policy, decision] += 1
        return decision == "inline"
