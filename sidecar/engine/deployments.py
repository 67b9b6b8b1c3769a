"""Decides which instances to close, since the engine makes new ones at each deployment and destroys none.

The engine does not say which instance replaces which, and one route may attach a policy twice. But it calls a
route's instances only once it has made them all. So if an instance had been called before a new one was asked
for, it and all that are older belong to an earlier deployment: they are superseded.

Closing an instance loses only its state in memory. Its id stays valid, and a call opens it again.
All this is for the adaptive contract alone.
"""

from collections import OrderedDict
from collections.abc import Iterator

from sidecar.hosting.instance import Instance

# This is far more than any route attaches, so only instances of earlier deployments are ever pushed out.
MAX_OPEN_PER_ROUTE = 16
# A policy with several hooks may keep state from a request until its response, which can take minutes.
# So it may stay idle this many times as long as the setting says.
_IDLE_FACTOR_FOR_SEVERAL_HOOKS = 10
# This matches the number of receipts that are kept.
_MAX_DORMANT_IDS = 50_000
# This is a small part of the memory that pending calls may hold.
_MAX_DORMANT_BYTES = 32 << 20

_Route = tuple[str, str]


def _route_of(instance: Instance) -> _Route:
    return instance.policy.name, instance.route_name


class Deployments:
    """The open instances that have an id, by route and policy."""

    def __init__(self, by_id: dict[str, Instance], idle_seconds: float) -> None:
        self._by_id, self._idle_seconds = by_id, idle_seconds
        # Each route's ids map to when they were opened, oldest first.
        self._ids: dict[_Route, dict[str, float]] = {}
        # These ids map to when they were superseded.
        self._superseded: dict[str, float] = {}

    @property
    def has_superseded(self) -> bool:
        return bool(self._superseded)

    def add(self, instance_id: str, now: float, asked_at: float | None) -> str | None:
        """Returns an id to close if the route has too many. `asked_at` is None for an old id that reopens."""
        route = _route_of(self._by_id[instance_id])
        ids = self._ids.get(route, {})
        if asked_at is None:
            self._ids[route] = {instance_id: now} | ids
        else:
            self._ids[route] = ids | {instance_id: now}
            earlier = False
            for each in reversed(ids):
                earlier = earlier or self._by_id[each].first_called < asked_at
                if earlier:
                    self._superseded.setdefault(each, now)
        if len(ids) < MAX_OPEN_PER_ROUTE:
            return None
        return min(ids, key=lambda each: self._eviction_rank(each, ids[each]))

    def supersede(self, instance_id: str, now: float) -> None:
        self._superseded[instance_id] = now

    def remove(self, instance_id: str, instance: Instance) -> None:
        route = _route_of(instance)
        self._superseded.pop(instance_id, None)
        ids = self._ids.get(route, {})
        ids.pop(instance_id, None)
        if not ids:
            self._ids.pop(route, None)

    def idle(self, now: float) -> Iterator[str]:
        """Yields the superseded ids that have had no call for long enough."""
        for instance_id, since in list(self._superseded.items()):
            instance = self._by_id[instance_id]
            limit = self._idle_seconds * (_IDLE_FACTOR_FOR_SEVERAL_HOOKS if len(instance.hooks) > 1 else 1)
            if not instance.in_use and now - max(since, instance.last_called) >= limit:
                yield instance_id

    def _eviction_rank(self, instance_id: str, opened: float) -> tuple[bool, float]:
        """The lowest goes first: the least recently used of those that have no call running."""
        instance = self._by_id[instance_id]
        return instance.in_use, max(opened, instance.last_called)


class DormantIds:
    """What each closed instance was made from. The oldest are forgotten, and then only a receipt helps."""

    def __init__(self) -> None:
        self._requests: OrderedDict[str, bytes] = OrderedDict()
        self._bytes = 0

    def add(self, instance_id: str, request: bytes) -> None:
        self._requests[instance_id] = request
        self._bytes += len(request)
        while len(self._requests) > _MAX_DORMANT_IDS or self._bytes > _MAX_DORMANT_BYTES:
            self._bytes -= len(self._requests.popitem(last=False)[1])

    def take(self, instance_id: str) -> bytes | None:
        request = self._requests.pop(instance_id, None)
        self._bytes -= len(request or b"")
        return request
