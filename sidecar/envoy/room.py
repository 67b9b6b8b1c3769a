"""Shares a number of bytes between routes.

Any route may fill the room while no other needs it. When it overflows, bodies are evicted: first the copies
that only unenforced policies wait for, and then those of the route that holds the most. So a route within an
equal share never loses a body, and no byte is kept idle for a route that may never come.
"""

from typing import Protocol


class Holder(Protocol):
    def evict(self) -> None:
        """Its bytes have already been taken off the count, and it must let go of them."""


class _Share:
    __slots__ = ("bytes", "holders")

    def __init__(self) -> None:
        self.bytes = 0
        self.holders: dict[Holder, int] = {}


# Whether the bytes are only observed, and the route's name.
ShareKey = tuple[bool, str]


class Room:
    def __init__(self, max_bytes: int) -> None:
        self.bytes, self._max_bytes = 0, max_bytes
        self._shares: dict[ShareKey, _Share] = {}
        self._keys: dict[Holder, ShareKey] = {}

    def hold(self, holder: Holder, key: ShareKey, size: int) -> None:
        """Adds to what `holder` has, always under the same key. It may be evicted before this returns."""
        if not size:
            return
        share = self._shares.get(key) or self._shares.setdefault(key, _Share())
        self._keys[holder] = key
        share.holders[holder] = share.holders.get(holder, 0) + size
        share.bytes += size
        self.bytes += size
        while self.bytes > self._max_bytes:
            victim = self._next_victim()
            self.release(victim)
            victim.evict()

    def release(self, holder: Holder) -> None:
        """Takes all that it has, if anything, off the count."""
        if (key := self._keys.pop(holder, None)) is not None:
            share = self._shares[key]
            size = share.holders.pop(holder)
            share.bytes -= size
            self.bytes -= size
            if not share.holders:
                del self._shares[key]

    def _next_victim(self) -> Holder:
        """Taking the largest body spares the most requests. Among equals the newest has waited least."""
        _, share = max(self._shares.items(), key=lambda item: (item[0][0], item[1].bytes))
        return max(reversed(share.holders), key=share.holders.__getitem__)
