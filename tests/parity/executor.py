"""Runs an executor with the parity policies, and calls them as the engine does.

Only the stock executor's interface is used: `--listen`, `python_policy_registry` and its four RPCs.
"""

import contextlib
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.client import PATIENCE, Client, make_call, metadata, outcome
from tests.support.server import ROOT, clean_environment, eventually

POLICIES = Path(__file__).with_name("policies")
# Not the usual value, so that an executor which sets the usual one is noticed.
UMASK = 0o027
# The scheduler learns from finished calls, so the quick calls of a warm-up come in several rounds.
WARM_UP_ROUNDS, CALLS_IN_A_ROUND = 10, 10


def sidecar_command(folder, policies, grace, lane, transport, contract="adaptive"):
    # One worker process keeps an instance's state in one place, as it is on stock.
    settings = {name: {"lane": lane} | ({"workers": 1} if lane == "process" else {}) for name in policies}
    if "one_thread" in settings:
        settings["one_thread"]["max_concurrent"] = 1
    (folder / "config.yaml").write_text(json.dumps({"policies": settings}))
    flags = f"--config config.yaml --transport {transport} --stall-limit 0.05 --contract {contract}"
    flags += f" --grace {grace}" if grace else ""
    return [sys.executable, "-m", "sidecar", *flags.split()]


class Executor:
    """`setup` is LANE-TRANSPORT[-CONTRACT] for the sidecar. A `command` starts another in its place."""

    def __init__(self, setup, command, policies, grace=0.05, **variables):
        self._temporary = TemporaryDirectory(prefix="parity-", ignore_cleanup_errors=True)
        self.folder = Path(self._temporary.name).resolve()
        # NAME.OTHER serves the module of NAME as a second policy.
        registry = {f"{name}:v1": f"parity_{name.partition('.')[0]}" for name in policies}
        (self.folder / "python_policy_registry.py").write_text(f"PYTHON_POLICIES = {registry}\n")
        path = os.pathsep.join(map(str, [self.folder, POLICIES, ROOT]))
        given = clean_environment(PYTHONPATH=path, PARITY_BOARD=str(self.folder))
        self.environment = {name: value for name, value in given.items() if not name.startswith("GRPC_")}
        self.environment |= {name: str(value) for name, value in variables.items()}
        if command:
            # On stock, grpcio's fork handlers abort about one forked child in five.
            self.environment["GRPC_ENABLE_FORK_SUPPORT"] = "0"
        ours = None if command else sidecar_command(self.folder, policies, grace, *setup.split("-"))
        listen = str(self.folder / "s.sock")
        with open(self.folder / "log", "a") as log:
            self.process = subprocess.Popen(
                [*(ours or shlex.split(command)), "--listen", listen],
                stdout=log,
                stderr=log,
                env=self.environment,
                cwd=self.folder,
                umask=UMASK,
                start_new_session=True,
            )
        self.client = Client(f"unix:{listen}")
        try:
            eventually(lambda: self._accepts(listen) and self.client.health().ready)
        except BaseException:
            self.remove()
            raise

    def _accepts(self, listen):
        assert self.process.poll() is None, self.log()
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(listen) == 0

    def is_serving(self):
        return self.process.poll() is None and (self.folder / "s.sock").exists()

    def log(self):
        return (self.folder / "log").read_text()

    def remove(self):
        self.client.channel.close()
        # The group holds the executor and the children that its policies left behind.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait(PATIENCE)
        self._temporary.cleanup()


class Route:
    """One instance of a policy, with a stream of its own. A request's path names what the policy does."""

    def __init__(self, executor, policy, warm):
        self.executor, self.policy, self.mark = executor, policy, uuid.uuid4().hex
        self.instance = executor.client.init(policy, mark=self.mark)
        self.stream = executor.client.stream()
        for _ in range(WARM_UP_ROUNDS if warm else 0):
            self.stream.send(*(self.call("") for _ in range(CALLS_IN_A_ROUND)))
            assert {outcome(reply) for reply in self.stream.collect(CALLS_IN_A_ROUND).values()} == {"ok"}

    def call(self, path):
        call = make_call(self.instance, name=self.policy, params={"mark": self.mark, "tags": ["a"]})
        call.request_headers.context.path = f"/{path}"
        return call

    def reply(self, path):
        return self.stream.ask(self.call(path))

    def ask(self, path):
        return metadata(self.reply(path)).get("answer")

    def begin(self, path):
        """Send a call, and return its id once its hook has noted that it started."""
        call = self.call(path)
        self.stream.send(call)
        self.await_note("started")
        return call.request_id

    def answer(self):
        return metadata(self.stream.receive()).get("answer")

    def time_out(self, path):
        """Let a call's deadline pass while its hook runs. On a busy machine that takes a longer deadline."""
        for milliseconds in (50, 200, 1000, 5000):
            call = self.call(path)
            call.execution_metadata.deadline.FromNanoseconds(time.time_ns() + milliseconds * 10**6)
            assert outcome(self.stream.ask(call)) == "timeout"
            if self.has_note("started"):
                return
        raise AssertionError("the hook never started")

    def _note(self, name):
        return self.executor.folder / f"{self.mark}-{name}"

    def post(self, name):
        self._note(name).touch()

    def has_note(self, name):
        return self._note(name).exists()

    def await_note(self, name):
        eventually(lambda: self.has_note(name))

    def read_note(self, name):
        return self._note(name).read_text()
