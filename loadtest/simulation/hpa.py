"""Kubernetes' HorizontalPodAutoscaler, with its default tolerance and its default limit on scaling out."""

import math

_TOLERANCE = 0.1
_GROWTH_SECONDS, _GROWTH_PODS = 15, 4  # in that time a fleet may double, or grow by that many


class Hpa:
    def __init__(self, replicas: int, most: int, stabilisation: float) -> None:
        self.replicas = replicas  # those still starting too
        self._most, self._stabilisation = most, stabilisation
        self._advice = [(0.0, replicas)]
        self._additions: list[tuple[float, int]] = []

    def reconcile(self, now: float, ratio: float, pods: int) -> int:
        """`ratio` is the metric over its target, and `pods` the count that it is multiplied by."""
        advice = self.replicas if abs(ratio - 1) <= _TOLERANCE else math.ceil(ratio * pods - 1e-9)
        self._advice = [each for each in self._advice if each[0] > now - self._stabilisation]
        self._advice.append((now, advice))
        if advice > self.replicas:
            self._additions = [each for each in self._additions if each[0] > now - _GROWTH_SECONDS]
            before = self.replicas - sum(added for _, added in self._additions)
            allowed = max(self.replicas, 2 * before, before + _GROWTH_PODS)
            added = min(advice, allowed, self._most) - self.replicas
            self._additions.append((now, added))
            self.replicas += added
        else:
            self.replicas = max(1, min(self.replicas, max(count for _, count in self._advice)))
        return self.replicas
