"""Policies that work on the stock executor must give the same results here, whatever runs their hooks.

Each case runs in every setup, on a cold instance and on a warm one, which `auto` has learnt to run inline.
With `--executor COMMAND` the cases run on that executor, which shows that they ask for what stock does.
"""

import pytest

from tests.parity.executor import Executor, Route

SETUPS = ["auto-grpc", "auto-h2", "inline-h2", "thread-h2", "process-h2", "auto-h2-stock"]
SHARED_POLICIES = ["bystander", "slow", "children", "loops", "state", "surroundings", "objects", "one_thread"]


def pytest_generate_tests(metafunc):
    if "setup" in metafunc.fixturenames:
        setups = (
            ["other"] if metafunc.config.getoption("executor") else getattr(metafunc.module, "SETUPS", SETUPS)
        )
        metafunc.parametrize("setup", setups, scope="session")


@pytest.fixture(scope="session")
def command(pytestconfig):
    """The command that starts another executor, or None for the sidecar."""
    return pytestconfig.getoption("executor")


@pytest.fixture(params=[False, True], ids=["cold", "warm"])
def warm(request):
    return request.param


@pytest.fixture(scope="session")
def executors():
    running = {}
    yield running
    for executor in running.values():
        executor.remove()


@pytest.fixture
def executor(executors, setup, command):
    """Shared by a setup's cases. If one of them brings it down, the next gets a new one."""
    if setup in executors and not executors[setup].is_serving():
        executors.pop(setup).remove()
    if setup not in executors:
        executors[setup] = Executor(setup, command, SHARED_POLICIES)
    return executors[setup]


@pytest.fixture
def route(executor, warm):
    routes = []

    def open_route(policy, warm=warm, executor=executor):
        routes.append(Route(executor, policy, warm))
        return routes[-1]

    yield open_route
    for opened in routes:
        # A case that failed must not leave its hook waiting.
        if opened.executor.folder.exists():
            opened.post("go")
        opened.stream.disconnect()
