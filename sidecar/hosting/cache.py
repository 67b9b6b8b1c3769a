"""The instances of calls that name none. It is bounded, and a route that floods it pays with its own."""

from collections import OrderedDict
from collections.abc import Hashable
from time import monotonic

from sidecar.errors import CallError
from sidecar.hosting.instance import Instance

# An instance that has had no call for this long probably belongs to a route that is gone. Chosen by hand.
_STALE_SECONDS = 300.0


class InstanceCache:
    def __init__(self, size: int) -> None:
        self.by_key: dict[Hashable, Instance] = {}
        self._size = size
        # Each route's keys map to when they were last used. The least recent route and key are first.
        self._used: OrderedDict[Hashable, OrderedDict[Hashable, float]] = OrderedDict()

    def get(self, key: Hashable) -> Instance | None:
        instance = self.by_key.get(key)
        if instance is not None:
            self._touch(key, instance)
        return instance

    def add(self, key: Hashable, instance: Instance) -> None:
        self.by_key[key] = instance
        self._touch(key, instance)

    def remove(self, key: Hashable) -> Instance:
        instance = self.by_key.pop(key)
        route = instance.spec.owner
        del self._used[route][key]
        if not self._used[route]:
            del self._used[route]
        return instance

    def evict(self) -> Instance | None:
        """If it is full, removes a stale instance, or else the least recently used of the largest route."""
        if len(self.by_key) < self._size:
            return None
        keys = next(iter(self._used.values()))
        if monotonic() - next(iter(keys.values())) < _STALE_SECONDS:
            keys = max(self._used.values(), key=len)
        return self.remove(next(iter(keys)))

    def require_room(self, route: Hashable) -> None:
        """For instances that may not be evicted. Raises CallError.

        A route may hold as many as are still free of twice the size. So a route alone gets the whole size,
        and always leaves room for the next.
        """
        if len(self._used.get(route, ())) >= 2 * self._size - len(self.by_key):
            cause = "this route's share of instance_cache is full, and stock's contract closes no instance"
            raise CallError(cause, "overloaded")

    def _touch(self, key: Hashable, instance: Instance) -> None:
        route = instance.spec.owner
        if route not in self._used:
            self._used[route] = OrderedDict()
        keys = self._used[route]
        keys[key] = monotonic()
        keys.move_to_end(key)
        self._used.move_to_end(route)
