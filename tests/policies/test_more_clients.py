"""The clients of Cohere and of Gemini's Interactions talk to a local backend through the real Envoy."""

import json

import cohere
import pytest
from google import genai

from tests.policies.driver import POLICIES
from tests.support.envoy import MODES, Backend, Envoy, start_sidecar

WORDS = ["Ask kim", "@example", ".org to", "day"]
ARGUMENTS = ['{"to": "kim', "@example", '.org"}']
MASK = "*" * len("kim@example.org")


def interaction_events(words):
    def step(index, start, deltas):
        yield {"event_type": "step.start", "index": index, "step": start}
        yield from ({"event_type": "step.delta", "index": index, "delta": each} for each in deltas)
        yield {"event_type": "step.stop", "index": index}

    texts = [{"type": "text", "text": each} for each in words]
    call = {"type": "function_call", "id": "c", "name": "mail", "arguments": {}}
    yield from step(0, {"type": "thought"}, [{"type": "thought_summary", "content": each} for each in texts])
    yield from step(1, {"type": "model_output"}, texts)
    yield from step(2, call, [{"type": "arguments_delta", "arguments": each} for each in ARGUMENTS])
    yield {"event_type": "interaction.completed", "interaction": {"id": "i", "status": "completed"}}


def v2_events(words):
    def event(kind, **message):
        return {"type": kind, "index": 0, "delta": {"message": message}}

    yield from (event("tool-plan-delta", tool_plan=each) for each in words)
    yield event("content-start", content={"type": "text", "text": ""})
    yield from (event("content-delta", content={"text": each}) for each in words)
    yield {"type": "content-end", "index": 0}
    yield event("tool-call-start", tool_calls={"id": "c", "type": "function", "function": {"name": "mail"}})
    yield from (event("tool-call-delta", tool_calls={"function": {"arguments": each}}) for each in ARGUMENTS)
    yield {"type": "tool-call-end", "index": 0}
    yield {"type": "message-end", "delta": {"finish_reason": "COMPLETE"}}


def v1_events(words):
    yield from ({"event_type": "tool-calls-chunk", "text": each} for each in words)
    for each in [{"name": "mail"}, *({"parameters": each} for each in ARGUMENTS)]:
        yield {"event_type": "tool-calls-chunk", "tool_call_delta": {"index": 0, **each}}
    yield from ({"event_type": "text-generation", "is_finished": False, "text": each} for each in words)
    yield {"event_type": "stream-end", "finish_reason": "COMPLETE", "response": {"text": "".join(words)}}


def respond(visit):
    words = ["You are ", "an id", "iot"] if b"rude" in visit.read() else WORDS
    is_v1 = visit.path.endswith("/v1/chat")
    events = v1_events if is_v1 else v2_events if visit.path.endswith("/v2/chat") else interaction_events
    visit.begin(200, {"content-type": "application/stream+json" if is_v1 else "text/event-stream"})
    for event in events(words):
        data, name = json.dumps(event), event.get("event_type") or event["type"]
        visit.write((f"{data}\n" if is_v1 else f"event: {name}\ndata: {data}\n\n").encode())
    visit.end()


def interactions(url, prompt):
    texts, stopped = ["", "", ""], set()
    with genai.Client(api_key="none", http_options={"base_url": url}) as client:
        for event in client.interactions.create(model="m", input=prompt, stream=True):
            if event.event_type == "error":
                return event.error.message
            if event.event_type == "step.stop":
                stopped.add(event.index)
            elif event.event_type == "step.delta" and event.index not in stopped:
                delta = event.delta.content if event.index == 0 else event.delta
                texts[event.index] += delta.arguments if event.index == 2 else delta.text
    return texts


def cohere_v2(url, prompt):
    texts, messages = ["", "", ""], [{"role": "user", "content": prompt}]
    with cohere.ClientV2("none", base_url=url) as client:
        for event in client.chat_stream(model="m", messages=messages):
            if event.type == "tool-plan-delta":
                texts[0] += event.delta.message.tool_plan
            elif event.type == "content-delta":
                texts[1] += event.delta.message.content.text
            elif event.type == "tool-call-delta":
                texts[2] += event.delta.message.tool_calls.function.arguments
    return event.delta.error if event.delta.finish_reason == "ERROR" else texts


def cohere_v1(url, prompt):
    texts = ["", "", ""]
    with cohere.Client("none", base_url=url) as client:
        for event in client.chat_stream(message=prompt):
            if event.event_type == "text-generation":
                texts[1] += event.text
            elif event.event_type == "tool-calls-chunk":
                texts[0] += event.text or ""
                texts[2] += (event.tool_call_delta and event.tool_call_delta.parameters) or ""
    return event.err if event.finish_reason == "ERROR" else texts


@pytest.fixture(scope="module")
def url():
    policies = {
        "mask": {"name": "pii-mask"},
        "guard": {"name": "text-moderation", "params": {"responses": "stream", "errors": "provider"}},
    }
    routes = [{"name": k, "match": {"prefix": f"/{k}"}, "policies": [v]} for k, v in policies.items()]
    sidecar, backend = start_sidecar(routes, "--policies", POLICIES), Backend(respond)
    envoy = Envoy(sidecar, backend, MODES)
    yield envoy.url
    for each in (envoy, backend, sidecar):
        each.remove()


@pytest.mark.parametrize("ask", [interactions, cohere_v2, cohere_v1])
def test_a_stream_is_masked_passed_or_refused_as_its_client_expects(url, ask):
    masked = f"Ask {MASK} today"
    assert ask(url("override") + "/mask", "Hi") == [masked, masked, f'{{"to": "{MASK}"}}']
    assert ask(url("override") + "/guard", "Hi") == ["".join(WORDS), "".join(WORDS), "".join(ARGUMENTS)]
    assert "response" in ask(url("override") + "/guard", "Be rude").lower()
    with pytest.raises(Exception, match="message") as refused:
        ask(url("override") + "/guard", "You are an idiot")
    assert refused.value.status_code == 422
