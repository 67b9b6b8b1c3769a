"""Lets a number of calls run at once, and shares those places fairly.

A free place goes to the policy that holds the fewest, and within it to the route that holds the fewest. By
turns alone, a slow route would come to hold every place, since it keeps each one longer.
"""

from collections import Counter
from collections.abc import Callable
from itertools import islice

from sidecar.calls.call import Call
from sidecar.hosting.instance import Hook
from sidecar.lanes.queue import CallQueue
from sidecar.lanes.work import EXPIRED

# Only this many routes of a policy are compared, so that the cost of a turn is bounded. Chosen by hand.
_COMPARED = 8


class Limit:
    def __init__(self, places: float, resume: Callable[[Call], None]) -> None:
        """`resume` gets a call that has waited, when a place is free. It may `take` that place."""
        self.places = places
        self.running: dict[Call, tuple[str, object]] = {}  # with the policy and the hook that were charged
        self._resume = resume
        self._queues: dict[str, CallQueue[Call]] = {}  # by policy, in the order of their turns
        self._held: Counter[object] = Counter()  # places, by policy and by hook
        self._resuming = False

    @property
    def is_full(self) -> bool:
        return len(self.running) >= self.places

    def waiting(self, policy: str) -> int:
        return len(self._queues.get(policy, ()))

    def take(self, call: Call) -> None:
        """Gives the call a place until it leaves, even if none is free: a running hook cannot be stopped."""
        if call not in self.running:
            holders = self.running[call] = call.hook.policy.name, call.hook
            for holder in holders:
                self._held[holder] += 1

    def wait(self, call: Call) -> None:
        name = call.hook.policy.name
        if name not in self._queues:
            self._queues[name] = CallQueue()
        self._queues[name].add(call)
        call.held_by = self

    def stop(self, call: Call) -> None:
        self._remove(call)
        call.withdraw(EXPIRED)

    def take_back(self, hook: Hook, whole_policy: bool) -> list[Call]:
        """Removes and returns the calls that wait for this hook, or for any hook of its policy."""
        queue = self._queues.get(hook.policy.name, CallQueue())
        calls = list(queue if whole_policy else queue.by_hook.get(hook, ()))
        for call in calls:
            self._remove(call)
        return calls

    def leave(self, call: Call) -> None:
        holders = self.running.pop(call, None)
        if holders is None:
            return
        for holder in holders:
            self._held[holder] -= 1
            if not self._held[holder]:
                del self._held[holder]
        # A resumed call may end at once and leave in its turn. The loop below sees the place that it frees.
        if self._queues and not self._resuming:
            self._resuming = True
            try:
                while self._queues and not self.is_full:
                    self._resume(self._next())
            finally:
                self._resuming = False

    def _next(self) -> Call:
        name = min(self._queues, key=self._held.__getitem__)
        queue = self._queues.pop(name)
        call = queue.pop(min(islice(queue.by_hook, _COMPARED), key=self._held.__getitem__))
        if queue:
            self._queues[name] = queue
        return call

    def _remove(self, call: Call) -> None:
        name = call.hook.policy.name
        self._queues[name].remove(call)
        if not self._queues[name]:
            del self._queues[name]
