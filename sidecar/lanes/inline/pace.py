"""Divides the leader's time between reading calls and running turns of hooks. It belongs to the leader.

Reading wins. A call that has been read can pass a flood on another route, or be refused at once. One that is
still in the transport can do neither, and holds up all that are behind it.
"""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Protocol

# A turn this long has about used up its time, so calls may be coming faster than they can run.
_FULL_TURN_SECONDS = 0.00045
# The loop may read for this many times as long as a turn lasts. So hooks keep a tenth of the leader's time,
# even in a flood that is faster than we can read.
_READING_PER_TURN = 9


class UnreadCalls(Protocol):
    """The calls that a transport has not yet read."""

    def is_behind(self) -> bool:
        """They are known to wait for long. Any thread may ask."""

    def read_on(self, until: float, then: Callable[[], None]) -> None:
        """Keeps the loop turning until none is left, or until that time, and then calls back."""


class Pace:
    def __init__(self, loop: asyncio.AbstractEventLoop, backlog: UnreadCalls) -> None:
        self.last_event = 0.0  # when an inline call last arrived
        self._loop, self._backlog = loop, backlog
        self.is_behind = backlog.is_behind
        self._read_until = 0.0

    def ask_for_turn(self) -> None:
        """Stops the loop for a turn: at once, unless hooks have just had their share and calls are unread."""
        until, self._read_until = self._read_until, 0.0
        if until and monotonic() < until:
            self._backlog.read_on(until, self._loop.stop)
        else:
            self._loop.stop()

    def turn_ended(self, began: float, now: float) -> None:
        # After a short turn, a look for more calls would slow every call down, so it needs a known backlog.
        if now - began > _FULL_TURN_SECONDS or self.is_behind():
            self._read_until = now + _READING_PER_TURN * _FULL_TURN_SECONDS
