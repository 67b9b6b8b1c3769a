"""The table that holds each exchange's state between its hooks.

The state stays in the process. The gateway's metadata carries only a random handle, since a request's id can
be chosen by its client. An entry is in one of three states:

    idle    between two hooks. It may be ended from outside: by the front, by expiry or by a close.
    busy    a hook has it. An end from outside is only noted, and the hook's thread carries it out.
    gone    whoever removed it from the table runs its end hook, so that runs exactly once.
"""

import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from .host import How

# The providers' clients wait ten minutes for a model, so a stream may be silent for that long.
IDLE_SECONDS = 660.0
# An entry with an open stream takes a few kilobytes, so this many take a few hundred megabytes at worst.
MAX_ENTRIES = 100_000
# An entry ends at most this long after it has expired. Chosen by hand.
_SWEEP_SECONDS = 5.0


class Exchange:
    """One policy's part in one HTTP exchange."""

    handle = ""  # once it is in the table
    key = ""  # of the metadata that holds the handle
    hook = ""  # the last that ran
    busy = True
    touched = 0.0
    ending: How | None = None  # an end that came while it was busy
    has_begun = False  # One of the author's hooks has run.
    was_told = False  # Its end hook has run.
    status: int | None = None
    stream: Any = None
    tally: Any = None
    usage_if_left: Any = None  # The backend may have done its work, though no response is seen.

    def __init__(self, policy: Any, owner: Any) -> None:
        self.policy = policy
        self.owner = owner  # It has `end_later(exchange, how)`, for an end that no call is there to run.


class Table:
    def __init__(self, clock: Callable[[], float] = time.monotonic, most: int = MAX_ENTRIES) -> None:
        self._clock, self._most = clock, most
        self._lock = threading.Lock()
        self._by_handle: dict[str, Exchange] = {}
        self._by_owner: dict[object, OrderedDict[str, Exchange]] = {}  # longest idle first
        self._evicted: list[Exchange] = []
        self._sweeper: threading.Thread | None = None
        self._wakeup = threading.Event()

    def get(self, handle: str) -> Exchange | None:
        return self._by_handle.get(handle)

    def count(self, owner: object) -> int:
        return len(self._by_owner.get(owner, ()))

    def claim(self, exchange: Exchange) -> bool:
        """Makes it busy, unless it is gone, or an earlier hook that timed out still has it."""
        with self._lock:
            if exchange.busy or exchange.handle not in self._by_handle:
                return False
            exchange.busy = True
            return True

    def keep(self, exchange: Exchange) -> How | None:
        """Makes it idle. If this returns an end that came meanwhile, the caller is to carry that out."""
        with self._lock:
            if exchange.ending:
                return exchange.ending
            exchange.busy, exchange.touched = False, self._clock()
            if exchange.handle:
                self._by_owner[exchange.owner].move_to_end(exchange.handle)
            else:
                self._add(exchange)
        return None

    def remove(self, exchange: Exchange) -> None:
        """For whoever has it busy."""
        with self._lock:
            self._remove(exchange)

    def end(self, exchange: Exchange, how: How) -> bool:
        """Ends it from outside. Returns whether the caller is to run its end hook."""
        with self._lock:
            if exchange.busy:
                exchange.ending = exchange.ending or how
                return False
            return self._remove(exchange)

    def end_all(self, owner: object) -> list[Exchange]:
        with self._lock:
            own = list(self._by_owner.get(owner, {}).values())
        return [exchange for exchange in own if self.end(exchange, "abandoned")]

    def sweep(self) -> None:
        """Ends the entries that have expired, or had to make room."""
        with self._lock:
            ended, self._evicted, before = self._evicted, [], self._clock() - IDLE_SECONDS
            for own in list(self._by_owner.values()):
                for exchange in list(_idle_since(own, before)):
                    self._remove(exchange)
                    ended.append(exchange)
        for exchange in ended:
            exchange.owner.end_later(exchange, "abandoned")

    def _add(self, exchange: Exchange) -> None:
        if len(self._by_handle) + len(self._evicted) >= self._most:
            self._make_room()
        exchange.handle = secrets.token_urlsafe(12)
        self._by_handle[exchange.handle] = exchange
        self._by_owner.setdefault(exchange.owner, OrderedDict())[exchange.handle] = exchange
        if self._sweeper is None or not self._sweeper.is_alive():  # A fork has none.
            self._sweeper = threading.Thread(target=self._sweep_for_good, name="policy-expiry", daemon=True)
            self._sweeper.start()

    def _make_room(self) -> None:
        """The route that holds the most gives way, so that it cannot end another's streams."""
        if len(self._evicted) >= self._most // 2:
            raise RuntimeError("too many exchanges wait for their end hook")
        fullest = max(self._by_owner.values(), key=len)
        if oldest := next((each for each in fullest.values() if not each.busy), None):
            self._remove(oldest)
            self._evicted.append(oldest)
            self._wakeup.set()

    def _remove(self, exchange: Exchange) -> bool:
        if self._by_handle.pop(exchange.handle, None) is None:
            return False
        own = self._by_owner[exchange.owner]
        del own[exchange.handle]
        if not own:
            del self._by_owner[exchange.owner]
        return True

    def _sweep_for_good(self) -> None:
        while True:
            self._wakeup.wait(_SWEEP_SECONDS)
            self._wakeup.clear()
            self.sweep()


def _idle_since(own: OrderedDict[str, Exchange], before: float) -> Any:
    for exchange in own.values():
        if exchange.touched > before:
            return
        if not exchange.busy:
            yield exchange


# One table serves all policies, so that an exchange outlives a reload of its policy.
TABLE = Table()
