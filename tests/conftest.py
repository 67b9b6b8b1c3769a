import uuid

import pytest
from hypothesis import settings

from tests.support.server import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    """Shared by the tests that need no settings of their own."""
    running = Server("--ready-made")
    yield running
    running.remove()


@pytest.fixture
def start():
    servers = []

    def start_server(*flags, **options):
        servers.append(Server(*flags, **options))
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
