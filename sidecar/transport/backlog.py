"""Tells whether messages wait unread, and estimates for how long. It belongs to the loop.

They may wait inside gRPC, in the socket or in the client, and none of those can be asked. What we can see is
whether the loop, when it does nothing but read, runs out of messages. Two upper bounds on the wait follow,
and the lesser is the estimate:

- No message has waited for longer than since we last ran out. That is sampled while messages come.
- The engine gives every call the same time from when it sends it. So if calls have less left than when we
  were keeping up, the difference was spent unread. An offset between the clocks cancels out, and a step of
  either clock cannot raise the estimate above the first bound.

Envoy states no deadlines, so it has only the first bound, which overstates a backlog that grows slowly.
"""

import asyncio
import math
from collections.abc import Callable
from time import monotonic

# grpc.aio needs three passes of the loop to hand over a message that it already holds.
_QUIET_PASSES = 4
# Chosen by hand. A sample takes a few passes of the loop, so this many cost under 1% of its time.
_SAMPLE_SECONDS = 0.02
# Without messages, the samples are this far apart, so that an idle sidecar rarely wakes.
_IDLE_SAMPLE_SECONDS = 0.1
# One sample can find nothing just because gRPC's thread had no core. This many in a row settle it.
_EMPTY_SAMPLES = 3
# A busy loop that keeps up finds a message in several samples running by chance. Unless deadlines confirm
# it, this much of the first bound is put down to that. Chosen by hand.
_CHANCE_SECONDS = 0.1
# From this wait on, other work gives way to reading. Chosen by hand, above the jitter of a busy machine.
_BEHIND_SECONDS = 0.01


class UnreadWait:
    """The estimate itself. It has no clock: its owner says how long each sample covers."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._behind_for = 0.0
        self._empty_samples = 0
        self._usually_left = -math.inf

    def sample(self, elapsed: float, found_more: bool, most_left: float) -> None:
        """`most_left` is the most time that a call had left since the last sample, or minus infinity."""
        self._empty_samples = 0 if found_more else self._empty_samples + 1
        if self._empty_samples >= _EMPTY_SAMPLES:
            self.caught_up()
        self._behind_for = max(0.0, self._behind_for + (elapsed if found_more else -elapsed))
        self._usually_left = max(self._usually_left, most_left)
        if most_left > -math.inf:
            self.seconds = min(self._behind_for, self._usually_left - most_left)
        else:
            self.seconds = max(0.0, self._behind_for - _CHANCE_SECONDS)

    def caught_up(self) -> None:
        self.seconds = self._behind_for = 0.0
        self._usually_left = -math.inf


class Backlog:
    """The transport adds to `progress` whenever it reads, and the engine's front keeps `most_left`."""

    def __init__(self, loop: asyncio.AbstractEventLoop, read_seconds: float = 0.0) -> None:
        """`read_seconds` is how long the transport takes to hand over a message that has already arrived."""
        self.progress = 0
        self.most_left = -math.inf
        self.wait = UnreadWait()
        self._loop, self._read_seconds = loop, read_seconds
        # A transport that reads on the loop itself finds what has arrived in the very next pass.
        self._quiet_passes = _QUIET_PASSES if read_seconds else 2

    def is_behind(self) -> bool:
        """Any thread may ask."""
        return self.wait.seconds > _BEHIND_SECONDS

    def read_on(self, until: float, then: Callable[[], None]) -> None:
        """Keeps the loop turning until nothing is left to read, or until that time, and then calls back."""
        self._loop.call_soon(self._after_pass, self.progress, 0, monotonic(), until, then)

    def _after_pass(
        self, seen: int, passes: int, since: float, until: float, then: Callable[[], None]
    ) -> None:
        now, passes = monotonic(), passes + 1
        if self.progress != seen:
            passes, since = 0, now
        ran_out = passes >= self._quiet_passes and now - since >= self._read_seconds
        # However slow the passes are, the transport gets enough of them to read something.
        if ran_out or (now >= until and not passes):
            then()
        else:
            self._loop.call_soon(self._after_pass, self.progress, passes, since, until, then)

    def watch(self, report: Callable[[float], None]) -> None:
        """From now on, takes samples and reports the estimate after each."""
        sampled_at, seen = monotonic(), self.progress

        def begin() -> None:
            nonlocal seen
            if self.progress == seen and not self.wait.seconds:
                self.wait.caught_up()
                end(_IDLE_SAMPLE_SECONDS)
            else:
                seen = self.progress
                self.read_on(0.0, end)

        def end(pause: float = _SAMPLE_SECONDS) -> None:
            nonlocal sampled_at, seen
            now = monotonic()
            self.wait.sample(now - sampled_at, self.progress != seen, self.most_left)
            sampled_at, seen, self.most_left = now, self.progress, -math.inf
            report(self.wait.seconds)
            self._loop.call_later(pause, begin)

        begin()
