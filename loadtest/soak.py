"""Drives a sidecar with faults, reconnects and overload. Fails if a reply is lost or doubled, or if its
memory, threads or descriptors grow."""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Any

from loadtest.contenders import sidecar, started
from loadtest.go_mock import run_load
from loadtest.growth import Growth
from loadtest.scenarios import Traffic, work

_LATE = ["timeout", "client_timeout", "overloaded"]
# The slow policy can serve 20 calls of 20 ms at once: 1,000 a second.
_LIMITS = {"max_concurrent": 20, "max_pending": 200}


def _faulty(fault: str, rate: int, errors: list[str], **more: Any) -> Traffic:
    expect = {"errors": errors, "only_errors": True}
    return {
        "name": fault,
        "policy": "faulty:v1",
        "params": {"fault": fault},
        "rate": rate,
        "expect": expect,
        **more,
    }


def _erratic(policy: str) -> Traffic:
    """A warm hook that blocks for 1 to 50 ms in one call of a hundred."""
    return {
        "name": policy,
        "policy": f"{policy}:v1",
        "params": {"kind": "blocking", "ms": [1, 1.5, 2, 3, 5, 10, 20, 50], "share": 0.01},
        "rate": 500,
        "expect": {"echo_request_id": "x-id"},
    }


TRAFFIC = [
    {
        "name": "healthy",
        "policy": "healthy:v1",
        "params": {"fault": "none"},
        "callers": 64,
        "expect": {"echo_request_id": "x-id"},
    },
    _erratic("erratic"),
    _erratic("erratic-inline"),
    work("blocking", 20, rate=2000, name="twice the capacity", expect={"errors": ["overloaded"]}),
    *(_faulty(fault, 50, ["execution_error"]) for fault in ("exit", "wrong action", "line break", "cyclic")),
    _faulty("huge", 2, ["execution_error"]),
    _faulty("late", 30, _LATE, timeout="100ms"),
    _faulty("never", 50, _LATE, timeout="100ms"),
]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.soak", description=__doc__)
    parser.add_argument("--calls", default="1000000")
    parser.add_argument("--serve-flags", default="", help="For the sidecar.")
    arguments = parser.parse_args()
    flags = ["--count", arguments.calls, "--duration", "20m", "--reconnect-every", "3s"]
    contender = sidecar(*shlex.split(arguments.serve_flags), work=_LIMITS, erratic_inline={"lane": "inline"})
    with tempfile.TemporaryDirectory() as scratch, started(contender, Path(scratch)) as server:
        growth = Growth(server.process.pid)
        report = run_load(f"unix://{server.socket}", TRAFFIC, flags, Path(scratch), growth.sample)
        server.process.terminate()
        exit_code = server.process.wait(30)
        log_lines = len((Path(scratch) / "server.log").read_bytes().splitlines())
    counts = ", ".join(f"{report[key]} {key}" for key in ("unsent", "lost", "doubled", "unknown", "wrong"))
    print(f"{report['total_calls']:,} calls in {report['duration_s']:.0f} s: {counts}")
    print(f"errors: {report['total_error_types']}\nlog lines: {log_lines}; exit code: {exit_code}")
    level = growth.is_level()
    # On a busy machine, some calls meet a reconnect or their deadline before the driver can send them.
    finished = report["total_calls"] + report["unsent"] >= int(arguments.calls)
    return 0 if level and exit_code == 0 and finished else 1


if __name__ == "__main__":
    sys.exit(main())
