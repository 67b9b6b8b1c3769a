"""Shares out the threads for factories and closes, so that one route's slow ones leave room for the others.

A job keeps its place until its thread returns, even after a timeout, so the limits here also bound the
threads that hung jobs can hold. Routes that wait are served in turn. Only the loop may touch this.
"""

import asyncio
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable

# This many of a policy's jobs run at once, unless another route needs room. It was chosen by hand.
_USUAL = 8
# A route whose jobs all hang gets this many, so that a deployment which mends its params can still open.
_MOST_FOR_A_ROUTE = 2 * _USUAL
# The most threads that a policy's hung jobs can hold. It was chosen by hand, as more routes than an API has.
_MOST = 64
# A job that lasts this long may be hung, and no longer keeps other routes waiting. It was chosen by hand.
_STALL_SECONDS = 1.0

_Ticket = asyncio.Future[None]


class Shares:
    """A queue for each route. No more than `threads` jobs run at once, and one route may have all but one."""

    def __init__(self, threads: int) -> None:
        self.running, self._threads = 0, threads
        self._running: Counter[Hashable] = Counter()
        self._waiting: OrderedDict[Hashable, dict[_Ticket, None]] = OrderedDict()

    async def acquire(self, route: Hashable) -> Callable[[], None]:
        """Waits for a place, and returns the function that gives it back."""
        ticket: _Ticket = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(route, {})[ticket] = None
        self._admit()
        try:
            await asyncio.shield(ticket)
        except asyncio.CancelledError:
            if ticket.done():
                self._release(route)
            else:
                self._dequeue(route, ticket)
            raise
        return lambda: self._release(route)

    def _is_full(self) -> bool:
        """Whether no route may start a job, which saves asking each."""
        return self.running >= self._threads

    def _may_start(self, route: Hashable) -> bool:
        return self._running[route] < max(1, self._threads - 1)

    def _started(self, route: Hashable) -> None:
        self.running += 1
        self._running[route] += 1

    def _release(self, route: Hashable) -> None:
        self.running -= 1
        self._running[route] -= 1
        if not self._running[route]:
            del self._running[route]
        self._admit()

    def _admit(self) -> None:
        while not self._is_full() and (route := next(filter(self._may_start, self._waiting), None)):
            ticket = next(iter(self._waiting[route]))
            self._waiting.move_to_end(route)
            self._dequeue(route, ticket)
            self._started(route)
            ticket.set_result(None)

    def _dequeue(self, route: Hashable, ticket: _Ticket) -> None:
        del self._waiting[route][ticket]
        if not self._waiting[route]:
            del self._waiting[route]


class GrowingShares(Shares):
    """A route that is making no progress gets an extra thread, unless `_USUAL` other routes are making it."""

    def __init__(self) -> None:
        super().__init__(_MOST)
        # These routes have a job running that began within `_STALL_SECONDS`.
        self._progressing: dict[Hashable, asyncio.TimerHandle] = {}

    def _is_full(self) -> bool:
        return super()._is_full() or len(self._progressing) >= _USUAL

    def _may_start(self, route: Hashable) -> bool:
        if self.running < _USUAL:
            return True
        return route not in self._progressing and self._running[route] < _MOST_FOR_A_ROUTE

    def _started(self, route: Hashable) -> None:
        super()._started(route)
        self._forget(route)
        self._progressing[route] = asyncio.get_running_loop().call_later(_STALL_SECONDS, self._stalled, route)

    def _release(self, route: Hashable) -> None:
        if self._running[route] == 1:
            self._forget(route)
        super()._release(route)

    def _stalled(self, route: Hashable) -> None:
        self._forget(route)
        self._admit()

    def _forget(self, route: Hashable) -> None:
        if timer := self._progressing.pop(route, None):
            timer.cancel()
