"""Declares every setting. Flags, variables and config keys follow from here.

docs/architecture.md lists the steps to add one, under "To add something".

The defaults of the global `workers`, `timeout` and `grace` are the stock executor's own. `max_reply_bytes` is
the engine's limit on a message, and `timeout` is also how long the engine waits by default. The other numbers
were chosen by hand.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, get_args

from sidecar.control.pool_size.scheduler import CLASSES
from sidecar.control.task_graph.graph import TaskGraph, parse_graph
from sidecar.settings import values

T = TypeVar("T")
DeclaredLane = Literal["auto", "inline", "async", "thread", "process"]
OnError = Literal["error", "deny", "skip"]
Contract = Literal["stock", "adaptive"]

DEFAULT_LISTEN = "/var/run/api-platform/python-executor.sock"
log_level = values.choice(
    "debug", "info", "warning", "error", trace="debug", warn="warning", critical="error", fatal="error"
)


def setting(default: T, parse: Callable[[Any], Any], meaning: str, *, value: str = "", **more: str) -> T:
    """Declares a setting as a dataclass field.

    `parse` turns text or a YAML value into the setting, or raises ValueError. `meaning` is its help text,
    and `value` names its flag's argument. `more` may give a `variable`, `flag` or `key` whose name does
    not follow from the field's.
    """
    return field(default=default, metadata={"parse": parse, "meaning": meaning, "value": value, **more})


# A policy's definition may give these settings only their defaults, since others weaken what it guards.
OPERATORS_ONLY = {"offload": False, "enforce": True}


@dataclass(frozen=True)
class PolicySettings:
    """One policy's settings. The config file's `policies.NAME` overrides its definition's `sidecar:`."""

    contract: Contract | None = setting(
        None, values.choice(*get_args(Contract)), "Replaces the global `contract`."
    )
    lane: DeclaredLane = setting(
        "auto",
        values.choice(*get_args(DeclaredLane)),
        "Where its sync hooks run: `auto`, `inline`, `thread` or `process`.",
    )
    timeout: float | None = setting(None, values.seconds, "Replaces the global `timeout`.")
    max_concurrent: int | None = setting(
        None, values.count, "The most of its calls that run at once. With 1, it keeps to one thread."
    )
    workers: int | None = setting(
        None,
        values.count,
        "Processes for `lane: process`. By default the usable cores, or 1 with `max_concurrent: 1`.",
    )
    nice: int = setting(
        0, values.niceness, "Their priority, 0 to 19: 0 leaves it alone, 19 uses only idle cores."
    )
    batch_size: int = setting(32, values.count, "The most calls in a batch; 1 turns batching off.")
    batch_wait: float = setting(0.01, values.seconds, "The longest that calls wait for their batch to fill.")
    task_graph: TaskGraph | None = setting(None, parse_graph, "Its forks and joins, to reserve threads for.")
    max_pending: int | None = setting(None, values.count, "The most of its calls that wait or run.")
    max_pending_bytes: int | None = setting(None, values.size, "The most bytes that those calls hold.")
    service_class: str = setting(
        "balanced",
        values.choice(*CLASSES),
        "`low-latency`, `balanced` or `precise`: the order under contention.",
        key="class",
    )
    slo_ms: float | None = setting(None, values.positive, "The latency that 99% of its calls should beat.")
    slo_multiple: float | None = setting(
        None, values.positive, "The same, as a multiple of its idle latency."
    )
    offload: bool = setting(
        False, values.switch, "It keeps no state between calls, so they may go upstream. Config file only."
    )
    fallback: str | None = setting(
        None, values.text, "`NAME[:VERSION]` of a cheaper policy for calls that would be late."
    )
    on_error: OnError = setting(
        "error",
        values.choice(*get_args(OnError)),
        "What a failed call answers: `error`, `deny`, or (in the config file only) `skip`.",
    )
    enforce: bool = setting(
        True,
        values.switch,
        "If false, it runs, but what it would do is only counted and logged. Config file only.",
    )


@dataclass(frozen=True)
class Settings:
    """The settings of the whole sidecar. Times are in seconds and sizes in bytes."""

    listen: str = setting(
        DEFAULT_LISTEN,
        values.text,
        "A Unix socket's path, or host:port.",
        value="ADDRESS",
        variable="PYTHON_EXECUTOR_LISTEN",
    )
    transport: str = setting(
        "grpc",
        values.choice("grpc", "h2", **{"grpc.aio": "grpc"}),
        "`grpc` (grpc.aio) or the faster `h2`.",
        value="NAME",
    )
    socket_mode: int = setting(0o660, values.file_mode, "The Unix socket's permissions.", value="OCTAL")
    tls_cert: str | None = setting(
        None, values.path, "Serve TLS on TCP with this PEM certificate.", value="FILE"
    )
    tls_key: str | None = setting(None, values.path, "The certificate's key.", value="FILE")
    tls_client_ca: str | None = setting(
        None, values.path, "Admit only clients that this CA signed.", value="FILE"
    )
    state_dir: str | None = setting(
        None,
        values.path,
        "Lets instance ids outlive a restart. By default `SOCKET.state`; none for TCP.",
        value="DIR",
    )
    policy_dirs: tuple[str, ...] = setting(
        (), values.texts, "A policy folder, or a folder of them. Repeatable.", value="DIR", flag="--policies"
    )
    routes: str | None = setting(
        None, values.path, "Also serve Envoy's ext_proc protocol, with the routes in this file.", value="FILE"
    )
    ready_made: bool = setting(False, values.switch, "Also serve the policies that ship with the sidecar.")
    reload: bool = setting(False, values.switch, "Swap in a policy when one of its Python files changes.")
    contract: Contract = setting(
        "adaptive",
        values.choice(*get_args(Contract)),
        "`stock` keeps the stock executor's limits on threads and instances. `adaptive` lifts them.",
        value="NAME",
    )
    workers: int = setting(
        4,
        values.count,
        "The threads that policies share under stock's contract. Otherwise, the threads kept warm.",
        value="N",
        variable="PYTHON_POLICY_WORKERS",
    )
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
    max_pending: int = setting(
        16384, values.count, "The most calls that wait or run. One route gets half at most.", value="N"
    )
    max_pending_bytes: int = setting(
        256 << 20, values.size, "The most bytes that those calls hold, shared likewise.", value="SIZE"
    )
    max_reply_bytes: int = setting(
        4 << 20, values.size, "The largest reply that the client takes.", value="SIZE"
    )
    max_body_bytes: int = setting(
        16 << 20,
        values.size,
        "Behind Envoy, the largest body that is checked whole, once decoded.",
        value="SIZE",
    )
    init_timeout: float = setting(
        120.0, values.seconds, "The longest that a factory may take.", value="SECONDS"
    )
    grace: float = setting(
        5.0,
        values.seconds,
        "The time allowed at a stop for calls, for `close()`, and for a policy's own pending work.",
        value="SECONDS",
    )
    stall_limit: float = setting(
        1.0,
        values.seconds,
        "An inline or async hook that runs this long has its stack logged. An inline one moves to threads.",
        value="SECONDS",
    )
    runaway_limit: float = setting(
        300.0,
        values.seconds_or_off,
        "A hook that still computes this long after its call ended is interrupted. `off` never does.",
        value="SECONDS",
    )
    instance_cache: int = setting(
        256, values.count, "Instances kept for calls that came without an id of ours.", value="N"
    )
    superseded_idle: float = setting(
        30.0,
        values.seconds,
        "An earlier deployment's instance closes once idle this long, or ten times that with several hooks.",
        value="SECONDS",
    )
    upstream: str | None = setting(
        None,
        values.text,
        "A tier of sidecars: a name and port, or sockets or IP addresses with commas.",
        value="TARGET",
    )
    upstream_ca: str | None = setting(
        None, values.path, "Use TLS to the tier, and trust this CA.", value="FILE"
    )
    upstream_cert: str | None = setting(None, values.path, "A client certificate for the tier.", value="FILE")
    upstream_key: str | None = setting(None, values.path, "Its key.", value="FILE")
    scale_in_below: float = setting(
        0.7,
        values.fraction,
        "The utilisation below which `sidecar_desired_replicas` asks for fewer.",
        value="SHARE",
    )
    event_loop: str = setting(
        "uvloop",
        values.choice("uvloop", "asyncio"),
        "The transport's loop: `uvloop` or `asyncio`.",
        value="NAME",
    )
    metrics_listen: str | None = setting(
        None, values.text, "Serve Prometheus metrics here.", value="HOST:PORT"
    )
    otlp_endpoint: str | None = setting(
        None, values.text, "Send spans to this OTLP/HTTP receiver.", value="URL"
    )
    trace_sample: float = setting(1.0, values.fraction, "The share of traces that get spans.", value="SHARE")
    decision_log: str | None = setting(
        None, values.path, "Append decisions here, as JSON lines.", value="FILE"
    )
    decision_sample: float = setting(
        1.0, values.fraction, "The share of calls that are logged there.", value="SHARE"
    )
    log_level: str = setting(
        "info", log_level, "`debug`, `info`, `warning` or `error`.", value="LEVEL", variable="LOG_LEVEL"
    )
    log_format: str = setting("text", values.choice("text", "json"), "`text` or `json`.", value="FORMAT")

    # The operator's per-policy settings, and the file that they came from.
    policies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    config: str | None = None
    # The settings that the operator chose, since a contract has defaults of its own for the others.
    chosen: frozenset[str] = field(default=frozenset(), compare=False)
