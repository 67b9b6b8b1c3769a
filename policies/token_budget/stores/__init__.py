"""Where spending and reservations are kept."""

import os
from pathlib import Path

from .embedded import Embedded
from .store import Claim, Entry, Store

__all__ = ["Claim", "Entry", "Store", "default_location", "open_store"]


def default_location() -> str:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return str(Path(state, "policy-sidecar", "token-budget.sqlite"))


def open_store(location: str) -> Store:
    if "://" not in location:
        return Embedded(Path(location))
    try:
        from .valkey import Valkey
    except ImportError:
        raise ValueError("a store with a URL needs the extra policy-sidecar[redis]") from None
    return Valkey(location)
