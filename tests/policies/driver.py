"""Loads a ready-made policy and calls its hooks the way the engine does."""

import importlib
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import apip_sdk_core as sdk
import yaml

POLICIES = Path(__file__).parents[2] / "policies"

HeaderValues = dict[str, str | list[str]] | None


def load(name: str, /, **params: Any) -> Any:
    module = importlib.import_module(f"policies.{name.replace('-', '_')}.policy")
    return module.get_policy(sdk.PolicyMetadata(), _with_floats(params))


def definition(name: str) -> Any:
    return yaml.safe_load((POLICIES / name.replace("-", "_") / "policy-definition.yaml").read_text())


@asynccontextmanager
async def opened(name: str, /, **params: Any) -> AsyncIterator[Any]:
    policy = load(name, **params)
    await policy.aopen()
    try:
        yield policy
    finally:
        await policy.aclose()
        policy.close()


def request_headers(policy: Any, headers: HeaderValues = None) -> Any:
    ctx = sdk.RequestHeaderContext(
        sdk.SharedContext(), _headers(headers), "/orders?page=2", "POST", "shop.example", "https"
    )
    return policy.on_request_headers(_execution("request_headers"), ctx, {})


def response_headers(policy: Any) -> Any:
    ctx = sdk.ResponseHeaderContext(sdk.SharedContext())
    return policy.on_response_headers(_execution("response_headers"), ctx, {})


def request_body(policy: Any, body: bytes | None, headers: HeaderValues = None, method: str = "POST") -> Any:
    return policy.on_request_body(*request_body_call(body, headers, method))


def request_body_call(body: bytes | None, headers: HeaderValues = None, method: str = "POST") -> Any:
    """The hook's arguments, which are also one item of a batch."""
    ctx = sdk.RequestContext(sdk.SharedContext(), _headers(headers), _body(body), method=method)
    return _execution("request_body"), ctx, {}


def response_body(policy: Any, body: bytes | None, headers: HeaderValues = None) -> Any:
    ctx = sdk.ResponseContext(
        sdk.SharedContext(), response_headers=_headers(headers), response_body=_body(body)
    )
    return policy.on_response_body(_execution("response_body"), ctx, {})


class ResponseStream:
    """One streamed response. All streams have the same request id, as a client can arrange."""

    def __init__(self, *chain: Any, headers: HeaderValues = None) -> None:
        self.metadata: dict[str, Any] = {}
        self.accumulated = b""
        self.terminated = False
        self._chain = chain
        self._headers = _headers(headers)

    def feed(self, chunk: bytes, last: bool = False) -> bytes:
        """Return what reaches the client."""
        if self.terminated:
            return b""
        self.accumulated += chunk
        # The engine never asks for more on a stream that has a content encoding.
        may_wait = not last and not self._headers.has("content-encoding")
        if may_wait and any(policy.needs_more_response_data(self.accumulated) for policy in self._chain):
            return b""
        chunk, self.accumulated = self.accumulated, b""
        for policy in self._chain:
            chunk = self._call(policy, chunk, last)
        return chunk

    def play(self, chunks: Iterable[bytes]) -> bytes:
        return b"".join(map(self.feed, chunks)) + self.feed(b"", last=True)

    def _call(self, policy: Any, chunk: bytes, last: bool) -> bytes:
        shared = sdk.SharedContext(request_id="same", metadata=dict(self.metadata))
        ctx = sdk.ResponseStreamContext(shared, response_headers=self._headers)
        action = policy.on_response_body_chunk(
            _execution("response_body_chunk"), ctx, sdk.StreamBody(chunk, last), {}
        )
        self.metadata |= shared.metadata
        self.terminated |= isinstance(action, sdk.TerminateResponseChunk)
        return action.body or chunk  # The engine cannot tell an empty body from none.


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_floats(member) for key, member in value.items()}
    if isinstance(value, list):
        return [_with_floats(item) for item in value]
    return float(value) if type(value) is int else value


def _headers(values: HeaderValues) -> sdk.Headers:
    return sdk.Headers({k: [v] if isinstance(v, str) else v for k, v in (values or {}).items()})


def _body(content: bytes | None) -> sdk.Body | None:
    return None if content is None else sdk.Body(content, end_of_stream=True, present=True)


def _execution(phase: str) -> sdk.ExecutionContext:
    return sdk.ExecutionContext("call", sdk.ExecutionPhase(phase))
