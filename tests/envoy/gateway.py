"""A backend, a sidecar and an Envoy together, with the scripts that several test files use."""

import uuid
from pathlib import Path

from tests.support.envoy import MODES, Backend, Envoy, start_sidecar
from tests.support.server import eventually

IMPORTABLE = Path(__file__).with_name("importable")
STREAMING_MODES = ("override", "streamed", "duplex")
EVENTS = {"content-type": "text/event-stream"}
# Envoy hides a request's transfer-encoding, so only its type makes it a stream.
STREAM = EVENTS | {"transfer-encoding": "chunked"}
UPGRADE = {"connection": "upgrade", "upgrade": "websocket"}

SHOUT_REQUEST = {
    "request_body": """
        return ctx.body and sdk.UpstreamRequestModifications(body=ctx.body.content.upper() + b'!')
    """
}
SHOUT_RESPONSE = {
    "response_body": """
        body = ctx.response_body
        return body and sdk.DownstreamResponseModifications(body=body.content.upper() + b'?')
    """
}
SHOUT_REQUEST_CHUNKS = {
    "request_body": "return ctx.body and sdk.UpstreamRequestModifications(body=ctx.body.content.upper())",
    "request_body_chunk": "return sdk.ForwardRequestChunk(body=chunk.chunk.upper())",
}
SHOUT_RESPONSE_CHUNKS = {
    "response_body": """
        body = ctx.response_body
        return body and sdk.DownstreamResponseModifications(body=body.content.upper())
    """,
    "response_body_chunk": "return sdk.ForwardResponseChunk(body=chunk.chunk.upper())",
}


def route(name, *scripts, policy="thread"):
    """The route for paths under /name, with a staged policy for each set of scripts."""
    policies = [{"name": policy, "params": each} for each in scripts]
    return {"name": name, "match": {"prefix": f"/{name}"}, "policies": policies}


def staged_sidecar(routes, *flags, registry=None, **options):
    added, registry = (
        registry,
        {f"{name}:v1": "staged" for name in ("inline", "thread", "process", "auto", "other")},
    )
    registry |= {"async:v1": "staged_async"} | (added or {})
    return start_sidecar(routes, *flags, registry=registry, env={"PYTHONPATH": str(IMPORTABLE)}, **options)


class Gateway:
    def __init__(self, routes, *flags, filters=MODES, **options):
        self.sidecar, self.backend = staged_sidecar(routes, *flags, **options), Backend()
        self.envoy = Envoy(self.sidecar, self.backend, filters)
        self.request, self.begin = self.envoy.request, self.envoy.begin

    def expect(self, script=None):
        """The header that marks a request, so that the backend answers it with `script`."""
        test = uuid.uuid4().hex
        if script:
            self.backend.scripts[test] = script
        return {"x-test": test}

    def visits(self, marked):
        return self.backend.visits(marked["x-test"])

    def await_release(self):
        gauges = ("sidecar_envoy_streams", "sidecar_envoy_held_bytes", "sidecar_calls_in_flight")
        eventually(lambda: not any(s.value for s in self.sidecar.samples() if s.name in gauges))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.envoy.remove()
        self.sidecar.remove()
        self.backend.remove()


class Gateways(dict):
    """One gateway for each transport, started when a test first asks for it."""

    def __init__(self, *arguments, **options):
        self._arguments, self._options = arguments, options

    def __missing__(self, transport):
        self[transport] = Gateway(*self._arguments, "--transport", transport, **self._options)
        return self[transport]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for gateway in self.values():
            gateway.__exit__()


def shout_one_frame(visit):
    """A backend's script that accepts a WebSocket, and sends its first line back in upper case."""
    visit.wfile.write(b"HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n")
    visit.wfile.write(visit.rfile.readline().upper())
    visit.rfile.read()


def send_chunk(connection, data):
    connection.send(b"%x\r\n%s\r\n" % (len(data), data))
