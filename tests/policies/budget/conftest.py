import shutil
import subprocess
import time

import pytest
import redis

from tests.deploy.programs import program
from tests.policies.budget.calls import NOON
from tests.policies.driver import load
from tests.support.server import eventually


class Valkey:
    """A real server, on a Unix socket of its own."""

    def __init__(self, folder):
        self._folder, self.url = folder, f"unix://{folder}/s"
        self.client = redis.Redis(unix_socket_path=f"{folder}/s", retry=None)
        self.start()

    def start(self):
        server = shutil.which("valkey-server") or program("redis-server")
        (self._folder / "s").unlink(missing_ok=True)
        command = [server, "--port", "0", "--unixsocket", "s", "--save", "", "--logfile", "log"]
        self.process = subprocess.Popen(command, cwd=self._folder)
        eventually(self._answers)

    def stop(self):
        self.client.close()
        self.process.kill()
        self.process.wait()

    def _answers(self):
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False


@pytest.fixture
def valkey(tmp_path_factory):
    server = Valkey(tmp_path_factory.mktemp("v"))
    yield server
    server.stop()


@pytest.fixture(params=["embedded", "valkey"])
def store(request, tmp_path):
    return str(tmp_path / "store") if request.param == "embedded" else request.getfixturevalue("valkey").url


@pytest.fixture
def clock(monkeypatch):
    """A list whose one item is the time of day, as the policy sees it."""
    now = [NOON]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


@pytest.fixture
def budget(tmp_path, clock, request):
    """Loads the policy, by default with 1,000 tokens a day and no waiting."""
    loaded = []

    def make(**params):
        usual = {"budgets": [{"tokens": 1000}], "store": str(tmp_path / "store"), "wait": 0}
        loaded.append(load("token-budget", **usual | {"name": request.node.name} | params))
        return loaded[-1]

    yield make
    for each in loaded:
        each.close()
