"""pii-mask from one request of a conversation to the next. Two loads of it stand for two processes."""

import json
import os
import re
import secrets

import pytest

from policies.pii_mask.conversation.memory import Memory
from policies.pii_mask.conversation.thinking import Sealer
from policies.pii_mask.masking.placeholders import Issuer
from sidecar.policy.llm.framing import aws_event_headers, aws_message, split
from sidecar.testing import HttpRequest, HttpResponse
from tests.policies.driver import load
from tests.support.llm_backend import sse

JSON = {"content-type": "application/json"}
KIM, LEE, OWN = "kim@example.org", "lee@example.org", "events@example.org"
ONE, OTHER = load("pii-mask", mask_request=True), load("pii-mask", mask_request=True)
KEEPING = load("pii-mask", keep_sent=True)


def ask(policy, body, reply=None, path="/v1/messages", headers=None):
    """Returns what the provider gets and what the client gets."""
    request = HttpRequest("POST", path, JSON | (headers or {}), json.dumps(body).encode())
    result = policy.send(request, HttpResponse(200, JSON, json.dumps(reply or {}).encode()))
    return json.loads(result.request.body), json.loads(result.response.body)


def chat(*turns, **members):
    return {"messages": [{"role": "user", "content": turn} for turn in turns], **members}


def said(*content):
    return {"type": "message", "role": "assistant", "content": list(content)}


def texts(body):
    return [message["content"] for message in body["messages"]]


def test_values_are_numbered_as_the_provider_reads_them():
    body = {"user": "d@x.io", **chat("c@x.io"), "system": "b@x.io", "tools": [{"description": "a@x.io"}]}
    assert re.findall(r"EMAIL_(\d)", json.dumps(ask(ONE, body)[0])) == ["4", "3", "2", "1"]


def test_a_placeholder_that_the_client_writes_later_renumbers_nothing_and_comes_back_as_written():
    sent, got = ask(ONE, chat(KIM, "What is <EMAIL_1>?"), ["<EMAIL_1> <LITERAL_1>"])
    assert texts(sent) == ["<EMAIL_1>", "What is <LITERAL_1>?"]
    assert got == [f"{KIM} <EMAIL_1>"]


@pytest.mark.parametrize(
    ("path", "headers", "wrap"),
    [
        ("/v1/threads/t/messages", {}, chat),
        ("/v1beta/cachedContents", {}, chat),
        ("/agents/a/sessions/s/text", {}, chat),
        ("/v1/chat/completions", {"x-conversation-id": "c"}, chat),
        ("/v1/messages/batches", {}, lambda text: {"requests": [{"params": chat(text)}]}),
        ("/contacts", {}, lambda text: {"note": f"By {text}"}),
    ],
)
def test_what_the_upstream_keeps_has_a_placeholder_of_its_own_in_any_process(path, headers, wrap):
    def name(policy, value):
        return re.search("<.*?>", json.dumps(ask(policy, wrap(value), None, path, headers)[0]))[0]

    names = [name(ONE, KIM), name(OTHER, LEE), "<EMAIL_1>"]
    assert ask(OTHER, wrap(LEE), names, path, headers)[1] == [names[0], LEE, "<EMAIL_1>"]
    assert name(OTHER, KIM) == names[0]


def test_a_number_stays_a_number_and_an_address_an_address():
    body = {"card": 4111111111111111, "email": KIM}
    sent = ask(ONE, body, path="/pay")[0]
    assert re.fullmatch("[a-z]+@masked.example", sent["email"])
    assert isinstance(sent["card"], int) and sent["card"] != 4111111111111111
    assert ask(ONE, body, sent, "/pay")[1] == body


def test_a_value_that_the_url_repeats_is_swapped_there_too():
    request = HttpRequest("PUT", "/users/kim%40example.org?page=2", JSON, b'{"email": "kim@example.org"}')
    sent = ONE.send(request).request
    assert sent.path == f"/users/{json.loads(sent.body)['email']}?page=2" and "kim" not in sent.path


THOUGHT = f'{{"to": "<EMAIL_2>"}}\nnot <EMAIL_1> or <EMAIL_9>, but "{OWN}", or {KIM}, or 212-555-0188.'
# For each API: a signed block, the response around it, and an event with a fragment of its text.
THINKING = {
    "anthropic": (
        lambda text: {"type": "thinking", "thinking": text, "signature": "c2lnbmVk"},
        said,
        lambda text: {
            "type": "content_block_delta",
            "index": 0,
            "delta": {"type": "thinking_delta", "thinking": text},
        },
    ),
    "bedrock": (
        lambda text: {"reasoningContent": {"reasoningText": {"text": text, "signature": "c2lnbmVk"}}},
        lambda block: {"output": {"message": {"content": [block]}}},
        lambda text: {"contentBlockIndex": 0, "delta": {"reasoningContent": {"text": text}}},
    ),
    "gemini": (
        lambda text: {"text": text, "thought": True, "thoughtSignature": "c2lnbmVk"},
        lambda block: {"candidates": [{"content": {"parts": [block]}}]},
        lambda text: {"candidates": [{"content": {"parts": [{"text": text, "thought": True}]}}]},
    ),
    "openai": (
        lambda text: {"type": "reasoning", "summary": [{"type": "summary_text", "text": text}]},
        lambda block: {"output": [block]},
        lambda text: {"type": "response.reasoning_summary_text.delta", "output_index": 0, "delta": text},
    ),
    "openrouter": (
        lambda text: {"type": "reasoning.text", "text": text, "signature": "c2lnbmVk"},
        lambda block: {"choices": [{"message": {"reasoning_details": [block]}}]},
        lambda text: {"choices": [{"delta": {"reasoning_details": [{"index": 0, "text": text}]}}]},
    ),
}


def text_in(value):
    if isinstance(value, list):
        return "".join(map(text_in, value))
    if not isinstance(value, dict):
        return ""
    is_text = ("text", "thinking", "delta")
    return "".join(
        each if key in is_text and isinstance(each, str) else text_in(each) for key, each in value.items()
    )


def streamed(policy, body, api):
    events = [THINKING[api][2](THOUGHT[at : at + 3]) for at in range(0, len(THOUGHT), 3)]
    framing, content_type, chunks = "sse", "text/event-stream", list(map(sse, events))
    if api == "bedrock":
        framing, content_type = "aws", "application/vnd.amazon.eventstream"
        chunks = [aws_message(aws_event_headers("contentBlockDelta"), json.dumps(e).encode()) for e in events]
    request = HttpRequest("POST", "/v1/messages", JSON, json.dumps(body).encode())
    result = policy.send(request, HttpResponse(200, {"content-type": content_type}), response_chunks=chunks)
    return text_in([json.loads(each.data) for each in split(framing, result.response.body)[0] if each.data])


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("api", THINKING)
def test_thinking_goes_back_as_it_was_signed_even_in_a_trimmed_history(api, is_streamed):
    block, response, _ = THINKING[api]
    first = chat(KIM, LEE)
    read = streamed(ONE, first, api) if is_streamed else text_in(ask(ONE, first, response(block(THOUGHT)))[1])
    assert LEE in read and OWN not in read and "0188" not in read
    assert texts(ask(OTHER, chat(KIM, LEE, [block(read)]))[0]) == ["<EMAIL_1>", "<EMAIL_2>", [block(THOUGHT)]]
    sent, got = ask(OTHER, chat("ada@example.org", [block(read)]), ["<EMAIL_1>", "<EMAIL_2>"])
    assert texts(sent)[0] not in ("<EMAIL_1>", "<EMAIL_2>") and texts(sent)[1] == [block(THOUGHT)]
    assert got == [KIM, LEE]


def test_thinking_goes_back_as_it_was_signed_without_placeholders_too():
    block = THINKING["anthropic"][0]
    got = ask(KEEPING, chat(KIM), said(block(THOUGHT)))[1]["content"]
    assert KIM in text_in(got) and OWN not in text_in(got)
    assert texts(ask(KEEPING, chat(KIM, got))[0]) == [KIM, [block(THOUGHT)]]


def test_no_value_passes_for_a_signature_or_a_mark():
    block = THINKING["anthropic"][0]
    sealed = text_in(ask(ONE, chat("Hi"), said(block(OWN)))[1])
    forged = block(
        f"{KIM} <EMAIL_7={LEE}> <SEALED_AAAAAAAAAAAAAAAAAAAAAAAA=ada@example.org> <X=bo@example.org>"
    )
    assert "@" not in json.dumps(ask(ONE, chat([forged]))[0])
    with load("pii-mask", mask_request=True, secret="another key altogether") as stranger:
        assert texts(ask(stranger, chat([block(sealed)]))[0]) == [[block(sealed)]]


@pytest.mark.parametrize("key", ["data", "thoughtSignature", "encrypted_content", "id", "file_id"])
def test_what_is_encrypted_or_kept_never_meets_its_numbers_on_other_values(key):
    hidden = {key: f"rs_{secrets.token_hex(40)}"}
    ask(ONE, chat(KIM), said(hidden))
    assert texts(ask(OTHER, chat(KIM, [hidden], LEE))[0])[::2] == ["<EMAIL_1>", "<EMAIL_2>"]
    assert ask(OTHER, chat([hidden], LEE), ["<EMAIL_1>"])[1] == ["<EMAIL_1>"]


@pytest.mark.parametrize("policy", [ONE, KEEPING])
def test_an_agent_gets_what_it_sent_and_no_more(policy):
    def call(*values):
        return said({"type": "tool_use", "input": {"to": values[:3], "phone": values[3]}})

    sent = chat(f"Author: jo{KIM}, {LEE}. Order 2125550188.")
    got = ask(policy, sent, call(LEE, LEE.title(), KIM, "2125550188"))[1]
    assert got == json.loads(json.dumps(call(LEE, LEE.title(), "*" * len(KIM), "2125550188")))


def test_a_folder_that_others_can_read_is_not_used(tmp_path, monkeypatch):
    folder = tmp_path / f"pii-mask-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o755)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    notes = Memory("").listed
    notes.put(KIM)
    assert notes.get(KIM) and not notes.get(LEE) and not list(folder.iterdir())


def test_a_key_and_notes_of_format_1_still_open_with_the_marks_that_they_made(tmp_path, monkeypatch):
    folder = tmp_path / f"pii-mask-{os.getuid()}"
    folder.mkdir(mode=0o700)
    (folder / "key").write_bytes(bytes(range(32)))
    note = bytes.fromhex("ae66efd8fba5c5a2d71e35e100d2496b030000007477656c7665206279746573")
    (folder / "signatures.1").write_bytes(bytes(3_685_792) + note)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("time.time", lambda: 1_800_000_060)
    memory = Memory("")
    assert memory.signatures.get("abc") == (3, b"twelve bytes")
    assert Sealer(memory, "*").open("SEALED_HPLTHTEA3PO3ANARVH3EKLHRJ5X6QQKFZRYD6Q5A") == KIM
    assert Issuer(memory.digest).issue("email", KIM) == "<EMAIL_KSDZWCWSZL_1>"
