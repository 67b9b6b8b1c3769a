"""A Deployment behind round-robin balancing: pods that start, serve and drain, and what they cost."""

import numpy as np

from loadtest.simulation.latencies import Latencies
from loadtest.simulation.replica import Replica
from loadtest.simulation.scenario import PERIOD, Arrivals, Scenario


class Fleet:
    """Replicas that started together get the same load, so in a large fleet one stands for the others."""

    def __init__(self, scenario: Scenario, seed: int, size: int, controlled: bool) -> None:
        self.replicas: list[Replica] = []  # the oldest first
        self.latencies = Latencies(scenario.seconds)
        self.replica_seconds = 0.0  # starting and draining included
        self._scenario, self._controlled = scenario, controlled
        self._arrivals = Arrivals(scenario, seed)
        self._random = np.random.default_rng([seed, 1])
        self._starting = [0] * size  # when each pod will be ready

    @property
    def ready(self) -> int:
        return sum(replica.copies for replica in self.replicas)

    def serve(self, now: int) -> None:
        self._admit_started(now)
        ready, turn, variation = self.ready, 0, self._scenario.variation
        for replica in self.replicas:
            arrivals = self._arrivals.share(now, turn, ready)
            services = self._random.gamma(1 / variation, self._scenario.service * variation, len(arrivals))
            self.latencies.add(arrivals, replica.serve(now, arrivals, services), replica.copies)
            turn += replica.copies
        self.replica_seconds += PERIOD * (ready + len(self._starting))

    def resize(self, now: int, size: int) -> None:
        """Like a ReplicaSet, it gives up pods that are still starting first, and then the youngest."""
        wanted = max(0, size - self.ready)
        self._starting = (self._starting + [now + self._scenario.start_up] * wanted)[:wanted]
        while (surplus := self.ready - size) > 0:
            youngest = self.replicas[-1]
            leaving = min(surplus, youngest.copies)
            self.replica_seconds += leaving * youngest.backlog(now)
            youngest.copies -= leaving
            if not youngest.copies:
                self.replicas.pop()

    def _admit_started(self, now: int) -> None:
        started = sum(ready_at <= now for ready_at in self._starting)
        if not started:
            return
        del self._starting[:started]
        if len(self.replicas) == self._scenario.exact_replicas:
            self._merge_most_alike(now)
        parts = min(started, self._scenario.exact_replicas - len(self.replicas))
        for part in range(parts):
            self.replicas.append(Replica(self._scenario, (started + part) // parts, self._controlled))

    def _merge_most_alike(self, now: int) -> None:
        """Neighbours in age, by the queued work that the merge would misplace."""

        def error(index: int) -> float:
            older, younger = self.replicas[index : index + 2]
            return abs(older.backlog(now) - younger.backlog(now)) * min(older.copies, younger.copies)

        index = min(range(len(self.replicas) - 1), key=error)
        pair = self.replicas[index : index + 2]
        kept = max(pair, key=lambda replica: replica.copies)
        kept.copies = sum(replica.copies for replica in pair)
        self.replicas[index : index + 2] = [kept]
