"""What `proxy` does about uploads that are too large or too many, a blocked log, and a health check."""

import contextlib
import http.client
import json
import os
import select
import socket
import subprocess
import sys

import psutil
import pytest
from h2 import events
from h2.connection import H2Connection

from tests.proxy.running import start_proxy
from tests.support.client import PATIENCE
from tests.support.server import ROOT, clean_environment, eventually, free_port, run_cli

# It is above the listener's own buffer limit, so the route's limit is the one that counts.
LIMIT = 2 << 20
POLICY = """
import time
import apip_sdk_core as sdk

class Measure(sdk.RequestHeaderPolicy, sdk.RequestPolicy):
    def mode(self):
        return sdk.ProcessingMode(sdk.HeaderProcessingMode.PROCESS, sdk.BodyProcessingMode.BUFFER)

    def on_request_headers(self, call, ctx, params):
        time.sleep(0.3 if "slow" in ctx.path else 0)

    def on_request_body(self, call, ctx, params):
        return sdk.UpstreamRequestModifications(body=f"{len(ctx.body.content)} {ctx.upstream.url}".encode())

def get_policy(metadata, params):
    return Measure()
"""


@pytest.fixture(scope="module")
def proxy(backend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bounds")
    (folder / "policy.py").write_text(POLICY)
    (folder / "policy-definition.yaml").write_text("name: measure\nversion: v1.0.0\n")
    routes = [{"name": n, "match": {"prefix": f"/{n}"}, "policies": [{"name": "measure"}]} for n in "ab"]
    (folder / "routes.yaml").write_text(json.dumps({"routes": routes}))
    flags = ["--policies", folder, "--max-body-bytes", LIMIT, "--max-pending-bytes", 4 * LIMIT]
    with start_proxy(folder / "routes.yaml", backend.url, *flags) as running:
        yield running


def in_chunks(proxy, path, size):
    with proxy.connect() as connection:
        with contextlib.suppress(ConnectionError):  # A refusal may come before the whole body has been sent.
            connection.request("POST", path, iter([bytes(size)]))
        response = connection.getresponse()
        return response.status, response.read()


def with_trailers(proxy, path, size):
    """Over HTTP/2 and with no length. Envoy does not mark such a body as the last."""
    client, status, body, left = H2Connection(), None, b"", size
    client.initiate_connection()
    client.send_headers(1, [(":method", "POST"), (":path", path), (":scheme", "http"), (":authority", "a")])
    with socket.create_connection(("127.0.0.1", proxy.port), PATIENCE) as connection:
        while True:
            while part := min(left, client.local_flow_control_window(1), client.max_outbound_frame_size):
                client.send_data(1, bytes(part))
                if not (left := left - part):
                    client.send_headers(1, [("x-sum", "1")], end_stream=True)
            connection.sendall(client.data_to_send())
            for event in client.receive_data(connection.recv(65536)):
                if isinstance(event, events.ResponseReceived):
                    status = int(dict(event.headers)[b":status"])
                elif isinstance(event, events.DataReceived):
                    body += event.data
                elif isinstance(event, events.StreamEnded):
                    return status, body


@pytest.mark.parametrize("path", ["/a/slow", "/a"])
@pytest.mark.parametrize("send", [in_chunks, with_trailers])
def test_a_body_of_unknown_length_is_checked_whole_or_refused(proxy, backend, send, path):
    for size in (1, LIMIT):
        assert send(proxy, path, size) == (200, f"{size} {backend.url}".encode())
    visits = len(backend.received)
    for size in (LIMIT + 1, 3 * LIMIT):
        assert send(proxy, path, size)[0] == 413
    assert len(backend.received) == visits


def test_stalled_uploads_are_bounded_at_the_cost_of_their_own_route(proxy, backend):
    with contextlib.ExitStack() as stack:
        address = ("127.0.0.1", proxy.port)
        stalled = [stack.enter_context(socket.create_connection(address, PATIENCE)) for _ in range(20)]
        for each in stalled:
            each.sendall(b"POST /a HTTP/1.1\r\nhost: a\r\ncontent-length: %d\r\n\r\n" % LIMIT)

        def answered():
            return select.select(stalled, [], [], 0)[0]

        eventually(lambda: len(answered()) == 4)
        assert proxy.request("/b", bytes(LIMIT)) == (200, f"{LIMIT} {backend.url}".encode())
        eventually(lambda: len(answered()) == 5)
        assert {each.recv(12) for each in answered()} == {b"HTTP/1.1 503"}


def test_uploads_of_unknown_length_are_shed_when_they_fill_envoys_heap(proxy):
    with contextlib.ExitStack() as stack:
        address, stalled = ("127.0.0.1", proxy.port), []
        head = b"POST /a HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n%x\r\n" % LIMIT
        for _ in range(60):  # They come to 120 MiB, and the heap may have 104.
            stalled.append(stack.enter_context(socket.create_connection(address, PATIENCE)))
            with contextlib.suppress(ConnectionError):
                stalled[-1].sendall(head + bytes(LIMIT))
        assert select.select(stalled, [], [], PATIENCE)[0]
        eventually(lambda: proxy.request("/b")[0] == 200)


def test_with_its_log_blocked_it_restarts_the_sidecar_and_health_finds_it(routes, backend, tmp_path_factory):
    link, port, (unread, pipe) = tmp_path_factory.mktemp("run") / "s", free_port(), os.pipe()
    link.symlink_to("left-by-a-proxy-that-was-killed")
    os.set_blocking(pipe, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(pipe, b"\n" * 4096)
    os.set_blocking(pipe, True)
    command = [sys.executable, "-m", "sidecar", "proxy", f"--routes={routes}", f"--backend={backend.url}"]
    env = {"PYTHON_EXECUTOR_LISTEN": str(link)}
    process = subprocess.Popen(
        [*command, f"--listen={port}"], stdout=pipe, stderr=pipe, cwd=ROOT, env=clean_environment(**env)
    )

    def sidecars():
        return [each for each in psutil.Process(process.pid).children() if each.name() != "envoy"]

    def serves():
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as client:
            client.request("GET", "/")
            return client.getresponse().status == 200

    try:
        eventually(link.exists)
        [first] = sidecars()
        first.kill()
        eventually(lambda: not first.is_running() and link.exists() and serves())
        assert run_cli("health", env=env).stdout == "SERVING\n"
        process.terminate()
        eventually(lambda: not link.is_symlink())
        os.close(unread)
        assert process.wait(PATIENCE) == 0
    finally:
        process.kill()
        process.wait()
        os.close(pipe)
