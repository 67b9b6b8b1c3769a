"""Does a store's I/O on a thread of its own, renews running calls' reservations, and keeps unsaved charges.

The routes of a process that name one store share one ledger. Charges are written before any later
reservation is tried. So a caller's next call sees its last, and a store that cannot be written is down.
"""

import asyncio
import logging
import math
import threading
import time
from collections import deque
from concurrent.futures import Future
from itertools import islice
from typing import ClassVar

from .stores import Claim, Store, open_store

log = logging.getLogger(__name__)

# A call waits this long for the store, which is more than either store's own timeout.
_ANSWER_SECONDS = 3.0
# A response's last bytes wait at most this long for its charge to be saved. Chosen by hand.
_SAVE_SECONDS = 0.05
# While a store that has failed keeps the thread for longer than this, calls do not queue. Chosen by hand.
_STUCK_SECONDS = 0.2
# The thread looks this often for writes to repeat and leases to renew. The shortest lease is a second.
_TICK_SECONDS = 0.2
# An unsaved charge takes about 2 kB, so an outage holds 200 MB at most.
_MOST_UNSAVED = 100_000
# This many claims go into one write, so that it holds up other processes only briefly. Chosen by hand.
_BATCH = 500


class StoreDown(Exception):
    def __init__(self, may_hold: bool = False) -> None:
        self.may_hold = may_hold  # The store may have made the reservation all the same.


class Ledger:
    _open: ClassVar[dict[str, "Ledger"]] = {}
    _opening = threading.Lock()

    @classmethod
    def open(cls, location: str) -> "Ledger":
        """It blocks, as does the `close` that must follow."""
        with cls._opening:
            if location not in cls._open:
                cls._open[location] = cls(location, open_store(location))
            cls._open[location]._routes += 1
            return cls._open[location]

    def __init__(self, location: str, store: Store) -> None:
        self._location, self._store, self._routes = location, store, 0
        self._asked: deque[tuple[Claim, Future[list[float] | None]]] = deque()
        self._unsaved: deque[tuple[Claim, Future[None]]] = deque()
        # Only the thread uses this: each running call's reservation, and when to renew it.
        self._held: dict[str, tuple[Claim, float]] = {}
        self._next_renewal = self._lost = 0.0
        self._busy_since = math.inf
        self._is_down = self._is_closing = False
        self._wakeup = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="token-budget-store", daemon=True)
        self._thread.start()

    async def reserve(self, claim: Claim) -> list[float] | None:
        """As `Store.reserve`. Unless that refuses, `settle` must follow, even after an exception."""
        if self._is_down and time.monotonic() - self._busy_since > _STUCK_SECONDS:
            raise StoreDown
        answer: Future[list[float] | None] = Future()
        self._asked.append((claim, answer))
        self._wakeup.set()
        try:
            return await asyncio.wait_for(asyncio.wrap_future(answer), _ANSWER_SECONDS)
        except asyncio.TimeoutError:
            raise StoreDown(may_hold=not answer.cancel()) from None
        finally:
            answer.cancel()  # The thread must not reserve for a call that has been settled since.

    async def settle(self, claim: Claim) -> None:
        if len(self._unsaved) >= _MOST_UNSAVED and claim.id not in self._held:
            self._lost += 1
            return
        saved: Future[None] = Future()
        self._unsaved.append((claim, saved))
        self._wakeup.set()
        if not self._is_down:
            await asyncio.wait([asyncio.wrap_future(saved)], timeout=_SAVE_SECONDS)

    def close(self) -> None:
        with self._opening:
            self._routes -= 1
            if self._routes:
                return
            del self._open[self._location]
        self._is_closing = True
        self._wakeup.set()
        self._thread.join()

    def _serve(self) -> None:
        is_last = False
        while not is_last:
            self._wakeup.wait(_TICK_SECONDS if self._held or self._unsaved else None)
            self._wakeup.clear()
            is_last, self._busy_since = self._is_closing, time.monotonic()
            try:
                self._work()
            except Exception as error:
                self._fail(error)
            self._busy_since = math.inf
        if lost := self._lost + len(self._unsaved):
            log.error("%d charges are lost, because the budgets' store is down", lost)
        self._store.close()

    def _work(self) -> None:
        while True:
            self._save()
            self._renew()
            if not self._asked:
                return
            claim, answer = self._asked.popleft()
            if answer.set_running_or_notify_cancel():
                try:
                    spent = self._store.reserve(claim, time.time())
                except Exception:
                    answer.set_exception(StoreDown(may_hold=True))
                    raise
                if spent is None:
                    self._hold(claim)
                    self._has_written()
                answer.set_result(spent)

    def _save(self) -> None:
        while self._unsaved:
            # Another thread appends meanwhile, which an iterator would not bear.
            batch = [self._unsaved[index] for index in range(min(len(self._unsaved), _BATCH))]
            for claim, _ in batch:
                self._held.pop(claim.id, None)
            self._store.settle([claim for claim, _ in batch], time.time())
            self._has_written()
            for _ in batch:
                self._unsaved.popleft()[1].set_result(None)

    def _renew(self) -> None:
        now = time.monotonic()
        if now >= self._next_renewal:
            due = iter([claim for claim, when in self._held.values() if when <= now])
            while batch := list(islice(due, _BATCH)):
                self._store.renew(batch, time.time())
                for claim in batch:
                    self._hold(claim)
            self._next_renewal = now + _TICK_SECONDS

    def _hold(self, claim: Claim) -> None:
        """Two renewals may fail before the lease runs out."""
        self._held[claim.id] = (claim, time.monotonic() + claim.lease / 3)

    def _has_written(self) -> None:
        if self._is_down:
            log.warning("the budgets' store is back; %d charges were lost", self._lost)
            self._is_down, self._lost = False, 0

    def _fail(self, error: Exception) -> None:
        if not self._is_down:
            log.error("the budgets' store is down: %s: %s", type(error).__name__, error)
        self._is_down = True
        while self._asked:
            answer = self._asked.popleft()[1]
            if answer.set_running_or_notify_cancel():
                answer.set_exception(StoreDown())
