"""Gemini's Interactions, Cohere and MCP, in the shapes that their SDKs define."""

import base64
import json

import pytest

from sidecar.llm import read_request, read_response

PNG = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(range(256))).decode()
SOUND = base64.b64encode(bytes(range(256))).decode()
NOTE = base64.b64encode(b"a note").decode()


def text(value):
    return {"type": "text", "text": value}


def rpc(**members):
    return {"jsonrpc": "2.0", "id": 4111111111, **members}


STEPS = [
    {
        "type": "user_input",
        "content": [text("U"), {"type": "audio", "mime_type": "audio/l16", "data": SOUND}],
    },
    {"type": "thought", "signature": SOUND, "summary": [text("T")]},
    {"type": "function_result", "call_id": "c1", "result": "R"},
    {"type": "model_output", "content": [text("A")]},
]
STEP_TEXTS = [("user", "U"), ("assistant", "T"), ("tool", "R"), ("assistant", "A")]
HISTORY = [{"role": "CHATBOT", "message": "A"}, {"role": "TOOL", "tool_results": [{"outputs": "R"}]}]
BLOB = {"type": "resource", "resource": {"mimeType": "text/plain", "blob": NOTE}}
SAMPLING = {"systemPrompt": "S", "messages": [{"role": "user", "content": text("U")}]}
REQUESTS = [
    ({"model": "m", "system_instruction": "S", "input": STEPS}, [("system", "S"), *STEP_TEXTS]),
    ({"agent": "a", "input": [text("U"), {"type": "audio", "data": SOUND}]}, [("user", "U")]),
    (
        {"message": "U", "preamble": "S", "chat_history": HISTORY},
        [("user", "U"), ("system", "S"), ("assistant", "A"), ("tool", "R")],
    ),
    ({"model": "m", "texts": ["U"], "input_type": "search_query"}, [("user", "U")]),
    (rpc(method="tools/call", params={"name": "send", "arguments": {"id": "A"}}), [("assistant", "A")]),
    (rpc(method="other", params={"note": "X"}), [("unknown", "X")]),
    (rpc(result={"role": "assistant", "model": "m", "content": text("A")}), [("assistant", "A")]),
    ({"message": "X", "picture": PNG, "url": f"data:audio/mpeg;base64,{SOUND}"}, [("unknown", "X")]),
]
RESPONSES = [
    ({"id": "i", "status": "completed", "model": "m", "steps": STEPS}, STEP_TEXTS),
    ({"text": "A", "generation_id": "g", "finish_reason": "COMPLETE"}, [("assistant", "A")]),
    ({"finish_reason": "COMPLETE", "message": {"content": [text("A")]}}, [("assistant", "A")]),
    ({"id": "e", "embeddings": {"float": [[0.5]], "int8": [[3]], "base64": [SOUND]}}, []),
    (
        rpc(result={"content": [text("R"), {"type": "audio", "data": SOUND}, BLOB]}),
        [("tool", "R"), ("tool", "a note")],
    ),
    (rpc(result={"tools": [{"name": "send", "description": "S"}], "nextCursor": "c2"}), [("system", "S")]),
    (rpc(method="sampling/createMessage", params=SAMPLING), [("system", "S"), ("user", "U")]),
    (rpc(error={"code": -32602, "message": "R"}), [("tool", "R")]),
]


@pytest.mark.parametrize(
    ("read", "body", "expected"),
    [(read_request, *each) for each in REQUESTS] + [(read_response, *each) for each in RESPONSES],
)
def test_each_text_has_its_role_and_nothing_else_is_text(read, body, expected):
    pieces = read(json.dumps(body).encode()).pieces
    assert [(piece.role, piece.text) for piece in pieces if piece.form != "key"] == expected
