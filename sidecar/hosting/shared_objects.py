"""Says when to close an object that a factory has returned more than once, as a singleton or from a cache.

Behind the engine, the stock executor closes nothing until it stops. The adaptive contract closes superseded
instances earlier, and must not close an object that still serves another instance. So its closes wait for the
last of them. None is left out, since the object may count its users.
"""

from collections import Counter

from sidecar.hosting.instance import Instance


class SharedObjects:
    def __init__(self) -> None:
        # Both are keyed by the object's `id`, since a policy may define equality, or have no hash.
        self._users: dict[int, set[Instance]] = {}
        self._postponed: Counter[int] = Counter()

    def add(self, instance: Instance) -> None:
        if instance.target is not None:
            self._users.setdefault(id(instance.target), set()).add(instance)

    def remove(self, instance: Instance) -> int:
        """Returns how many times its object is to be closed now."""
        key = id(instance.target)
        users = self._users.get(key, set())
        users.discard(instance)
        if not users:
            self._users.pop(key, None)
            return 1 + self._postponed.pop(key, 0)
        if instance.destroyed or instance.policy.contract == "stock":
            return 1
        self._postponed[key] += 1
        return 0
