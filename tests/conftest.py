import uuid

import pytest
from hypothesis import settings

from tests.support.server import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--executor",
        metavar="COMMAND",
        help="Run tests/parity on the executor that `COMMAND --listen SOCKET` starts. Use absolute paths.",
    )


def pytest_generate_tests(metafunc):
    """Every test that starts a sidecar runs over each transport, unless its file says that one is enough."""
    if "transport" in metafunc.fixturenames:
        metafunc.parametrize("transport", getattr(metafunc.module, "TRANSPORTS", ["grpc", "h2"]))


@pytest.fixture(scope="session")
def shared_servers():
    servers = {}
    yield servers
    for running in servers.values():
        running.remove()


@pytest.fixture
def server(shared_servers, transport):
    """Shared by the tests that need no settings of their own."""
    if transport not in shared_servers:
        shared_servers[transport] = Server("--ready-made", "--transport", transport)
    return shared_servers[transport]


@pytest.fixture
def start(transport):
    servers = []

    def start_server(*flags, **options):
        servers.append(Server("--transport", transport, *flags, **options))
        return servers[-1]

    yield start_server
    for running in servers:
        running.remove()


@pytest.fixture
def client(server):
    return server.client


@pytest.fixture
def stream(client):
    opened = client.stream()
    yield opened
    opened.disconnect()


@pytest.fixture
def mark():
    """A name for notes that no other test uses."""
    return uuid.uuid4().hex


@pytest.fixture(scope="session", autouse=True)
def state_home(tmp_path_factory):
    """token-budget's default store must not be the developer's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield
