"""Divides the leader's time between reading calls and running turns of hooks. It belongs to the leader."""

import asyncio
from time import monotonic

# After a turn longer than this, the loop may go on reading calls before the next turn. Chosen by hand.
_LONG_TURN_SECONDS = 0.00025
# It may then read for this many times as long as the hooks ran. Chosen by hand.
_READING_PER_TURN = 2


class Pace:
    def __init__(self, loop: asyncio.AbstractEventLoop, read_seconds: float) -> None:
        """`read_seconds` is how long the transport takes to hand over a message that has already arrived."""
        self.last_event = 0.0  # when an inline call last arrived
        self._loop, self._read_seconds = loop, read_seconds
        self._read_until = 0.0

    def ask_for_turn(self) -> None:
        """Stops the loop for a turn: at once, unless the last turn was long and calls are still being read.

        grpc.aio reads one message at a time. If each were run before the next is read, the backlog of a flood
        would stay inside gRPC, where another policy's call cannot pass it.
        """
        if self._read_until and monotonic() < min(self._read_until, self.last_event + self._read_seconds):
            self._loop.call_soon(self.ask_for_turn)
        else:
            self._read_until = 0.0
            self._loop.stop()

    def turn_ended(self, began: float, now: float) -> None:
        if self._read_seconds and now - began > _LONG_TURN_SECONDS:
            self.last_event, self._read_until = now, now + _READING_PER_TURN * (now - began)
