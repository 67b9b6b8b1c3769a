"""Runs Python policies behind an API gateway.

The public names are those in `__all__`, here and in `sidecar.policy`, `sidecar.testing` and `sidecar.llm`.
All else is internal. To follow a call, start at `Scheduler.accept` in `calls/scheduler.py`. `server.py` fits
the parts together.

    cli/         the `policy-sidecar` command
    authoring/   checks and trial runs for people who write policies
    policy/      the public library for writing policies
    testing/     the public harness for a policy's own tests
    llm.py       the public reader of LLM traffic, whose code is in policy/llm/
    engine/      the WSO2 policy engine's protocol
    chain/       takes an HTTP exchange through a chain of policies
    scaling/     SLOs, offloading and the number of replicas
    calls/       the scheduler, and the life of a call
    lanes/       where hooks run: inline, or on threads, an event loop or worker processes
    hosting/     finds policies, and opens and closes their instances
    control/     the scheduling and scaling decisions, free of threads and I/O
    transport/   gRPC servers, listeners and TLS
    wire/        protobuf messages
    telemetry/   metrics, logs, spans and the decision log
    settings/    flags, variables and config files
    runtime/     the process itself: signals, exit and memory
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
