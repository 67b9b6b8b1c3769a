"""A stream hook behind the harness, which like WSO2's engine reads an empty chunk as "unchanged"."""

import json
from collections import defaultdict

import pytest

from sidecar.llm import StreamReader
from sidecar.policy.llm.framing import write_event
from sidecar.testing import HttpResponse

FILTER = """
    @policy
    async def mine(events):
        async for event in events.{}():
            yield event.rewrite(lambda text: text.replace({!r}, "***"))
"""
PARTS = ["The Blue", "bi", "rd plan is ", "late: Bluebird"]


def sse(*values):
    return b"".join(b"data: %b\n\n" % json.dumps(value).encode() for value in values)


def chat(text, finish=None):
    return {
        "object": "chat.completion.chunk",
        "choices": [{"index": 0, "delta": {"content": text}, "finish_reason": finish}],
    }


def gemini(text):
    return {"candidates": [{"content": {"role": "model", "parts": [{"text": text}]}}]}


def block(text):
    return {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": text}}


def converse(text):
    return write_event(
        "aws", "contentBlockDelta", json.dumps({"contentBlockIndex": 0, "delta": {"text": text}})
    )


def ollama(text, done=False):
    return (
        json.dumps({"model": "m", "message": {"role": "assistant", "content": text}, "done": done}).encode()
        + b"\n"
    )


STREAMS = {
    "openai": ("text/event-stream", sse(*map(chat, PARTS), chat("", "stop")) + b"data: [DONE]\n\n"),
    "anthropic": ("text/event-stream", sse(*map(block, PARTS), {"type": "content_block_stop", "index": 0})),
    "gemini": ("application/json", json.dumps([*map(gemini, PARTS)]).encode()),
    "ollama": ("application/x-ndjson", b"".join(map(ollama, PARTS)) + ollama("", True)),
    "bedrock": ("application/vnd.amazon.eventstream", b"".join(map(converse, PARTS))),
    "document": ("application/json", json.dumps({"choices": [{"text": "".join(PARTS)}]}).encode()),
    "text": ("text/plain", "".join(PARTS).encode()),
}


def text_in(content_type, body):
    if content_type == "text/plain":
        return body.decode()
    if content_type == "application/json":
        json.loads(body)
    texts = defaultdict(str)
    for event in StreamReader(content_type).feed(body, is_last=True):
        for delta in event.deltas:
            texts[delta.channel] += delta.piece.text
    [text] = texts.values()
    return text


def respond(harness, content_type, chunks):
    return harness.send(response=HttpResponse(200, {"content-type": content_type}), response_chunks=chunks)


@pytest.mark.parametrize("api", STREAMS)
def test_a_word_is_found_however_the_text_and_the_bytes_are_cut(load, api):
    harness, (content_type, body) = load(FILTER.format("words", "Bluebird")), STREAMS[api]
    cuts = [[body[:at], body[at:]] for at in range(1, len(body), 7)] + [[bytes([byte]) for byte in body]]
    for chunks in cuts:
        assert (
            text_in(content_type, respond(harness, content_type, chunks).response.body)
            == "The *** plan is late: ***"
        )
    whole = harness.send(response=HttpResponse(200, {"content-type": content_type}, body)).response.body
    assert text_in(content_type, whole) == "The *** plan is late: ***"


def test_sentences_keep_a_phrase_together(load):
    content_type, body = STREAMS["openai"]
    result = respond(load(FILTER.format("sentences", "Bluebird plan")), content_type, [body])
    assert text_in(content_type, result.response.body) == "The *** is late: Bluebird"


@pytest.mark.parametrize("api", STREAMS)
@pytest.mark.parametrize(
    "code", ["pass", "1 / 0", "return", "raise Refuse(422, 'No.')", "yield 'text'", "raise SystemExit"]
)
def test_what_a_generator_does_not_yield_is_never_released(load, api, code):
    harness = load(f"@policy\nasync def mine(events):\n async for _ in events:\n  {code}\n yield b''")
    content_type, body = STREAMS[api]
    for chunks in [body], [body[:10], body[10:]]:
        result = respond(harness, content_type, chunks)
        assert (
            all(result.response_chunks)
            and b"Blue" not in result.response.body
            and b"late" not in result.response.body
        )


def test_what_was_yielded_before_a_refusal_is_sent_before_its_error(load):
    source = """
        @policy
        async def mine(events):
            async for event in events:
                if event.text == "bi":
                    raise Refuse(422, "Not that.")
                yield event
    """
    result = respond(load(source), "text/event-stream", [STREAMS["openai"][1], b""])
    assert result.terminated and result.response.body.startswith(sse(chat("The Blue")))
    assert b"Not that." in result.response.body and b"plan" not in result.response.body


def test_a_generator_that_awaits_runs_on_the_policy_loop(load):
    source = """
        @policy
        async def mine(events):
            async for event in events:
                yield event.with_data(await asyncio.sleep(0.001, event.data.upper()))
    """
    result = respond(load(source), "text/event-stream", [b"data: a\n", b"\ndata: b\n\n"])
    assert result.response.body == b"data: A\n\ndata: B\n\n"


def test_media_and_characters_that_are_cut_pass_whole(load):
    harness, png, text = (
        load(FILTER.format("words", "é")),
        b"\x89PNG\r\n\x1a\n\xc3\xa9 \0\0\xff",
        "aé é".encode(),
    )
    assert respond(harness, "image/png", [png[:9], png[9:]]).response.body == png
    assert respond(harness, "text/plain", [b"x " + text[:2], text[2:]]).response.body == b"x a*** ***"


def test_a_stream_that_the_gateway_did_not_decode_is_ended(load):
    harness = load(FILTER.format("words", "a"))
    response = HttpResponse(200, {"content-encoding": "zstd"})
    result = harness.send(response=response, response_chunks=[b"\x28\xb5\x2f\xfdsecret", b"more"])
    assert result.terminated and b"secret" not in result.response.body


@pytest.mark.parametrize("word", ["acme.com", "c++", "ada@example.org", "don't"])
def test_a_word_runs_to_the_next_space(load, word):
    body = sse(*map(chat, f"see {word} now"), chat("", "stop"))
    result = respond(load(FILTER.format("words", word)), "text/event-stream", [body])
    assert text_in("text/event-stream", result.response.body) == "see *** now"
