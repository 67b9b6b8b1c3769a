"""Runs Python policies behind an API gateway.

The public names are those in `__all__`, here and in `sidecar.policy`, `sidecar.testing` and `sidecar.llm`.
All else is internal. To follow a call, start at `Scheduler.accept` in `calls/scheduler.py`. `server.py` fits
the parts together, and docs/architecture.md says what each package does.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sidecar.lanes.pool.executor import AdaptiveExecutor
    from sidecar.lanes.pool.fork_join import fork_join

__all__ = ["AdaptiveExecutor", "fork_join"]

_HOMES = {"AdaptiveExecutor": "sidecar.lanes.pool.executor", "fork_join": "sidecar.lanes.pool.fork_join"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a command loads only what it needs.
    if name not in _HOMES:
        raise AttributeError(f"module 'sidecar' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
