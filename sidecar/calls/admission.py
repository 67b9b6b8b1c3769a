"""Holds each policy to its `max_concurrent`."""

import math
from collections import OrderedDict

from sidecar.calls.call import Call
from sidecar.lanes.base import EXPIRED, Lane


class Gate:
    """One policy's calls that are not inline."""

    def __init__(self, max_concurrent: int | None) -> None:
        self.limit = max_concurrent or math.inf
        self.in_flight = 0  # accepted, and not yet answered
        self.running: set[Call] = set()  # handed to a lane, answered or not
        self._waiting: OrderedDict[Call, Lane] = OrderedDict()

    def enter(self, call: Call, lane: Lane) -> None:
        if len(self.running) < self.limit:
            self.running.add(call)
            call.holder = lane
            lane.start(call)
        else:
            self._waiting[call] = lane
            call.holder = self

    def leave(self, call: Call) -> None:
        self.running.discard(call)
        if self._waiting and len(self.running) < self.limit:
            self.enter(*self._waiting.popitem(last=False))

    def stop(self, call: Call) -> None:
        del self._waiting[call]
        call.withdraw(EXPIRED)
