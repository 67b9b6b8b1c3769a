"""One run of ghz, held against the sidecar's counters.

ghz sees only each RPC's status. A failed call is an ordinary reply, so ghz counts it as OK.
"""

import json
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loadtest.ghz.target import Target
from sidecar.errors import UserError

# The configs name the proto file from here.
_ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Measurement:
    method: str
    calls_per_rpc: int
    seconds: float
    rpc_latency_ms: Mapping[int, float]  # by percentile; a whole stream is one RPC
    statuses: Mapping[str, int]  # RPCs, as ghz counted them
    outcomes: Mapping[str, int]  # calls, as the sidecar counted them

    @property
    def sent(self) -> int:
        return sum(self.statuses.values()) * self.calls_per_rpc

    @property
    def answered(self) -> int:
        return sum(self.outcomes.values())

    def problems(self) -> list[str]:
        found = [f"{n} RPCs ended with {status}" for status, n in self.statuses.items() if status != "OK"]
        found += [f"{n} replies held the error {kind}" for kind, n in self.outcomes.items() if kind != "ok"]
        if not self.sent or self.sent != self.answered:
            found.append(f"ghz sent {self.sent} calls and the sidecar answered {self.answered}")
        return found


def measure(ghz: str, config: Path, target: Target, flags: Sequence[str] = ()) -> Measurement:
    settings = _read(config)
    before = target.outcomes()
    with tempfile.NamedTemporaryFile("w", suffix=".json") as prepared:
        json.dump(_with_ids_filled_in(settings), prepared)
        prepared.flush()
        command = [ghz, f"--config={prepared.name}", "--format=json", *flags, f"unix://{target.socket_path}"]
        finished = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True)
    if finished.returncode:
        raise UserError(f"ghz failed on {config}: {finished.stderr.strip()}")
    report = json.loads(finished.stdout)
    return Measurement(
        method=settings["call"].rpartition(".")[2],
        calls_per_rpc=settings.get("stream-call-count", 1),
        seconds=report["total"] / 1e9,
        rpc_latency_ms={at["percentage"]: at["latency"] / 1e6 for at in report["latencyDistribution"] or ()},
        statuses=report["statusCodeDistribution"],
        outcomes=target.outcomes() - before,
    )


def _read(config: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(config.read_text()))
    except (OSError, TypeError, ValueError) as error:
        raise UserError(f"cannot read {config}: {error}") from None


def _with_ids_filled_in(settings: dict[str, Any]) -> dict[str, Any]:
    """A stream's messages written out in full, if only their ids are a template.

    ghz parses a template anew for each message, which makes it slower than the sidecar.
    """
    message, count = settings.get("data"), settings.get("stream-call-count")
    if not (count and isinstance(message, dict)) or "{{" in json.dumps(message | {"request_id": ""}):
        return settings
    messages = [message | {"request_id": str(number)} for number in range(count)]
    return settings | {"data": messages, "stream-dynamic-messages": False, "disable-template-data": True}
