"""Where spending and reservations are kept. A store's methods block, so only `Ledger`'s thread calls them."""

import os
from collections.abc import Sequence
from pathlib import Path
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


def default_location() -> str:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return str(Path(state, "policy-sidecar", "token-budget.sqlite"))


def open_store(location: str) -> Store:
    if "://" not in location:
        from .embedded import Embedded

        return Embedded(Path(location))
    try:
        from .valkey import Valkey
    except ImportError:
        raise ValueError("a store with a URL needs the extra policy-sidecar[redis]") from None
    return Valkey(location)
