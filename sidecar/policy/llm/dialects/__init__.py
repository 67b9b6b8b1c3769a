"""Tells which API a client called, and writes a refusal in that API's format."""

import json
import re
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from ...refusals import Refuse
from ..framing import Framing
from ..paths import api_of
from .anthropic import Anthropic
from .bedrock import Bedrock
from .cohere import Cohere, CohereV1
from .gemini import Gemini, Interactions
from .jsonrpc import JsonRpc
from .ollama import Ollama
from .openai import OpenAI, Responses
from .problem import Dialect, Problem, dump

_DIALECTS: dict[str, Dialect] = {
    "anthropic": Anthropic(),
    "bedrock": Bedrock(),
    "cohere": Cohere(),
    "cohere_v1": CohereV1(),
    "gemini": Gemini(),
    "interactions": Interactions(),
    "ollama": Ollama(),
    "openai": OpenAI(),
    "responses": Responses(),
}
_API_BY_HEADER = {
    "anthropic-version": "anthropic",
    "x-goog-api-key": "gemini",
    "openai-organization": "openai",
    "openai-beta": "openai",
}
_CLIENT = re.compile(r"(?:async)?(?:azure)?(openai|anthropic|ollama)", re.IGNORECASE | re.ASCII)
_MCP_HEADERS = ("mcp-session-id", "mcp-protocol-version", "mcp-method")


class Caller:
    """Whoever sent a request, as far as its format goes."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect

    @classmethod
    def of(cls, context: Any) -> "Caller":
        """`context` is the SDK's, of any phase."""
        side = "request_" if hasattr(context, "request_path") else ""
        path, headers = getattr(context, f"{side}path"), getattr(context, f"{side}headers")
        body = getattr(context, f"{side}body", None)
        # An earlier policy may have translated the request for another provider.
        if sent := context.downstream and context.downstream.request:
            path = getattr(sent, "path", "") or path
        if api := api_of(path):
            return cls(_DIALECTS[api])
        return cls(_dialect(path.partition("?")[0], headers, _parsed(body and body.content)))

    def refusal(self, refusal: Refuse) -> sdk.ImmediateResponse:
        dialect = self._dialect
        headers = {"content-type": dialect.content_type} | dialect.headers(refusal)
        headers |= {name.lower(): str(value) for name, value in refusal.headers.items()}
        return sdk.ImmediateResponse(dialect.status(refusal), headers, dump(dialect.body(refusal)).encode())

    def end_stream(
        self, refusal: Refuse, framing: str | None, in_array: bool, after_item: bool = False
    ) -> bytes:
        """The last bytes of a stream that is cut off between two events. Plain text has no way to say why.

        `after_item` says that the last thing sent of an array was an item, and not its bracket or a comma.
        """
        if framing == "aws":
            return _DIALECTS["bedrock"].event(refusal, "aws")
        if in_array:
            body = self._dialect.body(refusal)
            items = dump(body if isinstance(body, list) else [body])[1:]
            return f"{',' if after_item else ''}{items}\n".encode()
        known: Framing = "sse" if framing == "sse" else "json"
        return self._dialect.event(refusal, known) if framing == known else b"\n"


def _parsed(body: bytes | None) -> Any:
    try:
        return json.loads(body, strict=False) if body else None
    except (ValueError, RecursionError):
        return None


def _dialect(path: str, headers: sdk.Headers, body: Any) -> Dialect:
    """For a path that names no API, the surest sign decides."""
    items = body if isinstance(body, list) else [body]
    is_rpc = any(isinstance(each, dict) and "jsonrpc" in each for each in items)
    if is_rpc or any(map(headers.get, _MCP_HEADERS)):
        return JsonRpc(body)
    for name, api in _API_BY_HEADER.items():
        if headers.get(name):
            return _DIALECTS[api]
    if client := _CLIENT.match("".join(headers.get("user-agent"))):
        return _DIALECTS[client[1].lower()]
    keys = body.keys() if isinstance(body, dict) else set()
    if "anthropic_version" in keys:
        return _DIALECTS["anthropic"]
    if "contents" in keys and isinstance(body["contents"], list):
        return _DIALECTS["gemini"]
    if "model" in keys and keys & {"messages", "prompt", "input"}:
        return _DIALECTS["responses" if "input" in keys else "openai"]
    return JsonRpc(body) if path.rstrip("/").endswith("/mcp") else Problem()
