"""A backend that answers as LLM providers do, with the tokens that a test gives it.

    backend = Backend(answer(lambda request: Reply(["Hello", " there"])))
    client = openai.OpenAI(base_url=envoy.url("override") + "/v1", api_key="none")

It serves OpenAI's chat and Responses APIs and Anthropic's Messages, streamed or not. `STREAMS` builds the
bytes of those streams, and of Gemini's, Ollama's and Bedrock's, for tests that need no server.
"""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from sidecar.policy.llm.framing import aws_event_headers, aws_message


class Reply(NamedTuple):
    """The tokens of the text, and the fragments of the arguments of a call to the tool `send`, if any."""

    text: Sequence[str]
    arguments: Sequence[str] = ()


def tokens(text):
    """Cuts text roughly as a model's tokenizer does."""
    return re.findall(r"[ ']?[^\W\d]{1,6}|\d{1,3}|.", text, re.DOTALL)


def sse(data, named=False):
    name = f"event: {data['type']}\n" if named else ""
    return f"{name}data: {json.dumps(data, ensure_ascii=False)}\n\n".encode()


_CHAT = {"id": "chatcmpl-1", "created": 1700000000, "model": "test"}


def chat(reply):
    message = {"role": "assistant", "content": "".join(reply.text)}
    if reply.arguments:
        function = {"name": "send", "arguments": "".join(reply.arguments)}
        message["tool_calls"] = [{"id": "call_1", "type": "function", "function": function}]
    choice = {"index": 0, "message": message, "finish_reason": "stop"}
    return _CHAT | {"object": "chat.completion", "choices": [choice]}


def chat_event(delta, finish_reason=None, index=0, **more):
    choice = {"index": index, "delta": delta, "logprobs": None, "finish_reason": finish_reason} | more
    return sse(_CHAT | {"object": "chat.completion.chunk", "choices": [choice]})


def chat_stream(reply):
    yield chat_event({"role": "assistant", "content": ""})
    for token in reply.text:
        yield chat_event({"content": token})
    for number, fragment in enumerate(reply.arguments):
        call = {"index": 0, "function": {"arguments": fragment}}
        if not number:
            call |= {"id": "call_1", "type": "function", "function": {"name": "send", "arguments": fragment}}
        yield chat_event({"tool_calls": [call]})
    yield chat_event({}, "stop")
    yield b"data: [DONE]\n\n"


def responses(reply):
    part = {"type": "output_text", "text": "".join(reply.text), "annotations": []}
    output = [{"type": "message", "id": "msg_1", "role": "assistant", "content": [part]}]
    if reply.arguments:
        call = {"type": "function_call", "id": "fc_1", "call_id": "call_1", "name": "send"}
        output.append(call | {"arguments": "".join(reply.arguments)})
    return {"id": "resp_1", "object": "response", "model": "test", "status": "completed", "output": output}


def responses_stream(reply):
    whole = responses(reply)
    message, *calls = whole["output"]
    part, item = message["content"][0], {"item_id": "msg_1", "output_index": 0}
    at = item | {"content_index": 0}
    events = [
        ("created", {"response": whole | {"status": "in_progress", "output": []}}),
        ("output_item.added", {"output_index": 0, "item": message | {"content": []}}),
        ("content_part.added", at | {"part": part | {"text": ""}}),
        *(("output_text.delta", at | {"delta": token, "logprobs": []}) for token in reply.text),
        ("output_text.done", at | {"text": part["text"], "logprobs": []}),
        ("content_part.done", at | {"part": part}),
        ("output_item.done", {"output_index": 0, "item": message}),
    ]
    for call in calls:
        at = {"item_id": "fc_1", "output_index": 1}
        events += [
            ("output_item.added", {"output_index": 1, "item": call | {"arguments": ""}}),
            *(("function_call_arguments.delta", at | {"delta": each}) for each in reply.arguments),
            ("function_call_arguments.done", at | {"arguments": call["arguments"]}),
            ("output_item.done", {"output_index": 1, "item": call}),
        ]
    for number, (kind, members) in enumerate([*events, ("completed", {"response": whole})]):
        yield sse({"type": f"response.{kind}", "sequence_number": number} | members, named=True)


_MESSAGE = {"id": "msg_1", "type": "message", "role": "assistant", "model": "test"}
_USAGE = {"usage": {"input_tokens": 1, "output_tokens": 1}}
_TOOL_USE = {"type": "tool_use", "id": "toolu_1", "name": "send", "input": {}}


def messages(reply):
    content = [{"type": "text", "text": "".join(reply.text)}]
    if reply.arguments:
        content.append(_TOOL_USE | {"input": json.loads("".join(reply.arguments))})
    return _MESSAGE | _USAGE | {"content": content, "stop_reason": "end_turn"}


def messages_stream(reply):
    blocks = [({"type": "text", "text": ""}, [{"type": "text_delta", "text": each} for each in reply.text])]
    if reply.arguments:
        blocks.append(
            (_TOOL_USE, [{"type": "input_json_delta", "partial_json": each} for each in reply.arguments])
        )
    events = [{"type": "message_start", "message": _MESSAGE | _USAGE | {"content": []}}]
    for index, (block, deltas) in enumerate(blocks):
        events.append({"type": "content_block_start", "index": index, "content_block": block})
        events += [{"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas]
        events.append({"type": "content_block_stop", "index": index})
    events += [
        {"type": "message_delta", "delta": {"stop_reason": "end_turn"}} | _USAGE,
        {"type": "message_stop"},
    ]
    return (sse(event, named=True) for event in events)


def _gemini_responses(reply):
    candidates = [{"content": {"parts": [{"text": token}], "role": "model"}} for token in reply.text]
    return [
        {"candidates": [each], "modelVersion": "test"} for each in [*candidates, {"finishReason": "STOP"}]
    ]


def gemini_array_stream(reply):
    for number, response in enumerate(_gemini_responses(reply)):
        yield (b",\r\n" if number else b"[") + json.dumps(response, indent=2).encode()
    yield b"\n]"


def ollama_stream(reply):
    for token, done in [*((token, False) for token in reply.text), ("", True)]:
        line = {"model": "test", "message": {"role": "assistant", "content": token}, "done": done}
        yield json.dumps(line).encode() + b"\n"


def bedrock_stream(reply):
    events = [("messageStart", {"role": "assistant"})]
    blocks = [
        [{"text": each} for each in reply.text],
        [{"toolUse": {"input": each}} for each in reply.arguments],
    ]
    for index, deltas in enumerate(filter(None, blocks)):
        events += [("contentBlockDelta", {"contentBlockIndex": index, "delta": delta}) for delta in deltas]
        events.append(("contentBlockStop", {"contentBlockIndex": index}))
    for name, payload in [*events, ("messageStop", {"stopReason": "end_turn"})]:
        yield aws_message(aws_event_headers(name), json.dumps(payload).encode())


# Each API's content type, and the function that yields its events.
STREAMS = {
    "chat": ("text/event-stream", chat_stream),
    "responses": ("text/event-stream", responses_stream),
    "messages": ("text/event-stream", messages_stream),
    "gemini": ("text/event-stream", lambda reply: map(sse, _gemini_responses(reply))),
    "gemini-array": ("application/json", gemini_array_stream),
    "ollama": ("application/x-ndjson", ollama_stream),
    "bedrock": ("application/vnd.amazon.eventstream", bedrock_stream),
}
_ENDPOINTS = {
    "completions": (chat, chat_stream),
    "responses": (responses, responses_stream),
    "messages": (messages, messages_stream),
}


def answer(model):
    """Returns a `Backend`'s `respond`. `model` takes the request's parsed body and returns a `Reply`."""

    def respond(visit):
        request = json.loads(visit.read())
        whole, stream = _ENDPOINTS[visit.path.partition("?")[0].rpartition("/")[2]]
        if not request.get("stream"):
            visit.reply(200, {"content-type": "application/json"}, json.dumps(whole(model(request))).encode())
            return
        visit.begin(200, {"content-type": "text/event-stream"})
        for event in stream(model(request)):
            visit.write(event)
        visit.end()

    return respond
