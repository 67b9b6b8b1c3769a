"""Runs the real sidecar in a process of its own."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.client import PATIENCE, Client

ROOT = Path(__file__).resolve().parents[2]
IMPORTABLE = Path(__file__).with_name("importable")
LANES = ("inline", "thread", "async", "process")
# Those in which one call can wait while others are served.
CONCURRENT_LANES = ("thread", "async")


def eventually(check, patience=PATIENCE):
    until = time.monotonic() + patience
    while not (result := check()):
        assert time.monotonic() < until, "the condition never came true"
        time.sleep(0.005)
    return result


def waits_for(lane, name):
    """A script that notes its start, then waits until the test posts `name`."""
    wait = "await wait_async" if lane == "async" else "wait"
    return f"note('{name}-started')\n{wait}('{name}')\n"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def clean_environment(**more):
    ours = ("SIDECAR_", "PYTHON_POLICY_", "PYTHON_EXECUTOR_", "LOG_LEVEL", "OTEL_")
    return {key: value for key, value in os.environ.items() if not key.startswith(ours)} | more


def run_cli(*arguments, env=None, **options):
    command = [sys.executable, "-m", "sidecar", *map(str, arguments)]
    environment = clean_environment(**(env or {}))
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60, **options)


class Server:
    def __init__(self, *flags, policies=None, registry=None, env=None, listen=None):
        self.folder = Path(tempfile.mkdtemp(prefix="sidecar-"))  # short enough for a socket's path
        self.listen = listen or str(self.folder / "s.sock")
        self.target = self.listen if ":" in self.listen else f"unix:{self.listen}"
        settings = {lane: {"lane": lane} for lane in LANES}
        # At the lowest priority, workers would starve beside other tests.
        settings["process"] |= {"workers": 2, "nice": 0}
        for name, chosen in (policies or {}).items():
            settings[name] = settings.get(name, {}) | chosen
        (self.folder / "config.yaml").write_text(json.dumps({"policies": settings}))
        self._flags = ["--listen", self.listen, "--config", self.folder / "config.yaml", *flags]
        path = os.pathsep.join(filter(None, [str(IMPORTABLE), (env or {}).get("PYTHONPATH")]))
        ours = {
            "PYTHONPATH": path,
            "TEST_BOARD": str(self.folder),
            "TEST_REGISTRY": json.dumps(registry or {}),
        }
        self._environment = clean_environment(**(env or {}) | ours)
        self.start()

    def start(self):
        self.metrics_port = free_port()
        flags = ["--metrics-listen", f"127.0.0.1:{self.metrics_port}", *self._flags]
        with open(self.folder / "log", "w") as log:
            command = [sys.executable, "-m", "sidecar", *map(str, flags)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=self._environment, cwd=ROOT)
        self.client = Client(self.target)
        eventually(lambda: "serving " in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def log(self):
        return (self.folder / "log").read_text()

    def post(self, name):
        (self.folder / name).touch()

    def notes(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    def await_notes(self, name, count=1):
        eventually(lambda: len(self.notes(name)) >= count)
        return self.notes(name)

    def page(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.metrics_port}/metrics") as page:
            return page.read().decode()

    def samples(self):
        return [sample for family in text_string_to_metric_families(self.page()) for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        found = [
            s for s in self.samples() if s.name == f"sidecar_{name}" and labels.items() <= s.labels.items()
        ]
        return sum(sample.value for sample in found)

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.client.channel.close()
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def remove(self):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
