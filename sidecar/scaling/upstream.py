"""Sends a call to the upstream tier, and hands it back if the tier does not run it."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from random import Random
from time import monotonic
from typing import Any

from sidecar.control.latency.balancer import Balancer
from sidecar.control.latency.breaker import Breaker
from sidecar.errors import printable
from sidecar.lanes.work import EXPIRED, Failure, Outcome, Work
from sidecar.scaling.tier import Tier, TierError

log = logging.getLogger(__name__)

# These two were chosen by hand. A reply that takes this many times the SLO counts against the tier.
SLOW_AFTER_SLOS = 2
# After this many times the SLO we stop waiting, and run the call here.
GIVE_UP_AFTER_SLOS = 10


@dataclass
class UpstreamLane:
    """Offloads one policy's calls, with a balancer and a circuit breaker of its own."""

    tier: Tier
    slo: Callable[[], float]
    run_here: Callable[[Any], None]
    replied: Callable[[float], None]  # is told how long each reply took
    breaker: Breaker = field(default_factory=Breaker)
    balancer: Balancer = field(default_factory=lambda: Balancer(Random()))
    returned: int = 0
    _tasks: set[asyncio.Task[Outcome | None]] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.tier.watchers.append(self.balancer.keep_only)

    def takes(self, call: Work) -> bool:
        """Whether the call can be offloaded. If so, its message is left in `call.handle` for `start`."""
        call.handle = call.codec.for_tier(call.request, call.hook)
        return call.handle is not None and self.breaker.allows(call.arrived)

    def start(self, call: Work) -> None:
        task = call.handle = asyncio.create_task(self._forward(call, call.handle))
        self._tasks.add(task)
        task.add_done_callback(partial(self._done, call, monotonic()))

    def stop(self, call: Work) -> None:
        call.handle.cancel()

    async def _forward(self, call: Work, message: bytes) -> Outcome | None:
        """Returns the tier's outcome, or None if the call must run here after all."""
        # Half of its time is kept for running it here.
        timeout = min((call.deadline - monotonic()) / 2, GIVE_UP_AFTER_SLOS * self.slo())
        try:
            ticket = self.balancer.choose(await self.tier.reachable(timeout), self.slo(), monotonic())
            try:
                outcome = await self._ask(ticket.replica, call, message, timeout)
            except TierError:
                self.balancer.failed(ticket, self.slo(), monotonic())
                raise
            except BaseException:
                self.balancer.cancelled(ticket, monotonic())
                raise
        except TierError as problem:
            log.warning("the upstream tier failed: %s", printable(str(problem), 300), extra={"call": call})
            return None
        # A hook's error may be the client's doing, so it is not held against the replica. Nor is it a
        # measurement, or a replica whose hook fails at once would look the fastest.
        if isinstance(outcome, Failure):
            self.balancer.cancelled(ticket, monotonic())
        else:
            self.balancer.replied(ticket, monotonic())
        return outcome

    async def _ask(self, replica: str, call: Work, message: bytes, timeout: float) -> Outcome:
        outcome = call.codec.from_tier(call.request, await self.tier.ask(replica, message, timeout))
        if not isinstance(outcome, Failure):
            return outcome
        if outcome.error_type == "execution_error":
            return Failure("execution_error", outcome.message, "failed on the upstream tier")
        raise TierError(f"{replica} answered {outcome.error_type}")

    def _done(self, call: Work, sent: float, task: asyncio.Task[Outcome | None]) -> None:
        self._tasks.discard(task)
        call.handle, now = None, monotonic()
        outcome = None if task.cancelled() else task.result()
        slow = now - sent > SLOW_AFTER_SLOS * self.slo()
        if slow or not task.cancelled():
            self.breaker.record(sent, now, outcome is not None and not slow)
        if outcome is not None:
            self.replied(now - sent)
        if outcome is not None or call.ended:
            call.complete(outcome or EXPIRED, "upstream", sent, now)
        else:
            self.returned += 1
            self.run_here(call)
