"""What each store offers. Its methods block, so only the ledger's thread calls them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Entry(NamedTuple):
    """An amount in one account, which is one caller's part of one budget. It is tokens or billionths."""

    account: str
    window_end: int
    amount: float
    limit: float


class Claim(NamedTuple):
    """What one call reserves or is charged, in all its accounts."""

    id: str
    entries: Sequence[Entry]
    lease: float  # how many seconds a reservation lasts unless it is renewed


class Store(Protocol):
    def reserve(self, claim: Claim, now: float) -> list[float] | None:
        """Reserves in one step, if every account's spending and reservations are below its limit.

        Otherwise it reserves nothing, and returns what each account has spent.
        """

    def renew(self, claims: Sequence[Claim], now: float) -> None:
        """Starts the leases anew, even of reservations that the store has lost."""

    def settle(self, claims: Sequence[Claim], now: float) -> None:
        """Replaces reservations with charges. After an error it is safe to repeat."""

    def close(self) -> None: ...
