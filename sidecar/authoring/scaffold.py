"""The files of a new policy."""

from string import Template
from typing import NamedTuple


class _Kind(NamedTuple):
    does: str
    code: str
    send: str
    expect: str


def _on_the_library(names: str, hook: str) -> str:
    return f"""\
from dataclasses import dataclass

from sidecar.policy import {names}, param


@dataclass
class Params:
    value: str = param("hello", "The text that it puts in.")


class $cls(Policy[Params]):
    {hook}


get_policy = $cls.get_policy
"""


def _headers(side: str) -> _Kind:
    hook = f"""$def {side}(self, {side}: {side.title()}) -> None:
        {side}.headers["x-$name"] = self.params.value"""
    return _Kind(
        f"Sets a header on the {side}.",
        _on_the_library(f"Policy, {side.title()}", hook),
        f"{side}=Http{side.title()}()",
        f'result.{side}.headers["x-$name"] == ["gold"]',
    )


def _body(side: str) -> _Kind:
    hook = f"""$def {side}_body(self, {side}: {side.title()}) -> None:
        {side}.body = {side}.body.replace(b"secret", self.params.value.encode())"""
    return _Kind(
        f"Replaces the word secret in the {side} body.",
        _on_the_library(f"Policy, {side.title()}", hook),
        f'{side}=Http{side.title()}(body=b"a secret\\n")',
        f'result.{side}.body == b"a gold\\n"',
    )


def _stream(side: str, code: str) -> _Kind:
    send = f'{side}=Http{side.title()}(), {side}_chunks=[b"a sec", b"ret\\n"]'
    return _body(side)._replace(code=code, send=send)


_RESPONSE_STREAM = """async def stream(self, events: Events):
        # A chunk may end in the middle of a word, and words() mends that.
        async for event in events.words():
            yield event.rewrite(lambda text: text.replace("secret", self.params.value))"""

# The library has no hook for a request's stream, since WSO2's engine cannot refuse one. This uses the SDK.
_REQUEST_STREAM = """\
import apip_sdk_core as sdk


class $cls(sdk.StreamingRequestPolicy):
    def __init__(self, value: str) -> None:
        self._value = value.encode()

    def mode(self):
        return sdk.ProcessingMode(request_body_mode=sdk.BodyProcessingMode.STREAM)

    $def needs_more_request_data(self, accumulated: bytes) -> bool:
        # Waits for the end of a line, so that the word is not split between two chunks.
        return not accumulated.endswith(b"\\n") and len(accumulated) < 65536

    $def on_request_body_chunk(self, execution_ctx, ctx, chunk: sdk.StreamBody, params):
        return sdk.ForwardRequestChunk(body=chunk.chunk.replace(b"secret", self._value))

    # For a body that is not streamed.
    $def on_request_body(self, execution_ctx, ctx: sdk.RequestContext, params):
        if ctx.body is None or not ctx.body.content:
            return None
        return sdk.UpstreamRequestModifications(body=ctx.body.content.replace(b"secret", self._value))


def get_policy(metadata, params):
    return $cls(params.get("value", "hello"))
"""

KINDS = {
    "request-headers": _headers("request"),
    "request-body": _body("request"),
    "request-stream": _stream("request", _REQUEST_STREAM),
    "response-headers": _headers("response"),
    "response-body": _body("response"),
    "response-stream": _stream("response", _on_the_library("Events, Policy", _RESPONSE_STREAM)),
}

_FILES = {
    "policy.py": '"""$does"""\n\n$code',
    "policy-definition.yaml": """\
name: $name
version: v1.0.0
description: $does

parameters:
  type: object
  additionalProperties: false
  properties:
    value:
      type: string
      description: The text that it puts in.
      default: hello

systemParameters:
  type: object
  properties: {}
""",
    "test_$module.py": """\
from pathlib import Path

from sidecar.testing import Harness, Http$side


def test_it_puts_the_value_in():
    with Harness(Path(__file__).parent, {"value": "gold"}) as policy:
        result = policy.send($send)
    assert $expect
""",
}


def files_for(name: str, kind: str, is_async: bool) -> dict[str, str]:
    words = {
        "name": name,
        "def": "async def" if is_async else "def",
        "cls": name.title().replace("-", "").removesuffix("Policy") + "Policy",
        "module": name.replace("-", "_"),
        "side": kind.partition("-")[0].title(),
    }
    words |= {key: Template(text).substitute(words) for key, text in KINDS[kind]._asdict().items()}
    return {
        Template(file).substitute(words): Template(text).substitute(words) for file, text in _FILES.items()
    }
