"""Chooses the lane for one hook of one instance at one size: four guardrails, and then the bandit."""

import math
from dataclasses import dataclass
from random import Random
from typing import Literal

from sidecar.control.bandit import Bandit
from sidecar.control.profile import Profile
from sidecar.control.timing import Timing

Guardrail = Literal["unproven", "blocks", "ceiling", "pressure", "strikes"]

PROVING_CALLS = 20
# Each decision for inline covers more work than the last, until deciding and measuring are about 1% of it.
_RUN_STEP_SECONDS, _LONGEST_RUN_SECONDS, _MOST_TURNS = 0.0003, 0.015, 1024
_HIGH_PRESSURE = 3.0
_PRESSED_SECONDS, _QUEUED_SECONDS = 0.1, 0.01
_STARVATION = 0.15
_STRIKE, _STRIKE_DECAY, _MOST_STRIKES = 1.25, 0.993, 30.0  # one lasts 30 calls, the most 500
_BLOCK_SECONDS = 0.001
_SURE_BLOCK_SECONDS = 0.01
_BAN_SECONDS = 600.0
# A few threads with calls this long would keep the GIL from the loop, and so hold up every policy.
_COMPUTING_SECONDS = 0.0004
# A hook that always waits, however briefly, never has a call without a sleep. A busy GIL disturbs only some.
_LEAST_UNDISTURBED = 0.25


@dataclass(frozen=True)
class Limits:
    """The thresholds, scaled to what a hand-off to a thread and back costs on this machine."""

    handoff: float

    @property
    def ceiling(self) -> float:
        """Below it, a thread that holds the GIL delays the loop more than running the hook there does."""
        return min(max(20 * self.handoff, 0.00025), 0.001)

    @property
    def under_pressure(self) -> float:
        return 0.7 * self.ceiling

    @property
    def strike(self) -> float:
        return 4 * self.ceiling


class Choice:
    __slots__ = (
        "bandit",
        "banned_until",
        "inlined",
        "limits",
        "next_ban",
        "pressed_until",
        "profile",
        "slow_in_a_row",
        "strikes",
        "turns",
    )

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.profile = Profile(_COMPUTING_SECONDS)
        self.bandit: Bandit | None = None
        # Calls that may still run inline on the last decision. Deciding costs as much as a fast hook does.
        self.turns = 0
        self.inlined = 0
        self.strikes = 0.0
        self.slow_in_a_row = 0
        self.banned_until = self.pressed_until = -math.inf
        self.next_ban = 1.0

    @property
    def candidate(self) -> bool:
        """It may yet run inline, so none of its calls on a thread should go unmeasured."""
        profile = self.profile
        cheap = profile.cpu + profile.blocked <= self.limits.ceiling
        return profile.samples < PROVING_CALLS or (cheap and profile.undisturbed > 0.01)

    def decide(self, now: float, pressure: float, random: Random) -> Guardrail | Literal["inline", "thread"]:
        """A guardrail's name means: on a thread. After "inline", `turns` more calls may follow it."""
        guardrail = self.guardrail(now, pressure)
        self.strikes *= _STRIKE_DECAY
        if guardrail is not None:
            return guardrail
        profile, handoff = self.profile, self.limits.handoff
        if self.bandit is None:
            self.bandit = Bandit(max(profile.cpu, 1e-6), profile.cpu + handoff)
        if not self.bandit.prefers_inline(random, _STARVATION * pressure, handoff, 1 - profile.native):
            return "thread"
        run = min(self.inlined * _RUN_STEP_SECONDS, _LONGEST_RUN_SECONDS)
        self.turns = min(_MOST_TURNS, int(run / (profile.cpu + 1e-9)))
        self.inlined += 1
        return "inline"

    def guardrail(self, now: float, pressure: float) -> Guardrail | None:
        profile = self.profile
        cost = profile.cpu + profile.blocked
        # There is one loop, so only a hook that has shown that it does not wait may use it.
        if now < self.banned_until:
            return "blocks"
        if profile.samples < PROVING_CALLS:
            return "unproven"
        if cost > self.limits.ceiling:
            return "ceiling"
        if profile.undisturbed < _LEAST_UNDISTURBED:
            return "unproven"
        if pressure > _HIGH_PRESSURE and cost > self.limits.under_pressure:
            self.pressed_until = now + _PRESSED_SECONDS
        if now < self.pressed_until:
            return "pressure"
        return "strikes" if self.strikes >= 1 else None

    def ran_inline(self, now: float, timing: Timing, measured: bool) -> None:
        """Told of each call that was measured, and of any other that took longer than the ceiling.

        Only the first kind is a fair sample, so only it moves the averages.
        """
        own = timing.own
        if measured:
            # Inline, nearly every wait for the GIL is another thread's doing, not the hook's.
            self.profile.observe(timing._replace(asleep=timing.likely_blocked))
            self.slow_in_a_row = self.slow_in_a_row + 1 if own > self.limits.ceiling else 0
            if self.bandit is not None:
                self.bandit.observe(self.bandit.inline, own)
        if self.slow_in_a_row >= 4:
            self.strikes, self.slow_in_a_row = self.strikes + _STRIKE, 0
        if timing.wall > self.limits.ceiling:
            self.turns = 0
        self._note_offence(now, timing)

    def ran_on_thread(self, now: float, timing: Timing | None, round_trip: float) -> None:
        # Offloading took the pressure off the loop. While the calls queue for a thread, it would come back.
        if now < self.pressed_until and round_trip > _QUEUED_SECONDS:
            self.pressed_until = now + _PRESSED_SECONDS
        if self.bandit is not None:
            self.bandit.observe(self.bandit.thread, round_trip)
        if timing is not None:
            self._note_offence(now, timing)

    def _note_offence(self, now: float, timing: Timing) -> None:
        if timing.own > self.limits.strike:
            # The longer it took, the longer it stays away, so a rare slow call cannot often hold the loop.
            self.strikes = min(_MOST_STRIKES, self.strikes + _STRIKE * timing.own / self.limits.strike)
        if timing.surely_blocked > _SURE_BLOCK_SECONDS:
            ban = _BAN_SECONDS
        elif timing.likely_blocked > _BLOCK_SECONDS and not timing.contended:
            # It may have waited for a thread that lost its core, so this ban starts short and grows.
            recent = now - self.banned_until < self.next_ban / 2
            ban = self.next_ban if recent else 1.0
            self.next_ban = min(4 * ban, _BAN_SECONDS)
        else:
            return
        self.banned_until = max(self.banned_until, now + ban)
        self.turns = self.inlined = 0
