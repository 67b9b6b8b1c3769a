"""The providers' own clients talk to a local backend through the real Envoy and pii-mask."""

import json
import re
from types import SimpleNamespace

import anthropic
import openai
import pytest

from tests.policies.driver import POLICIES
from tests.support.envoy import MODES, Backend, Envoy, start_sidecar
from tests.support.llm_backend import Reply, answer, tokens

PROMPT = "Write to renée@example.org about 4111 1111 1111 1111"


def model(request):
    """Repeats the prompt, adds a number of its own, and passes both to a tool."""
    text = (request.get("input") or request["messages"][0]["content"]) + " or 212-555-0188"
    return Reply(tokens(text), re.findall(".{1,3}", json.dumps({"text": text})))


def chat(url, stream):
    with openai.OpenAI(base_url=url, api_key="none", max_retries=0) as client:
        request = {"model": "test", "messages": [{"role": "user", "content": PROMPT}]}
        if stream:
            with client.chat.completions.stream(**request) as events:
                message = events.get_final_completion().choices[0].message
        else:
            message = client.chat.completions.create(**request).choices[0].message
    (call,) = message.tool_calls
    assert (message.role, call.id, call.function.name) == ("assistant", "call_1", "send")
    return message.content, json.loads(call.function.arguments)


def responses(url, stream):
    with openai.OpenAI(base_url=url, api_key="none", max_retries=0) as client:
        if not stream:
            response = client.responses.create(model="test", input=PROMPT)
            return response.output_text, json.loads(response.output[1].arguments)
        with client.responses.stream(model="test", input=PROMPT) as events:
            seen = list(events)
            response = events.get_final_response()
    text, arguments = (
        "".join(event.delta for event in seen if event.type == f"response.{kind}.delta")
        for kind in ("output_text", "function_call_arguments")
    )
    assert (text, arguments) == (response.output_text, response.output[1].arguments)
    assert [event.sequence_number for event in seen] == sorted(event.sequence_number for event in seen)
    return text, json.loads(arguments)


def messages(url, stream):
    with anthropic.Anthropic(base_url=url, api_key="none", max_retries=0) as client:
        request = {"model": "test", "max_tokens": 99, "messages": [{"role": "user", "content": PROMPT}]}
        if stream:
            with client.messages.stream(**request) as events:
                message = events.get_final_message()
        else:
            message = client.messages.create(**request)
    return message.content[0].text, message.content[1].input


@pytest.fixture(scope="module")
def gateway():
    routes = [
        {"name": name, "match": {"prefix": f"/{name}"}, "policies": [{"name": "pii-mask", "params": params}]}
        for name, params in {"mask": {}, "swap": {"mask_request": True}}.items()
    ]
    sidecar = start_sidecar(routes, "--policies", POLICIES, "--log-level", "debug")
    backend = Backend(answer(model))
    envoy = Envoy(sidecar, backend, MODES)
    yield SimpleNamespace(sidecar=sidecar, backend=backend, url=envoy.url)
    for each in (envoy, backend, sidecar):
        each.remove()


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("ask", [chat, responses, messages])
def test_the_client_reads_masks(gateway, ask, stream):
    text, arguments = ask(gateway.url("override") + "/mask", stream)
    for each in (text, arguments["text"]):
        assert re.fullmatch(r"Write to \*+ about \*{19} or \*{12}", each)


@pytest.mark.parametrize("listener", ["override", "buffered", "duplex"])
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("ask", [chat, responses, messages])
def test_the_provider_sees_placeholders_and_the_client_its_own_values(gateway, ask, stream, listener):
    expected = f"{PROMPT} or {'*' * 12}"
    assert ask(gateway.url(listener) + "/swap", stream) == (expected, {"text": expected})
    assert b'"Write to <EMAIL_1> about <CARD_1>"' in gateway.backend.received[-1].body
    assert "example.org" not in gateway.sidecar.log()


def test_anthropics_client_sends_streamed_thinking_back_as_it_was_signed(gateway):
    signed = {"type": "thinking", "thinking": "Mail <EMAIL_1>, not bo@example.org.", "signature": "c2lnbmVk"}
    deltas = [{"type": "thinking_delta", "thinking": token} for token in tokens(signed["thinking"])]
    deltas.append({"type": "signature_delta", "signature": signed["signature"]})
    message = {"type": "message", "role": "assistant", "content": [], "usage": {"output_tokens": 1}}
    events = [
        {"type": "message_start", "message": message},
        {
            "type": "content_block_start",
            "index": 0,
            "content_block": signed | {"thinking": "", "signature": ""},
        },
        *({"type": "content_block_delta", "index": 0, "delta": delta} for delta in deltas),
        {"type": "content_block_stop", "index": 0},
        {"type": "message_stop"},
    ]

    def think(visit):
        visit.read()
        visit.begin(200, {"content-type": "text/event-stream"})
        for event in events:
            visit.write(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n".encode())
        visit.end()

    gateway.backend.scripts["think"] = think
    turns, url = [], gateway.url("override") + "/swap"
    with anthropic.Anthropic(base_url=url, api_key="none", default_headers={"x-test": "think"}) as client:
        for prompt in (PROMPT, "Go on"):
            turns.append({"role": "user", "content": prompt})
            with client.messages.stream(model="test", max_tokens=99, messages=turns) as stream:
                (block,) = stream.get_final_message().content
            assert "renée@example.org" in block.thinking and "bo@" not in block.thinking
            turns.append({"role": "assistant", "content": [block]})
    assert json.loads(gateway.backend.visits("think")[-1].body)["messages"][1]["content"] == [signed]
