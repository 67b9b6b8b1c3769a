"""Chooses the replica of the tier that should answer a call soonest."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from random import Random

# All of these were chosen by hand. The weight of a reply in the moving averages, which so cover about ten.
_WEIGHT = 0.1
# Averages that are this old say nothing of now, so the next reply replaces them.
_STALE_SECONDS = 1.0
# Predictions within this factor of the best, plus this share of the SLO, differ by no more than their noise.
_ALIKE_FACTOR = 1.5
_ALIKE_SLOS = 0.1
# A failure counts as a reply that took this many SLOs, or a replica that fails at once would look the best.
_FAILURE_SLOS = 10
# One call in this many probes a replica that is passed over. That is too few to move the 99th percentile.
_CALLS_PER_PROBE = 128
# At a low rate those calls take too long to come, so fewer will do after this long.
_PROBE_SECONDS = 5.0
_FEWEST_CALLS_PER_PROBE = 10
# A call is offered to this many replicas, drawn at random. That bounds its cost in a large tier, and keeps
# the senders from all rushing to the same replica.
_MOST_CANDIDATES = 8


@dataclass(eq=False)
class Ticket:
    """One call that is on its way to a replica."""

    replica: str
    sent: float
    load: int  # the calls in flight there, with this one


@dataclass
class _Replica:
    latency: float | None = None
    load: float = 1.0  # at which that latency was measured
    chosen_at: float = -math.inf
    measured_at: float = -math.inf
    in_flight: dict[Ticket, float] = field(default_factory=dict)  # when each was sent, oldest first

    def predict(self, now: float, if_unknown: float) -> float:
        latency = if_unknown if self.latency is None else self.latency
        # Beyond the load that was measured, assume that calls queue.
        queued = latency * max(1.0, (len(self.in_flight) + 1) / self.load)
        # A replica that hangs gives no measurement, but its silence is a lower bound.
        oldest = next(iter(self.in_flight.values()), now)
        return max(queued, now - max(oldest, self.measured_at))

    def measure(self, latency: float, load: int, now: float) -> None:
        if self.latency is None or now - self.measured_at >= _STALE_SECONDS:
            self.latency, self.load = latency, load
        else:
            self.latency += _WEIGHT * (latency - self.latency)
            self.load += _WEIGHT * (load - self.load)
        self.measured_at = now


class Balancer:
    """Predicts each replica's latency for one policy, from its replies and its calls in flight.

    Of the replicas that are about as good as the best, the one with the fewest calls in flight gets the next.
    Give each ticket back once, to `replied`, `failed` or `cancelled`. Times are in seconds.
    """

    def __init__(self, random: Random) -> None:
        self._random = random
        self._replicas: dict[str, _Replica] = {}
        self._probed_at = -math.inf
        self._calls_since_probe = 0

    def choose(self, reachable: Sequence[str], slo: float, now: float) -> Ticket:
        """`reachable` must not be empty."""
        if len(reachable) > _MOST_CANDIDATES:
            reachable = self._random.sample(reachable, _MOST_CANDIDATES)
        for name in reachable:
            if name not in self._replicas:
                self._replicas[name] = _Replica()
        candidates = {name: self._replicas[name] for name in reachable}
        # A replica that has just joined is taken to be as good as the best.
        best = min((each.latency for each in candidates.values() if each.latency is not None), default=0.0)
        predicted = {name: each.predict(now, best) for name, each in candidates.items()}
        limit = _ALIKE_FACTOR * min(predicted.values()) + _ALIKE_SLOS * slo
        alike = [name for name in candidates if predicted[name] <= limit]
        passed_over = [name for name in candidates if predicted[name] > limit]
        name = min(
            self._due_for_a_probe(passed_over, now) or alike,
            key=lambda each: (len(candidates[each].in_flight), candidates[each].chosen_at),
        )
        replica = candidates[name]
        ticket = Ticket(name, now, len(replica.in_flight) + 1)
        replica.in_flight[ticket] = replica.chosen_at = now
        return ticket

    def replied(self, ticket: Ticket, now: float) -> None:
        if replica := self._release(ticket):
            replica.measure(now - ticket.sent, ticket.load, now)

    def failed(self, ticket: Ticket, slo: float, now: float) -> None:
        if replica := self._release(ticket):
            replica.measure(max(now - ticket.sent, _FAILURE_SLOS * slo), ticket.load, now)

    def cancelled(self, ticket: Ticket, now: float) -> None:
        """The reply would have taken longer still, which is news only if it was expected by now."""
        replica = self._release(ticket)
        if replica and now - ticket.sent > (replica.latency or 0.0):
            replica.measure(now - ticket.sent, ticket.load, now)

    def keep_only(self, members: Collection[str]) -> None:
        """Forgets the replicas that have left the tier."""
        for name in [name for name in self._replicas if name not in members]:
            del self._replicas[name]

    def _release(self, ticket: Ticket) -> _Replica | None:
        replica = self._replicas.get(ticket.replica)
        return replica if replica and replica.in_flight.pop(ticket, None) is not None else None

    def _due_for_a_probe(self, passed_over: list[str], now: float) -> list[str]:
        """Only a call can show that a replica has recovered. One that still owes a reply needs no other."""
        self._calls_since_probe += 1
        is_overdue = now - self._probed_at >= _PROBE_SECONDS
        if self._calls_since_probe < (_FEWEST_CALLS_PER_PROBE if is_overdue else _CALLS_PER_PROBE):
            return []
        idle = (name for name in passed_over if not self._replicas[name].in_flight)
        due = [name for name in idle if now - self._replicas[name].measured_at >= _STALE_SECONDS]
        if due:
            self._probed_at, self._calls_since_probe = now, 0
        return due
