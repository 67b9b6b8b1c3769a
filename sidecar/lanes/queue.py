"""A queue in which routes take turns, so that one route's backlog does not stand before another's call."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Generic, TypeVar

from sidecar.hosting.instance import Hook
from sidecar.lanes.work import Work

W = TypeVar("W", bound=Work)


class CallQueue(Generic[W]):
    def __init__(self) -> None:
        self.by_hook: OrderedDict[Hook, OrderedDict[W, None]] = OrderedDict()  # in the order of their turns
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[W]:
        return (call for calls in self.by_hook.values() for call in calls)

    def add(self, call: W) -> None:
        calls = self.by_hook.get(call.hook)
        if calls is None:
            calls = self.by_hook[call.hook] = OrderedDict()
        calls[call] = None
        calls.move_to_end(call, last=not call.goes_first)
        self._length += 1

    def remove(self, call: W) -> None:
        calls = self.by_hook[call.hook]
        del calls[call]
        self._length -= 1
        if not calls:
            del self.by_hook[call.hook]

    def pop(self, hook: Hook) -> W:
        """Takes this hook's next call, and sends the hook to the back."""
        self.by_hook.move_to_end(hook)
        call = next(iter(self.by_hook[hook]))
        self.remove(call)
        return call
