"""Bounds the calls that are pending, by count and by bytes, for each route and in all."""

import math


class Account:
    """What one route, one policy or the whole sidecar, has pending."""

    __slots__ = ("bytes", "calls", "max_bytes", "max_calls")

    def __init__(self, max_calls: float | None, max_bytes: float | None) -> None:
        self.calls = self.bytes = 0
        self.max_calls = max_calls or math.inf
        self.max_bytes = max_bytes or math.inf


class Budget:
    """A route may hold as much as is still free.

    So one route takes half at most and two take a third each. The route with the backlog is refused, while
    calls to the others still fit.
    """

    def __init__(self, max_calls: int, max_bytes: int) -> None:
        self.total = Account(max_calls, max_bytes)

    def charge(self, own: Account, size: int) -> str | None:
        """Charges the call, or names the limit in its way."""
        total = self.total
        if own.calls >= total.max_calls - total.calls:
            return "max_pending"
        if own.bytes + size > total.max_bytes - total.bytes:
            return "max_pending_bytes"
        self.add(own, size)
        return None

    def add(self, own: Account, size: int) -> None:
        total = self.total
        own.calls += 1
        own.bytes += size
        total.calls += 1
        total.bytes += size

    def refund(self, own: Account, size: int) -> None:
        total = self.total
        own.calls -= 1
        own.bytes -= size
        total.calls -= 1
        total.bytes -= size
