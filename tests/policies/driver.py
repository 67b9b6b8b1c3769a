"""Short ways to call the ready-made policies through `sidecar.testing`."""

import asyncio
from contextlib import asynccontextmanager
from pathlib import Path

import apip_sdk_core as sdk
import yaml

from sidecar.testing import Exchange, Harness, HttpRequest, HttpResponse

POLICIES = Path(__file__).parents[2] / "policies"


def load(name, /, **params):
    return Harness(POLICIES / name.replace("-", "_"), params)


def definition(name):
    return yaml.safe_load((POLICIES / name.replace("-", "_") / "policy-definition.yaml").read_text())


@asynccontextmanager
async def opened(name, /, **params):
    with load(name, **params) as policy:
        yield policy


def request_headers(policy, headers=None):
    request = HttpRequest("POST", "/orders?page=2", {"host": "shop.example", **(headers or {})})
    return policy.call("request_headers", Exchange(request))


def request_headers_async(policy, headers=None):
    return asyncio.to_thread(request_headers, policy, headers)


def response_headers(policy):
    return policy.call("response_headers", Exchange())


def request_body(policy, body, headers=None, method="POST"):
    return policy.call("request_body", with_body(body, headers, method))


def with_body(body, headers=None, method="POST"):
    return Exchange(HttpRequest(method, "/", headers or {}, body))


def response_body(policy, body, headers=None):
    return policy.call("response_body", Exchange(response=HttpResponse(200, headers or {}, body)))


class ResponseStream:
    """One streamed response through a chain. All have the same request id, as a client can arrange."""

    def __init__(self, *chain, headers=None):
        self._exchange = Exchange(response=HttpResponse(200, headers or {}), id="same")
        self.metadata = self._exchange.metadata
        self.accumulated = b""
        self.terminated = False
        self._chain = chain

    def feed(self, chunk, last=False):
        """Return what reaches the client."""
        if self.terminated:
            return b""
        self.accumulated += chunk
        # The engine never asks for more on a stream that has a content encoding.
        may_wait = not last and "content-encoding" not in self._exchange.response.headers
        question = ("needs_more_response_data", self._exchange, self.accumulated)
        if may_wait and any(policy.call(*question) for policy in self._chain):
            return b""
        chunk, self.accumulated = self.accumulated, b""
        for policy in self._chain:
            action = policy.call("response_body_chunk", self._exchange, chunk, last=last)
            self.terminated |= isinstance(action, sdk.TerminateResponseChunk)
            chunk = (action and action.body) or chunk  # The engine cannot tell an empty body from none.
        return chunk

    def play(self, chunks):
        return b"".join(map(self.feed, chunks)) + self.feed(b"", last=True)
