"""The tools that are offered and called, in bodies and in streams."""

import json
from typing import get_args

import pytest
from anthropic.types.beta import BetaContentBlock
from openai.types.responses import ResponseOutputItem

from sidecar.llm import CallReader, StreamReader, read_request, read_response
from sidecar.policy import Refuse
from tests.support.llm_backend import STREAMS, chat_event
from tests.support.tool_calls import REPLY, STREAMED, WHOLE

A, B = {"name": "a"}, {"name": "b"}
OFFERS = [
    {"tools": [{"type": "function", "function": A}, {"type": "custom", "custom": B}], "tool_choice": "auto"},
    {"function_call": A, "functions": [A, B]},
    {"tools": [A, {"type": "b"}], "parallel_tool_calls": True},
    {"tools": [{"type": "namespace", "name": "n", "tools": [A, B]}]},
    {"tools": [{"function_declarations": [A]}, {"b": {}}], "toolConfig": {}},
    {"toolConfig": {"tools": [{"toolSpec": A}, {"toolSpec": B}, {"cachePoint": {}}], "toolChoice": {}}},
]


def encode(value):
    return json.dumps(value, indent=1).encode()


def follow(data):
    reader, events = CallReader(), StreamReader().feed(data, True)
    steps = [reader.feed(event) for event in events]
    calls = [call for step in steps for call in step.whole] + reader.finish()
    return calls, b"".join(event.raw for event, step in zip(events, steps, strict=True) if not step.keys)


@pytest.mark.parametrize("offer", OFFERS)
def test_offered_tools_are_found_and_removed(offer):
    body = read_request(encode({"model": "m"} | offer))
    assert [tool.name for tool in body.tools] == ["a", "b"] and not body.tool_calls
    for gone, kept in (body.tools, body.tools[::-1]):
        assert read_request(encode(json.loads(body.without([gone])))).tools == [kept]
    assert json.loads(body.without(body.tools)) == {"model": "m"}


def test_an_mcp_list_keeps_its_cursor_and_a_batch_shows_each_call():
    listed = read_response(encode({"id": 1, "result": {"tools": [A], "nextCursor": "c"}}))
    assert json.loads(listed.without(listed.tools))["result"] == {"tools": [], "nextCursor": "c"}
    batch = [{"id": 1, "method": "tools/call", "params": params} for params in (A, A | {"Name": "b"})]
    assert [(c.name, c.id, c.is_ambiguous) for c in read_request(encode(batch)).tool_calls] == [
        ("a", "1", False),
        ("b", "1", True),
    ]


@pytest.mark.parametrize("api", WHOLE)
def test_calls_are_found_and_removed(api):
    body = read_response(encode(WHOLE[api]))
    assert [(call.name, json.loads(call.arguments)) for call in body.tool_calls] == [("send", {"to": "Ann"})]
    assert "Ann" not in str(json.loads(body.without(body.tool_calls)))


@pytest.mark.parametrize("api", STREAMED)
def test_a_stream_gives_whole_calls_and_marks_exactly_their_events(api):
    calls, others = follow(b"".join(STREAMED[api][1]))
    # Cohere's first API has no ids, so its two repeats of a call count as calls.
    expected = [("send", '{"to": "Ann"}', False)] * (3 if api == "cohere-v1" else 1)
    assert [(c.name, c.arguments, c.is_ambiguous) for c in calls] == expected
    assert not any(part in others for part in (b"send", b"Ann", b"unctionCall"))
    assert (b"Hello" in others) == (api not in ("gemini", "gemini-array", "ollama"))


@pytest.mark.parametrize(
    ("union", "holder"),
    [(ResponseOutputItem, "output"), (BetaContentBlock, "content")],
    ids=["openai", "anthropic"],
)
def test_every_type_of_call_in_the_official_clients_is_found(union, holder):
    for kind in get_args(get_args(union)[0]):
        [written] = get_args(kind.model_fields["type"].annotation)
        item = {"type": written} | dict.fromkeys(kind.model_fields.keys() & {"name"}, "a")
        is_call = bool(
            kind.model_fields.keys() & {"call_id", "input", "arguments"} and "output" not in written
        )
        assert len(read_response(encode({holder: [item]})).tool_calls) == (
            is_call or written.endswith("_call")
        )


def test_calls_that_clients_would_read_differently_are_ambiguous():
    parts = [chat_event({"tool_calls": [{"index": 0, "function": {"name": name}}]}) for name in ("r", "m")]
    changed = b"".join(STREAMS["responses"][1](REPLY)).replace(b"Ann", b"Bob", 1)
    assert [follow(data)[0][0].is_ambiguous for data in (b"".join(parts), changed)] == [True, True]


def test_a_call_that_never_ends_is_refused():
    part = chat_event({"tool_calls": [{"index": 0, "function": {"arguments": "a " * 300_000}}]})
    with pytest.raises(Refuse, match="too large"):
        follow(part * 6)
