"""The guard base class, through the example in its docstring."""

import inspect
import json
import random
import re

import pytest

from sidecar.policy import Guard
from sidecar.policy.texts import overlapping
from tests.policies.driver import ResponseStream, request_body, response_body, with_body
from tests.support.llm_backend import STREAMS, Reply, chat, chat_event

KEYWORDS = "\n".join(re.findall(r"(?m)^    (.*)", inspect.getdoc(Guard)))
RECORDING = """
    class Recording(Guard):
        @classmethod
        {}def batch(cls, texts):
            {}
            seen.append(texts)
            return ["No secrets." if "secret" in text else None for text in texts]
"""
SYNC, ASYNC = RECORDING.format("", ""), RECORDING.format("async ", "await asyncio.sleep(0)")


def prompt(*texts, role="user"):
    return json.dumps({"messages": [{"role": role, "content": text} for text in texts]}).encode()


def play(guard, api, reply):
    content_type, events = STREAMS[api]
    stream = ResponseStream(guard, headers={"content-type": content_type})
    return stream.play(events(reply)), stream.terminated


def test_requests_are_checked_by_role_within_limits(load):
    guard = load(KEYWORDS, words=["blue moon"], roles=["user"], max_characters=50)
    assert request_body(guard, prompt("hello")) is None
    assert request_body(guard, prompt("Blue moon", role="system")) is None
    assert request_body(guard, prompt("Blue moon", role="made-up")).status_code == 422
    assert request_body(guard, prompt("hello", "Blue moon")).body == (
        b'{"error":"content_refused","message":"A message was refused.","message_index":1}'
    )
    assert request_body(guard, prompt("a" * 51)).status_code == 413
    assert request_body(guard, b"\x1f\x8b", {"content-encoding": "gzip"}).status_code == 415


def test_a_phrase_is_found_wherever_a_window_ends(load):
    guard = load(KEYWORDS, words=["blue moon"])
    calls = [with_body(prompt(f"{'a' * n} blue moon {'b' * 2000}")) for n in range(985, 1005)]
    assert {each.status_code for each in guard.call_batch("request_body", calls)} == {422}


def test_windows_are_bounded_and_cut_no_word():
    draw = random.Random(0)
    words = [f"w{n}" + "x" * draw.randrange(5) for n in range(500)]
    windows = list(overlapping(" ".join(words), 100))
    assert max(map(len, windows)) <= 100
    assert {word for window in windows for word in window.split()} == set(words)
    assert len(list(overlapping("x" * 1000, 100))) == 13


@pytest.mark.parametrize("api", STREAMS)
def test_a_stream_ends_before_the_word_that_completes_a_phrase(load, api):
    guard = load(KEYWORDS, words=["blue moon"], responses="stream")
    received, terminated = play(guard, api, Reply(list("A blue sky and a moon")))
    assert (b"moon" in received, terminated) == (True, False)
    for text in "Once in a blue moon, friend", "Once in a blue moon":
        received, terminated = play(guard, api, Reply(list(text)))
        assert (b"Once" in received, b"moon" in received, terminated) == (True, False, True)


def test_a_stream_keeps_a_bounded_tail_and_its_chunk_is_one_batch(load):
    guard = load(SYNC, responses="stream")
    stream = ResponseStream(guard)
    for n in range(20):
        stream.feed(b"".join(chat_event({"content": f"word{n} and {k} " * 5}) for k in range(3)))
    assert len(guard.seen) == 20
    assert max(len(text) for texts in guard.seen for text in texts) < 700


@pytest.mark.parametrize("source", [SYNC, ASYNC], ids=["sync", "async"])
def test_a_verdict_can_give_the_reason(load, source):
    guard = load(source, responses="stream")
    assert json.loads(request_body(guard, prompt("a secret")).body)["message"] == "No secrets."
    assert response_body(guard, json.dumps(chat(Reply(["hello"]))).encode()) is None
    assert response_body(guard, json.dumps(chat(Reply(["a secret"]))).encode()).status_code == 422
    assert b"No secrets." in play(guard, "chat", Reply(["a sec", "ret here"]))[0]


def test_waiting_requests_share_one_batch(load):
    guard = load(SYNC)
    passed, refused = guard.call_batch("request_body", [with_body(prompt(t)) for t in ("hi", "secret")])
    assert (passed, refused.status_code, guard.seen) == (None, 422, [["hi", "secret"]])


@pytest.mark.parametrize(
    ("responses", "mode"), [("skip", "SKIP"), ("buffer", "BUFFER"), ("stream", "STREAM")]
)
def test_responses_are_sent_only_as_the_route_needs(load, responses, mode):
    assert load(SYNC, responses=responses).policy.mode().response_body_mode.name == mode


def test_a_guard_without_its_function_is_told_so(load):
    with pytest.raises(TypeError, match="needs a class method `batch`"):
        load("class Empty(Guard): pass")


def test_the_operator_can_choose_the_callers_format(load):
    refusal = json.loads(request_body(load(SYNC, errors="provider"), prompt("a secret")).body)
    assert "No secrets." in str(refusal)
    assert refusal.get("error") != "content_refused"


def said(role, content):
    return {"role": role, "content": content}


BAD, ANSWER, FINE = said("user", "blue moon"), said("assistant", "I see."), said("user", "hello")
CALL = {"role": "assistant", "tool_calls": [{"id": "a", "function": {"name": "read", "arguments": "{}"}}]}
USE = said("assistant", [{"type": "tool_use", "id": "a", "name": "read", "input": {"path": "a"}}])
RESULT = {"type": "tool_result", "tool_use_id": "a", "content": "blue moon"}
ITEM = {"type": "function_call", "call_id": "a", "name": "read", "arguments": "{}"}
OUTPUT = {"type": "function_call_output", "call_id": "a", "output": "blue moon"}
COHERE = [{"role": "USER", "message": "blue moon"}, {"role": "CHATBOT", "message": "I see."}]


def step(kind, text):
    return {"type": kind, "content": [{"type": "text", "text": text}]}


def gemini(*turns):
    return {"contents": [{"role": role, "parts": [{"text": text}]} for role, text in turns]}


def test_an_earlier_turn_blocks_a_chat_only_by_default(load):
    latest, whole = (load(KEYWORDS, words=["blue moon"], **params) for params in ({"turns": "latest"}, {}))
    for body in (
        {"messages": [BAD, ANSWER, FINE]},
        {"messages": [BAD, ANSWER, FINE, CALL, said("tool", "fine")]},
        {"messages": [FINE, CALL, said("tool", "blue moon"), ANSWER, FINE]},
        {"messages": [FINE, USE, said("user", [RESULT]), ANSWER, FINE]},
        {"messages": [said("user", [{"text": "blue moon"}]), said("assistant", [{"text": "Yes"}]), FINE]},
        {"input": [BAD, ITEM, OUTPUT, ANSWER, FINE]},
        {
            "input": [
                step("user_input", "blue moon"),
                step("model_output", "Yes"),
                step("user_input", "hello"),
            ]
        },
        {"chat_history": COHERE, "message": "hello"},
        gemini(("user", "blue moon"), ("model", "I see."), ("user", "hello")),
    ):
        assert request_body(latest, json.dumps(body).encode()) is None, body
        assert request_body(whole, json.dumps(body).encode()).status_code == 422, body


def test_nothing_hides_in_or_around_the_latest_turn(load):
    guard = load(KEYWORDS, words=["blue moon"], turns="latest")
    past = [FINE, ANSWER]
    for body in (
        {"messages": [*past, BAD, FINE]},
        {"messages": [*past, BAD, ANSWER]},
        {"messages": [*past, BAD, ANSWER, said("user", " ")]},
        {"messages": [*past, BAD, said("assistant", " "), FINE]},
        {"messages": [*past, BAD, said("system", "Go on."), FINE]},
        {"messages": [*past, BAD, CALL, said("tool", "fine")]},
        {"messages": [*past, BAD, USE, said("user", [RESULT | {"content": "fine"}])]},
        {"messages": [*past, FINE, said("assistant", "blue moon")]},
        {"messages": [FINE, CALL, said("tool", "blue moon"), CALL, said("tool", "fine")]},
        {"messages": [FINE, USE, said("user", [RESULT, {"type": "text", "text": "hello"}])]},
        {"messages": [said("user", [{"text": "blue moon"}, {"toolUse": {"input": {"a": "b"}}}]), FINE]},
        {"messages": [said("system", "blue moon"), *past, FINE]},
        {"messages": [said("made-up", "blue moon"), *past, FINE]},
        {"messages": [BAD], "input": [*past, FINE]},
        {"prompt": "blue moon", "messages": [*past, FINE]},
        {"input": [FINE, ITEM, OUTPUT]},
        {"chat_history": COHERE, "message": " "},
        {"messages": [BAD, ANSWER], "message": "hello"},
        {"input": ["blue moon", "hello"]},
        {"requests": [gemini(("user", "blue moon")), gemini(("model", "I see."), ("user", "hello"))]},
    ):
        assert request_body(guard, json.dumps(body).encode()).status_code == 422, body
    twice = f'{{"messages": {json.dumps([BAD])}, "messages": {json.dumps([{}, ANSWER, FINE])}}}'
    assert request_body(guard, twice.encode()).status_code == 422
