"""Ends calls at their deadlines. Calls that are due in the same millisecond share one of the loop's timers,
since making and cancelling a timer costs a tenth of a whole call. Everything here runs on the loop.
"""

import asyncio
import math
from time import monotonic
from typing import Protocol

# The loop's own timers are no finer than this.
_SLOTS_PER_SECOND = 1000


class Expiring(Protocol):
    deadline: float

    def expire(self) -> None: ...


class Timer:
    __slots__ = ("_handle", "_slot", "_timers", "calls")

    def __init__(self, loop: asyncio.AbstractEventLoop, timers: dict[int, "Timer"], slot: int) -> None:
        self.calls: dict[Expiring, None] = {}
        self._timers, self._slot = timers, slot
        delay = max(0.0, slot / _SLOTS_PER_SECOND - monotonic())
        self._handle = loop.call_later(delay, self._ring)

    def remove(self, call: Expiring) -> None:
        del self.calls[call]
        if not self.calls:
            self._handle.cancel()
            del self._timers[self._slot]

    def _ring(self) -> None:
        """Each call removes itself as it ends. Its end may end others, or add more."""
        while self.calls:
            for call in list(self.calls):
                call.expire()


class Deadlines:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._timers: dict[int, Timer] = {}

    def add(self, call: Expiring) -> Timer:
        slot = math.ceil(call.deadline * _SLOTS_PER_SECOND)
        timer = self._timers.get(slot)
        if timer is None:
            timer = self._timers[slot] = Timer(self._loop, self._timers, slot)
        timer.calls[call] = None
        return timer
