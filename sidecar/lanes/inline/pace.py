"""Divides the leader's time between reading calls and running turns of hooks. It belongs to the leader.

Reading wins. A call that has been read can pass a flood on another route, or be refused at once. One that is
still in the transport can do neither, and holds up all that are behind it.
"""

import asyncio
from collections.abc import Callable
from time import monotonic

# Hooks run for this long, in one turn or in several, before the loop looks for a backlog. Chosen by hand, so
# that a call which comes alone rarely waits for that look.
_HOOK_SECONDS = 0.00025
# The loop may then read for this many times as long as the hooks ran. So they keep a tenth of the leader's
# time, even in a flood that is faster than we can read.
_READING_PER_TURN = 9

# Lets the loop run until nothing is left to read, or until the given time, and then calls back.
ReadOn = Callable[[float, Callable[[], None]], None]


class Pace:
    def __init__(self, loop: asyncio.AbstractEventLoop, read_on: ReadOn | None = None) -> None:
        """Without `read_on` there is no transport, and every turn starts at once."""
        self.last_event = 0.0  # when an inline call last arrived
        self._loop, self._read_on = loop, read_on
        self._hooks_ran = 0.0  # since the last look for a backlog
        self._read_until = 0.0

    def ask_for_turn(self) -> None:
        """Stops the loop for a turn: at once, unless hooks have just had their share and calls are unread."""
        until, self._read_until = self._read_until, 0.0
        if until and self._read_on and monotonic() < until:
            self._read_on(until, self._loop.stop)
        else:
            self._loop.stop()

    def turn_ended(self, began: float, now: float) -> None:
        self._hooks_ran += now - began
        if self._hooks_ran > _HOOK_SECONDS:
            self._read_until, self._hooks_ran = now + _READING_PER_TURN * self._hooks_ran, 0.0
