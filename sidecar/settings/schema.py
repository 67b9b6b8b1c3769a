"""Every setting, once. Flags, variables, config keys and the reference in the docs follow from here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sidecar.settings import values

T = TypeVar("T")

DEFAULT_LISTEN = "/var/run/api-platform/python-executor.sock"
log_level = values.choice(
    "debug", "info", "warning", "error", trace="debug", warn="warning", critical="error", fatal="error"
)


def setting(default: T, parse: Callable[[Any], Any], meaning: str, *, value: str = "", **more: str) -> T:
    """`value` names a flag's argument. `more` may give a `variable`, `flag` or `key` of another name."""
    return field(default=default, metadata={"parse": parse, "meaning": meaning, "value": value, **more})


@dataclass(frozen=True)
class PolicySettings:
    lane: str = setting(
        "auto",
        values.choice("auto", "inline", "async", "thread"),
        "Where its sync hooks run: `auto`, `inline` or `thread`.",
    )
    timeout: float | None = setting(None, values.seconds, "Replaces the global `timeout`.")
    max_concurrent: int | None = setting(None, values.count, "The most of its calls that run at once.")


@dataclass(frozen=True)
class Settings:
    listen: str = setting(
        DEFAULT_LISTEN,
        values.text,
        "A Unix socket's path, or host:port.",
        value="ADDRESS",
        variable="PYTHON_EXECUTOR_LISTEN",
    )
    policy_dirs: tuple[str, ...] = setting(
        (), values.texts, "A policy folder, or a folder of them. Repeatable.", value="DIR", flag="--policies"
    )
    ready_made: bool = setting(False, values.switch, "Also serve the policies that ship with the sidecar.")
    workers: int = setting(4, values.count, "Threads kept warm.", value="N", variable="PYTHON_POLICY_WORKERS")
    max_concurrent: int = setting(
        512,
        values.count,
        "The most threads that run hooks. Inline and async calls do not count.",
        value="N",
        variable="PYTHON_POLICY_MAX_CONCURRENT",
    )
    timeout: float = setting(
        30.0,
        values.seconds,
        "The longest that a call may take, waiting included.",
        value="SECONDS",
        variable="PYTHON_POLICY_TIMEOUT",
    )
    init_timeout: float = setting(
        120.0, values.seconds, "The longest that a factory may take.", value="SECONDS"
    )
    grace: float = setting(
        5.0, values.seconds, "How long running calls get at a stop, and a `close()` always.", value="SECONDS"
    )
    stall_limit: float = setting(
        1.0, values.seconds, "A hook that holds the event loop for this long is interrupted.", value="SECONDS"
    )
    event_loop: str = setting(
        "uvloop", values.choice("uvloop", "asyncio"), "`uvloop` or `asyncio`.", value="NAME"
    )
    metrics_listen: str | None = setting(
        None, values.text, "Serve Prometheus metrics here.", value="HOST:PORT"
    )
    log_level: str = setting(
        "info", log_level, "`debug`, `info`, `warning` or `error`.", value="LEVEL", variable="LOG_LEVEL"
    )
    log_format: str = setting("text", values.choice("text", "json"), "`text` or `json`.", value="FORMAT")

    # The operator's per-policy settings, and the file that they came from.
    policies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    config: str | None = None
