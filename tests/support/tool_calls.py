"""What each provider sends when its model says "Hello" and then calls the tool `send`, whole and streamed."""

import json

from sidecar.policy.llm.framing import write_event
from tests.support.llm_backend import STREAMS, Reply, chat, messages, responses, sse

ARGUMENTS, FRAGMENTS = {"to": "Ann"}, ['{"to": ', '"Ann"}']
REPLY = Reply(["Hello"], FRAGMENTS)
_TEXT = {"type": "text", "text": "Hello"}
_CHAT_CALL = {"id": "c1", "type": "function", "function": {"name": "send", "arguments": "".join(FRAGMENTS)}}
_STEP = {"type": "function_call", "id": "c1", "name": "send", "arguments": ARGUMENTS}
_PARTS = [{"text": "Hello"}, {"functionCall": {"name": "send", "args": ARGUMENTS}}]
_OLLAMA_CALL = {"function": {"name": "send", "arguments": ARGUMENTS}}
_TOOL_USE = {"toolUseId": "c1", "name": "send"}

WHOLE = {
    "chat": chat(REPLY),
    "functions": {"choices": [{"message": {"content": "Hello", "function_call": _CHAT_CALL["function"]}}]},
    "responses": responses(REPLY),
    "messages": messages(REPLY),
    "gemini": {"candidates": [{"content": {"role": "model", "parts": _PARTS}, "finishReason": "STOP"}]},
    "interactions": {
        "id": "i1",
        "status": "requires_action",
        "steps": [{"type": "model_output", "content": [_TEXT]}, _STEP],
    },
    "ollama": {
        "message": {"role": "assistant", "content": "Hello", "tool_calls": [_OLLAMA_CALL]},
        "done": True,
    },
    "bedrock": {
        "output": {
            "message": {"content": [{"text": "Hello"}, {"toolUse": _TOOL_USE | {"input": ARGUMENTS}}]}
        },
        "stopReason": "tool_use",
    },
    "cohere": {
        "id": "1",
        "finish_reason": "TOOL_CALL",
        "message": {"role": "assistant", "content": [_TEXT], "tool_calls": [_CHAT_CALL]},
    },
    "cohere-v1": {"text": "Hello", "tool_calls": [{"name": "send", "parameters": ARGUMENTS}]},
}


def _line(value):
    return json.dumps(value).encode() + b"\n"


def _bedrock():
    start = {"contentBlockIndex": 1, "start": {"toolUse": _TOOL_USE}}
    events = list(STREAMS["bedrock"][1](REPLY))
    return [*events[:3], write_event("aws", "contentBlockStart", json.dumps(start)), *events[3:]]


def _gemini_in_parts():
    values = [{"jsonPath": "$.to", "stringValue": each} for each in ("An", "n")]
    calls = [{"name": "send"}, *({"partialArgs": [each]} for each in values)]
    parts = [{"text": "Hello"}, *({"functionCall": each | {"willContinue": True}} for each in calls)]
    return [sse({"candidates": [{"content": {"parts": [part]}}]}) for part in [*parts, {"functionCall": {}}]]


def _interactions():
    events = [
        ("interaction.created", {"interaction": {"id": "i1", "status": "in_progress"}}),
        ("step.start", {"index": 0, "step": {"type": "model_output"}}),
        ("step.delta", {"index": 0, "delta": _TEXT}),
        ("step.stop", {"index": 0}),
        ("step.start", {"index": 1, "step": _STEP | {"arguments": {}}}),
        *(
            ("step.delta", {"index": 1, "delta": {"type": "arguments_delta", "arguments": f}})
            for f in FRAGMENTS
        ),
        ("step.stop", {"index": 1}),
        ("interaction.completed", {"interaction": {"id": "i1", "status": "requires_action"}}),
    ]
    return [write_event("sse", kind, json.dumps({"event_type": kind} | more)) for kind, more in events]


def _cohere():
    start = _CHAT_CALL | {"function": {"name": "send", "arguments": ""}}
    parts = [
        ("content-delta", {"content": {"text": "Hello"}}),
        ("tool-call-start", {"tool_calls": start}),
        *(("tool-call-delta", {"tool_calls": {"function": {"arguments": each}}}) for each in FRAGMENTS),
    ]
    events = [{"type": kind, "index": 0, "delta": {"message": message}} for kind, message in parts]
    events += [
        {"type": "tool-call-end", "index": 0},
        {"type": "message-end", "delta": {"finish_reason": "TOOL_CALL"}},
    ]
    return [sse(event, named=True) for event in events]


def _cohere_v1():
    deltas = [
        {"text": "Hello"},
        {"index": 0, "name": "send"},
        *({"index": 0, "parameters": f} for f in FRAGMENTS),
    ]
    events = [
        *({"event_type": "tool-calls-chunk", "tool_call_delta": each} for each in deltas),
        {"event_type": "tool-calls-generation"} | WHOLE["cohere-v1"],
        {"event_type": "stream-end", "finish_reason": "COMPLETE", "response": WHOLE["cohere-v1"]},
    ]
    return list(map(_line, events))


_SSE = "text/event-stream"
# Each has its content type and its events.
STREAMED = {
    **{api: (_SSE, list(STREAMS[api][1](REPLY))) for api in ("chat", "responses", "messages")},
    "gemini": (_SSE, [sse(WHOLE["gemini"])]),
    "gemini-parts": (_SSE, _gemini_in_parts()),
    "gemini-array": ("application/json", [b"[" + _line(WHOLE["gemini"]), b"]"]),
    "interactions": (_SSE, _interactions()),
    "ollama": ("application/x-ndjson", [_line(WHOLE["ollama"])]),
    "bedrock": ("application/vnd.amazon.eventstream", _bedrock()),
    "cohere": (_SSE, _cohere()),
    "cohere-v1": ("application/stream+json", _cohere_v1()),
}
