"""The sidecar under load, and its own count of the calls that it answered."""

import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from sidecar.errors import UserError

_PATIENCE = 30


@dataclass(frozen=True)
class Target:
    socket_path: Path
    metrics_port: int

    def outcomes(self) -> Counter[str]:
        """`sidecar_calls_total`, summed by outcome."""
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(f"http://127.0.0.1:{self.metrics_port}/metrics", timeout=_PATIENCE) as page:
            families = text_string_to_metric_families(page.read().decode())
        counts: Counter[str] = Counter()
        for family in families:
            for sample in family.samples:
                if sample.name == "sidecar_calls_total":
                    counts[sample.labels["outcome"]] += int(sample.value)
        return counts


@contextmanager
def running_sidecar(serve_flags: Sequence[str]) -> Iterator[Target]:
    with tempfile.TemporaryDirectory(prefix="ghz-") as folder:
        target = Target(Path(folder, "s.sock"), _free_port())
        command = [sys.executable, "-m", "sidecar", "serve", "--ready-made", *serve_flags]
        command += ["--listen", str(target.socket_path)]
        command += ["--metrics-listen", f"127.0.0.1:{target.metrics_port}"]
        log = Path(folder, "log")
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output)
        try:
            until = time.monotonic() + _PATIENCE
            while not target.socket_path.exists():
                if process.poll() is not None or time.monotonic() > until:
                    raise UserError(f"the sidecar did not start: {log.read_text().strip()}")
                time.sleep(0.02)
            yield target
        finally:
            process.terminate()
            try:
                process.wait(_PATIENCE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
