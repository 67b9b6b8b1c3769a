"""Learns the better lane for one hook of one instance at one request size: rules first, and then a bandit.

The choice is only about what is cheaper. A hook that turns out slow inline loses the loop within a
millisecond, so a wrong guess costs the other calls little.

The method is from "DEP-0000: Adaptive Compute Scheduling for Async Inference Pipelines" by Ryan Olson. Our
rules are its GR1 to GR3 (`ceiling`, `pressure` and `strikes`) and two more. It differs in three ways:

- Its thresholds assume a hand-off of under 1 µs. Ours takes far longer, and is measured at the start.
- Its GR0 is left out. With one loop it would offload everything under load, when offloading costs most.
- Its first call may go inline. Ours stay on threads until the hook has been measured.
"""

import math
from random import Random
from typing import Literal

from sidecar.control.lane_choice.bandit import Bandit
from sidecar.control.profile import Profile
from sidecar.control.timing import Timing

# The reasons to keep a call off the loop. They are released as the label values of a metric.
Rule = Literal["unproven", "blocks", "ceiling", "pressure", "strikes"]

# Enough measured calls for the averages to have forgotten the first, which pays for imports and caches.
PROVING_CALLS = 20
# Just under the time after which a hook loses the loop. A longer one would pay for a take-over on each call.
CEILING_SECONDS = 0.0009
# Above this index the loop is under pressure. It is the paper's threshold.
_HIGH_PRESSURE = 3.0
# The weight, for each unit of pressure, on the time that the loop is kept waiting.
_STARVATION = 0.15
# Under pressure the ceiling is this much lower. The paper's 0.4 would send hooks to threads that hold the GIL
# there for just as long.
_CEILING_SHARE_UNDER_PRESSURE = 0.7
# Offloading lowers the pressure, so its verdict stands for one window of that measure.
_PRESSED_SECONDS = 0.1
# A round trip of ten times the ceiling means that calls are queueing for a thread.
_QUEUED_SECONDS = 0.01
# A shorter overrun is usually a lost time slice, or a wait for the GIL. Sending calls to threads for that
# would make them compete with the loop for the GIL, and so cause the next overrun.
_STRIKE_SECONDS = 0.005
# So many measured calls over the ceiling are a strike too. The average would take three times as many.
_SLOW_IN_A_ROW = 4
# A slow inline call sets the strike score to this, and calls stay on threads while the score is 1 or more.
_STRIKE = 1.25
# The score decays by this factor with each decision. So 32 calls go to threads, and are measured afresh.
_STRIKE_DECAY = 0.993
# Each decision for inline covers this much more work than the last, so trust builds up. Chosen by hand.
_RUN_STEP_SECONDS = 0.0003
# One decision covers at most this. Deciding and measuring take about 50 µs, which is then under 1%.
_LONGEST_RUN_SECONDS = 0.015
# A few threads with calls this long would keep the GIL from the loop, and so hold up every policy.
_COMPUTING_SECONDS = 0.0004
# A call has waited only if it slept for longer than this, which even the shortest timed sleep does.
_SHORTEST_WAIT_SECONDS = 0.00003
# The sleep must also be this fraction of its CPU time, for threads to gain by overlapping. Chosen by hand.
_WAIT_PER_CPU = 0.4
# The weight of one call in the fraction of calls that waited.
_WAITING_WEIGHT = 0.15
# Above this fraction a hook blocks. Three waiting calls in a row pass it, and one stray call does not.
_MOST_WAITING = 0.3
# A hook that waits for I/O sleeps on every call. Waiting for the GIL looks the same, but hits only some calls
# of a short hook, so we require that a quarter had no sleep.
_LEAST_UNDISTURBED = 0.25
# That test is for hooks with less CPU time than this, since a longer one is disturbed on nearly every call.
# Chosen by hand.
_SHORT_SECONDS = 0.00015


class LaneLearner:
    __slots__ = (
        "bandit",
        "credit",
        "handoff",
        "inlined",
        "pressed_until",
        "profile",
        "slow_in_a_row",
        "strikes",
        "waiting",
    )

    def __init__(self, handoff: float) -> None:
        """`handoff` is the time from the loop to a thread and back on this machine."""
        self.handoff = handoff
        self.profile = Profile(_COMPUTING_SECONDS)
        self.bandit: Bandit | None = None
        # Seconds of work that may still run inline on the last decision. The lane deducts each call's time.
        self.credit = 0.0
        self.inlined = 0  # decisions for inline since a rule last applied
        self.strikes = 0.0
        self.slow_in_a_row = 0
        self.waiting = 0.0  # the share of measured calls that waited
        self.pressed_until = -math.inf

    @property
    def candidate(self) -> bool:
        """It may yet run inline, so none of its calls on a thread should go unmeasured."""
        profile = self.profile
        cheap = profile.cpu + profile.blocked <= CEILING_SECONDS
        return profile.samples < PROVING_CALLS or (cheap and self.waiting < 1 - _WAITING_WEIGHT)

    def decide(self, now: float, pressure: float, random: Random) -> Rule | Literal["inline", "thread"]:
        """A rule's name also means a thread. After "inline", more calls may follow while `credit` lasts."""
        rule = self._broken_rule(now, pressure)
        self.strikes *= _STRIKE_DECAY
        if rule is not None:
            self.inlined = 0
            return rule
        profile = self.profile
        if self.bandit is None:
            self.bandit = Bandit(max(profile.cpu, 1e-6), profile.cpu + self.handoff)
        if not self.bandit.prefers_inline(
            random, _STARVATION * pressure, self.handoff, 1 - profile.native_share
        ):
            return "thread"
        self.credit = min(self.inlined * _RUN_STEP_SECONDS, _LONGEST_RUN_SECONDS)
        self.inlined += 1
        return "inline"

    def _broken_rule(self, now: float, pressure: float) -> Rule | None:
        profile = self.profile
        cost = profile.cpu + profile.blocked
        if profile.samples < PROVING_CALLS:
            return "unproven"
        if self.waiting > _MOST_WAITING:
            return "blocks"
        if cost > CEILING_SECONDS:
            return "ceiling"
        if profile.cpu < _SHORT_SECONDS and profile.undisturbed < _LEAST_UNDISTURBED:
            return "unproven"
        if pressure > _HIGH_PRESSURE and cost > _CEILING_SHARE_UNDER_PRESSURE * CEILING_SECONDS:
            self.pressed_until = now + _PRESSED_SECONDS
        if now < self.pressed_until:
            return "pressure"
        return "strikes" if self.strikes >= 1 else None

    def ran_inline(self, timing: Timing) -> None:
        """Learns from the one inline call that is measured for each decision."""
        # Inline, nearly every wait for the GIL is another thread's doing, not the hook's.
        self.profile.observe(timing._replace(asleep=timing.likely_blocked))
        self.slow_in_a_row = self.slow_in_a_row + 1 if timing.own > CEILING_SECONDS else 0
        if self.slow_in_a_row >= _SLOW_IN_A_ROW:
            self.strikes, self.credit = _STRIKE, 0.0
        if self._note_wait(timing):
            self.credit = 0.0
        if self.bandit is not None:
            self.bandit.observe(self.bandit.inline, timing.own)

    def overran(self, seconds: float) -> None:
        """A call lost the loop, and took this long by its own doing. The next is decided anew."""
        self.credit = 0.0
        if seconds > _STRIKE_SECONDS:
            self.strikes = _STRIKE

    def ran_on_thread(self, now: float, timing: Timing | None, round_trip: float) -> None:
        # Offloading took the pressure off the loop. While the calls queue for a thread, it would come back.
        if now < self.pressed_until and round_trip > _QUEUED_SECONDS:
            self.pressed_until = now + _PRESSED_SECONDS
        if self.bandit is not None:
            self.bandit.observe(self.bandit.thread, round_trip)
        if timing is not None:
            self._note_wait(timing)

    def _note_wait(self, timing: Timing) -> bool:
        waited = timing.likely_blocked > max(_SHORTEST_WAIT_SECONDS, _WAIT_PER_CPU * timing.cpu)
        self.waiting += _WAITING_WEIGHT * (waited - self.waiting)
        return waited
