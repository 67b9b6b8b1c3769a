"""The model and the tokens of an exchange, for each provider."""

import json
import random

import pytest
from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.llm import Usage, read_request, read_response
from sidecar.policy.llm.framing import write_event
from sidecar.policy.llm.usage import Tally
from tests.support.llm_backend import STREAMS, Reply, sse

CACHED = {"input_tokens": 30, "cache_read_input_tokens": 60, "cache_creation_input_tokens": 10}
START = {"type": "message_start", "message": {"model": "m", "usage": CACHED | {"output_tokens": 1}}}
CHAT = {"prompt_tokens": 100, "completion_tokens": 20, "prompt_tokens_details": {"cached_tokens": 60}}
GEMINI = {"promptTokenCount": 100, "candidatesTokenCount": 15, "thoughtsTokenCount": 5}
BEDROCK = {"inputTokens": 40, "outputTokens": 20, "cacheReadInputTokens": 60}


def tally(data, size=7, path="/", status=200, content_type="", is_whole=True):
    context = sdk.ResponseStreamContext(
        sdk.SharedContext(),
        request_headers=sdk.Headers({"content-length": ["400"]}),
        request_path=path,
        response_headers=sdk.Headers({"content-type": [content_type]}),
        response_status=status,
    )
    counter = Tally(context)
    for start in range(0, len(data), size):
        counter.feed(data[start : start + size], is_whole and start + size >= len(data))
    return counter.result()


@pytest.mark.parametrize(
    ("response", "usage"),
    [
        ({"choices": [], "usage": CHAT}, Usage(100, 20, 60)),
        ({"choices": [], "usage": CHAT | {"total_tokens": 150}}, Usage(100, 50, 60)),
        ({"type": "message", "usage": CACHED | {"output_tokens": 20}}, Usage(100, 20, 60, 10)),
        ({"candidates": [], "usageMetadata": GEMINI}, Usage(100, 20, reasoning=5)),
        ({"stopReason": "end_turn", "usage": BEDROCK}, Usage(100, 20, 60)),
        ({"done": True, "prompt_eval_count": 100, "eval_count": 20}, Usage(100, 20)),
        ({"object": "list", "data": [0.5] * 300_000, "usage": {"prompt_tokens": 9}}, Usage(9)),
    ],
)
def test_usage_means_the_same_for_every_provider(response, usage):
    data = json.dumps({"model": "m"} | response).encode()
    assert tally(data) == tally(data, len(data)) == (usage, "m")
    assert (read_response(data).usage, read_response(data).model) == (usage, "m")


@pytest.mark.parametrize(
    ("first", "last"),
    [
        (CACHED, {"input_tokens": None}),
        (CACHED, {"input_tokens": 0}),
        (CACHED, CACHED),
        ({"input_tokens": 100}, CACHED),
    ],
)
def test_a_streams_reports_are_snapshots(first, last):
    start = {"type": "message_start", "message": {"model": "m", "usage": first | {"output_tokens": 1}}}
    delta = {"type": "message_delta", "usage": last | {"output_tokens": 20}}
    assert tally(sse(start) + sse(delta)) == (Usage(100, 20, 60, 10), "m")


def test_usage_at_the_end_of_a_stream():
    reply, counts = Reply(["Hi"] * 5), {"input_tokens": 100, "output_tokens": 20}
    for api, last in {
        "chat": sse({"choices": [], "usage": {"prompt_tokens": 100, "completion_tokens": 20}}),
        "responses": sse({"type": "response.completed", "response": {"output": [], "usage": counts}}),
        "bedrock": write_event("aws", "metadata", '{"usage": {"inputTokens": 100, "outputTokens": 20}}'),
    }.items():
        assert tally(b"".join(STREAMS[api][1](reply)) + last)[0] == Usage(100, 20)


BILLED = {"billed_units": {"input_tokens": 100.0, "output_tokens": 20.0}, "tokens": {"input_tokens": 170.0}}
TOTALS = {"total_input_tokens": 90, "total_tool_use_tokens": 10, "total_output_tokens": 20}
STEP = {"event_type": "step.delta", "metadata": {"total_usage": TOTALS | {"total_output_tokens": 5}}}


@pytest.mark.parametrize(
    ("path", "events"),
    [
        ("/v2/chat", [{"message": {}, "usage": BILLED}]),
        ("/v1/chat", [{"text": "Hi", "meta": BILLED}]),
        ("/v2/embed", [{"embeddings": {"float": [[0.5] * 300_000]}, "meta": BILLED}]),
        ("/v2/chat", [{"type": "message-start"}, {"type": "message-end", "delta": {"usage": BILLED}}]),
        ("/v1/chat", [{"event_type": "stream-end", "response": {"meta": BILLED}}]),
        ("/v1beta/interactions", [{"model": "m", "steps": [], "usage": TOTALS}]),
        ("/", [STEP, {"event_type": "interaction.completed", "interaction": {"usage": TOTALS}}]),
    ],
)
def test_the_usage_of_cohere_and_of_interactions(path, events):
    data = b"".join(map(sse, events)) if events[1:] else json.dumps(events[0]).encode()
    assert tally(data, 4096, path)[0] == Usage(100, 20)


def test_an_interaction_that_is_cut_short_keeps_its_last_snapshot():
    assert tally(sse(STEP), is_whole=False)[0] == Usage(100, 5, is_estimate=True)


@pytest.mark.parametrize("api", STREAMS)
def test_a_stream_that_is_cut_short_is_estimated(api):
    content_type, stream = STREAMS[api]
    data = b"".join(list(stream(Reply(["12345678"] * 50)))[:-2])
    usage, _ = tally(data, content_type=content_type, is_whole=False)
    assert usage.is_estimate and 95 <= usage.output <= 100
    assert usage.input == (1 if api == "messages" else 100)


def test_errors_polls_and_other_responses_cost_nothing():
    data = json.dumps({"choices": [], "usage": CHAT}).encode()
    other = json.dumps({"usage": CHAT, "text": "a bill"}).encode()
    results = [tally(data, status=500), tally(data, path="/v1/responses/resp_1"), tally(other), tally(b"Hi")]
    assert {usage for usage, _ in results} == {Usage()}


def test_no_bytes_make_it_raise():
    chance, sound = random.Random(1), sse(START) + sse({"choices": [{"delta": {}}], "usage": CHAT})
    for _ in range(500):
        at = chance.randrange(len(sound))
        junk = chance.choice([b"\xff", b"[" * 2000, b"1e999", b"9" * 5000, b'"', b"-", b"{}", b"\n\n"])
        usage, _ = tally(sound[:at] + junk + sound[at + chance.randrange(4) :], 64)
        assert usage.input >= usage.cache_read + usage.cache_write >= 0


def test_the_model_of_gemini_and_bedrock_is_in_the_path():
    assert read_request(b'{"model": "other"}', "/v1/models/flash:generateContent?key=1").model == "flash"
    assert tally(b"", path="/model/arn%3Aa%2Fb/converse")[1] == "arn:a/b"
