"""pii-mask on the traffic of LLM APIs. The expected text is read back with parsers other than ours."""

import base64
import gzip
import io
import json
import re
import struct
import zipfile
import zlib
from types import SimpleNamespace
from unittest import mock

import apip_sdk_core as sdk
import jsonschema_rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.pii_mask.finding.detectors import DEFAULT_KINDS, KINDS, Detector
from policies.pii_mask.masking.documents import DocumentMasker
from policies.pii_mask.masking.placeholders import Issuer
from policies.pii_mask.masking.text import Cursor, TextMasker
from policies.pii_mask.params import Params
from policies.pii_mask.streaming.stream import StreamMasker
from sidecar.policy.host import Facts
from sidecar.policy.llm.framing import aws_event_headers, aws_message
from sidecar.policy.params import schema_of
from sidecar.testing import Exchange, HttpRequest, HttpResponse
from tests.policies.driver import ResponseStream, definition, load, response_body
from tests.support.llm_backend import STREAMS, Reply, chat_event, sse, tokens

POLICY = load("pii-mask")
SWAPPING = load("pii-mask", mask_request=True)
SSE = {"content-type": "text/event-stream"}
TEXT = "Grüße, kim@example.org or 4111 1111 1111 1111.\nCall 212-555-0188"
MASKED = f"Grüße, {'*' * 15} or {'*' * 19}.\nCall {'*' * 12}"
quick = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def events_of(api, data):
    if api == "gemini-array":
        return json.loads(data)
    if api == "ollama":
        return [json.loads(line) for line in data.splitlines()]
    if api != "bedrock":
        return [json.loads(line[5:]) for line in data.splitlines() if line.startswith(b"data: {")]
    events = []
    while data:
        length, headers, crc = struct.unpack_from(">III", data)
        assert (crc, data[length - 4 : length]) == (
            zlib.crc32(data[:8]),
            struct.pack(">I", zlib.crc32(data[: length - 4])),
        )
        events.append(json.loads(data[12 + headers : length - 4]))
        data = data[length:]
    return events


def delta_of(api, event):
    if api == "chat":
        return event["choices"][0]["delta"].get("content", "")
    if api == "responses":
        return event["delta"] if event["type"] == "response.output_text.delta" else ""
    if api.startswith("gemini"):
        return "".join(part["text"] for part in event["candidates"][0].get("content", {}).get("parts", []))
    return event["message"]["content"] if api == "ollama" else event.get("delta", {}).get("text", "")


def text_of(api, data):
    return "".join(delta_of(api, event) for event in events_of(api, data))


def masked(body, policy=POLICY, headers=None):
    action = response_body(policy, body, headers)
    return body if action is None else action.body


def pieces(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


@pytest.mark.parametrize("api", STREAMS)
@pytest.mark.parametrize("cut", [tokens, list])
def test_a_value_split_over_events_is_masked(api, cut):
    content_type, stream = STREAMS[api]
    events, headers = list(stream(Reply(cut(TEXT)))), {"content-type": content_type}
    whole = b"".join(events)
    received = ResponseStream(POLICY, headers=headers).play(events)
    assert text_of(api, received) == MASKED
    assert b"example" not in received
    assert masked(whole, headers=headers) == received
    for size in (61, 700):
        assert text_of(api, ResponseStream(POLICY, headers=headers).play(pieces(whole, size))) == MASKED
    unheld = ResponseStream(POLICY, headers=headers | {"content-encoding": "gzip"})
    assert text_of(api, unheld.play(pieces(whole, 37))) == MASKED


@pytest.mark.parametrize("api", STREAMS)
def test_a_stream_may_come_a_byte_at_a_time(api):
    content_type, stream = STREAMS[api]
    whole, headers = b"".join(stream(Reply(["é a@b", ".io"]))), {"content-type": content_type}
    assert text_of(api, ResponseStream(POLICY, headers=headers).play(pieces(whole, 1))) == "é ******"


@pytest.mark.parametrize("line_end", [b"\r\n", b"\r"])
def test_any_line_ending_and_data_on_several_lines(line_end):
    events = [chat_event({"content": each}) for each in ("a@b", ".io ok")]
    body = b"".join(events).replace(b'"choices"', b'\ndata:"choices"').replace(b"\n", line_end)
    received = ResponseStream(POLICY, headers=SSE).play(pieces(body, 3))
    assert text_of("chat", received.replace(line_end + b'data:"', b'"')) == "****** ok"


@pytest.mark.parametrize(
    ("api", "is_end"),
    [
        ("chat", lambda event: event["choices"][0]["finish_reason"]),
        ("responses", lambda event: event["type"] == "response.output_text.done"),
        ("messages", lambda event: event["type"] == "content_block_stop"),
        ("bedrock", lambda event: list(event) == ["contentBlockIndex"]),
    ],
)
def test_held_text_comes_before_its_end(api, is_end):
    events = events_of(api, ResponseStream(POLICY).play(STREAMS[api][1](Reply(["so", " long"]))))
    end = next(index for index, event in enumerate(events) if is_end(event))
    assert "".join(delta_of(api, event) for event in events[:end]) == "so long"


def test_a_stream_that_just_stops_loses_no_text():
    assert text_of("chat", ResponseStream(POLICY).play([chat_event({"content": "so long"})])) == "so long"


def test_prose_is_at_most_two_events_late():
    words = tokens("Well, the 3 of us (Ann, Bo and I) met in May. It's a long story: nobody remembers why!\n")
    stream, received = ResponseStream(POLICY, headers=SSE), ""
    for count, word in enumerate(words):
        received += text_of("chat", stream.feed(chat_event({"content": word})))
        assert received.startswith("".join(words[: max(0, count - 1)]))


def test_choices_are_followed_apart():
    texts = ["a@b.io and", "to c@d.io"]
    events = [chat_event({"content": text[at]}, index=i) for at in range(9) for i, text in enumerate(texts)]
    received = ["", ""]
    for event in events_of("chat", ResponseStream(POLICY).play(events)):
        received[event["choices"][0]["index"]] += delta_of("chat", event)
    assert received == ["****** an", "to ******"]


def test_too_many_channels_end_the_stream():
    stream = ResponseStream(POLICY)
    received = stream.play([b"".join(chat_event({"content": "a@b.i"}, index=i) for i in range(600))])
    assert (received, stream.terminated) == (b"\n", True)


def with_logprobs(token):
    entry = {"token": token, "logprob": -0.5, "bytes": list(token.encode()), "top_logprobs": []}
    return chat_event({"content": token}, logprobs={"content": [entry], "refusal": None})


def test_logprobs_keep_every_token_but_those_of_a_value():
    words = ["Mail", " to", " ", "kim", "@example", ".org", " ", "or", " else"]
    received = ResponseStream(POLICY).play([*map(with_logprobs, words), chat_event({}, "stop")])
    lists = [event["choices"][0].get("logprobs") for event in events_of("chat", received)]
    kept = [entry["token"] for each in lists if each for entry in each["content"]]
    assert [token for token in kept if token != " "] == ["Mail", " to", "or", " else"]


def test_a_whole_response_loses_its_logprobs_only_if_something_is_masked():
    def choice(text):
        logprobs = {"content": [{"token": token} for token in tokens(text)]}
        body = {"choices": [{"message": {"content": text}, "logprobs": logprobs}]}
        return json.loads(masked(json.dumps(body).encode()))["choices"][0]

    assert choice("a@b.io") == {"message": {"content": "******"}, "logprobs": None}
    assert choice("hi")["logprobs"] == {"content": [{"token": "hi"}]}


def test_a_models_own_events_inside_bedrocks_are_masked():
    def wrapped(event):
        payload = {"bytes": base64.b64encode(event.partition(b"data: ")[2].strip()).decode()}
        return aws_message(aws_event_headers("chunk"), json.dumps(payload).encode())

    received = ResponseStream(POLICY).play(map(wrapped, STREAMS["messages"][1](Reply(tokens(TEXT)))))
    inner = [json.loads(base64.b64decode(event["bytes"])) for event in events_of("bedrock", received)]
    assert "".join(delta_of("messages", event) for event in inner) == MASKED


def test_a_damaged_aws_message_ends_the_stream():
    first, second, *_ = STREAMS["bedrock"][1](Reply(["a@b.io x"]))
    assert ResponseStream(POLICY).play([first, second[:-1] + bytes([second[-1] ^ 1])]) == first + b"\n"


def test_other_events_keep_their_bytes_and_are_masked_one_by_one():
    body = b': by a@b.io\nid: 7\nevent: x\ndata: to c@d.io\n\ndata:{"n":4111111111111111}\n\n'
    expected = b': by ******\nid: 7\nevent: x\ndata: to ******\n\ndata:{"n":9999999999999999}\n\n'
    for size in (1, 5, 100):
        assert ResponseStream(POLICY, headers=SSE).play(pieces(body, size)) == expected


def test_an_event_too_large_to_wait_for_is_still_masked():
    large = sse({"note": "word " * 450_000 + "a@b.io", "n": 4111111111111111})
    stream = ResponseStream(POLICY, headers=SSE | {"content-encoding": "gzip"})
    received = stream.play([*pieces(large, 100_000), *STREAMS["chat"][1](Reply(list("c@d.io")))])
    first, *rest = events_of("chat", received)
    assert (first["note"][-7:], first["n"]) == (" ******", 9999999999999999)
    assert "".join(delta_of("chat", event) for event in rest) == "******"


def test_a_document_that_looks_like_a_delta_stays_one_document():
    stream = ResponseStream(POLICY, headers={"content-type": "application/json"})
    assert json.loads(stream.play([b'{"delta":{"text":"so long"}}'])) == {"delta": {"text": "so long"}}


VALUES = ["renée@example.org", "4111111111111111", "212-555-0188", 4111111111111111, -4111111111111111]
WORDS = st.lists(st.sampled_from([*map(str, VALUES), *'"\\\n{[:,/🙂', "u00e9"]), max_size=4).map(" ".join)
DOCUMENTS = st.recursive(
    st.sampled_from([*VALUES, 1.5, None]) | WORDS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from("abc"), inner, max_size=3)
        | st.builds(
            lambda value, ascii: {"json": json.dumps([value], ensure_ascii=ascii)}, inner, st.booleans()
        )
    ),
    max_leaves=8,
)


def expanded(value, leaf=lambda value: value):
    if isinstance(value, dict):
        return {
            key: expanded(json.loads(each) if key == "json" else each, leaf) for key, each in value.items()
        }
    return [expanded(each, leaf) for each in value] if isinstance(value, list) else leaf(value)


def without_values(leaf):
    if isinstance(leaf, str):
        return re.sub("|".join([r"\*+", *VALUES[:3]]), "*", leaf)
    return int(re.sub(r"\d", "9", str(leaf))) if isinstance(leaf, int) else leaf


@quick
@given(DOCUMENTS, st.integers(1, 9))
def test_json_stays_valid_at_every_depth_whole_or_in_fragments(document, size):
    source = json.dumps([document])
    whole = masked(source.encode())
    assert expanded(json.loads(whole), without_values) == expanded([document], without_values)
    assert not re.search(b"example|4111|0188", whole)
    received = ResponseStream(POLICY).play(STREAMS["messages"][1](Reply([], pieces(source, size))))
    arguments = "".join(each.get("delta", {}).get("partial_json", "") for each in events_of("chat", received))
    assert expanded(json.loads(arguments), without_values) == expanded([document], without_values)
    assert not re.search("example|4111|0188", arguments)


def test_a_lone_number_is_json_only_if_its_type_says_so():
    assert masked(b"4111111111111111") == b"*" * 16
    assert masked(b"4111111111111111", headers={"content-type": "application/json"}) == b"9" * 16


def test_a_pattern_that_spans_json_syntax_leaves_it_valid():
    policy = load("pii-mask", patterns={"rest": "secret.{0,20}"})
    body = json.dumps({"arguments": json.dumps({"a": "secret", "b": [12, True]}), "c": "kept"}).encode()
    assert json.loads(masked(body, policy)) == {"arguments": '{"a": "******", "*": [99, true]}', "c": "kept"}


def test_a_pattern_may_be_one_short_word():
    policy = load("pii-mask", patterns={"project": "Bluebird"})
    events = STREAMS["chat"][1](Reply(["So", " Blue", "bird", " is", " late"]))
    assert text_of("chat", ResponseStream(policy).play(events)) == "So ******** is late"


def test_an_anchored_pattern_sees_each_string_alone():
    policy = load("pii-mask", kinds=[], patterns={"staff": r"^E\d{3}$"})
    assert masked(b'{"a":"E123","b":"xE123"}', policy) == b'{"a":"****","b":"xE123"}'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32-be"])
def test_any_encoding_of_json_is_masked_and_kept(encoding):
    assert masked('{"to": "a@b.io"}'.encode(encoding)) == '{"to": "******"}'.encode(encoding)


def test_what_is_not_text_is_known_by_its_content():
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as writer:
        writer.writestr("AUTHORS", "kim@example.org")
    for body in (archive.getvalue(), gzip.compress(b"kim@example.org", 0), b"%PDF-1.7 kim@example.org"):
        assert masked(body, headers={"content-type": "text/plain"}) == body
        for size in (1, 16):
            assert ResponseStream(POLICY).play(pieces(body, size)) == body
    assert masked(b"\0 kim@example.org") == b"\0 " + b"*" * 15


def swap(request, policy=SWAPPING):
    """Returns the request as the provider gets it, and the metadata that the response will have."""
    exchange = Exchange(HttpRequest("POST", "/", {}, json.dumps(request).encode()))
    action = policy.call("request_body", exchange)
    return json.loads(action.body) if action else request, exchange.metadata


def restored(body, metadata, policy=SWAPPING):
    exchange = Exchange(response=HttpResponse(200, {}, body))
    exchange.metadata.update(metadata)
    action = policy.call("response_body", exchange)
    assert not any(exchange.metadata.values())
    return action.body if action else body


def test_a_value_has_one_placeholder_which_the_client_has_not_used():
    sent, metadata = swap({"input": "a@b.io, <EMAIL_1>, c@d.io, a@b.io"})
    assert sent == {"input": "<EMAIL_2>, <EMAIL_1>, <EMAIL_3>, <EMAIL_2>"}
    answer = rb'["<EMAIL_1> \u003cEMAIL_2\u003e <EMAIL_3> <EMAIL_4> e@f.io"]'
    assert json.loads(restored(answer, metadata)) == ["<EMAIL_1> a@b.io c@d.io <EMAIL_4> ******"]


@pytest.mark.parametrize("api", STREAMS)
def test_placeholders_split_over_events_are_restored(api):
    sent, metadata = swap({"input": TEXT})
    assert sent["input"] == "Grüße, <EMAIL_1> or <CARD_1>.\nCall <PHONE_1>"
    content_type, events = STREAMS[api]
    stream = ResponseStream(SWAPPING, headers={"content-type": content_type})
    stream.metadata.update(metadata)
    assert text_of(api, stream.play(events(Reply(list(sent["input"] + " <"))))) == TEXT + " <"
    assert not any(stream.metadata.values())


def test_a_value_is_restored_with_the_escapes_that_its_place_needs():
    policy = load("pii-mask", mask_request=True, patterns={"login": r"CORP\\\w+", "code": r"[A-Z]+_\d"})
    sent, metadata = swap({"input": "I am CORP\\kim"}, policy)
    answer = json.dumps({"arguments": json.dumps({"user": sent["input"]})}).encode()
    assert json.loads(json.loads(restored(answer, metadata, policy))["arguments"]) == {
        "user": "I am CORP\\kim"
    }


def test_a_number_and_a_document_in_a_request_are_swapped_too():
    document = {"inlineData": {"mimeType": "text/plain", "data": base64.b64encode(b"by a@b.io").decode()}}
    call = {"functionCall": {"args": {"card": 4111111111111111, "json": "[4111111111111111]"}}}
    parts = swap({"contents": [{"parts": [document, call]}]})[0]["contents"][0]["parts"]
    assert base64.b64decode(parts[0]["inlineData"]["data"]) == b"by <EMAIL_1>"
    assert parts[1]["functionCall"]["args"] == {"card": 990000000000001, "json": "[990000000000001]"}


@mock.patch("policies.pii_mask.masking.placeholders.MOST_TABLE_CHARACTERS", 40)
def test_values_beyond_the_table_are_masked_for_good():
    masker = TextMasker(Detector(DEFAULT_KINDS), "*", Issuer())
    text = "kim@example.org lee@example.org ada@example.org kim@example.org"
    assert masker.feed(Cursor(), text, True)[0] == f"<EMAIL_1> <EMAIL_2> {'*' * 15} <EMAIL_1>"


def test_the_response_can_be_left_unmasked():
    policy = load("pii-mask", mask_request=True, mask_response=False)
    assert restored(b"<EMAIL_1> c@d.io", swap({"input": "a@b.io"}, policy)[1], policy) == b"a@b.io c@d.io"


@pytest.mark.parametrize(
    ("params", "is_good"),
    [
        ({"kinds": ["iban", "ip", "api_key"]}, True),
        ({"kinds": [], "patterns": {"staff": "E[0-9]{6}"}}, True),
        ({"mask_request": True, "mask_response": False}, True),
        ({"kinds": [], "patterns": {}}, False),
        ({"mask_response": False}, False),
        ({"mask_request": "yes"}, False),
        *(({"patterns": each}, False) for each in (None, ["a"], {"1a": "a"}, {"a": ""}, {"a": 1})),
    ],
)
def test_the_schema_and_the_factory_agree(params, is_good):
    assert jsonschema_rs.is_valid(definition("pii-mask")["parameters"], params) == is_good
    if is_good:
        load("pii-mask", **params).close()
    else:
        with pytest.raises(Exception, match=r"kinds|patterns|mask_re"):
            load("pii-mask", **params)


@pytest.mark.parametrize(
    "stored",
    [
        {"previous_response_id": "resp_1"},
        {"conversation": {"id": "conv_1"}},
        {"cachedContent": "cachedContents/a"},
        {"context": [1, 2]},
        {"input": [{"type": "item_reference", "id": "msg_1"}]},
    ],
)
def test_a_placeholder_of_a_stored_turn_is_never_restored_to_another_value(stored):
    first = swap({"prompt": "a@b.io"} | dict.fromkeys(stored))[0]["prompt"]
    second = swap({"prompt": "c@d.io"} | stored)[0]["prompt"]
    sent, metadata = swap({"prompt": "e@f.io"} | stored)
    assert first == "<EMAIL_1>"
    stream = ResponseStream(SWAPPING, headers=SSE)
    stream.metadata.update(metadata)
    events = STREAMS["chat"][1](Reply(list(f"{first} {second} {sent['prompt']}")))
    assert text_of("chat", stream.play(events)) == f"{first} {second} e@f.io"


def test_the_longest_name_of_a_pattern_leaves_room_for_a_tag():
    policy = load("pii-mask", mask_request=True, patterns={"n" * 32: r"E\d{6}"})
    sent, metadata = swap({"input": "E123456", "conversation": "c"}, policy)
    stream = ResponseStream(policy, headers=SSE)
    stream.metadata.update(metadata)
    assert text_of("chat", stream.play(STREAMS["chat"][1](Reply(list(sent["input"]))))) == "E123456"


@quick
@given(
    st.sampled_from(sorted(STREAMS)),
    st.lists(st.sampled_from([*tokens(TEXT), "", '"', "\\", "{", "\\u0040", '"text":"']), max_size=30),
)
def test_an_event_that_repeats_an_envelope_is_masked_as_if_it_were_parsed(api, fragments):
    content_type, stream = STREAMS[api]
    whole = b"".join(stream(Reply(fragments, fragments)))
    masker = DocumentMasker(TextMasker(Detector(DEFAULT_KINDS), "*"))
    repeated = StreamMasker(masker, content_type).feed(whole, is_last=True)
    with mock.patch("policies.pii_mask.streaming.stream.envelope_of", return_value=None):
        assert StreamMasker(masker, content_type).feed(whole, is_last=True) == repeated


@pytest.mark.parametrize("member", ["obfuscation", "created_at", "sequence_number", "note"])
def test_a_value_beside_the_text_is_masked_in_a_repeated_envelope_too(member):
    labels = ["Ab", "Ab", "kim@example.org", "kim@example.org", "4111111111111111"]
    events = [sse({"choices": [{"delta": {"content": "a "}}], member: label}) for label in labels]
    received = ResponseStream(POLICY, headers=SSE).play(events)
    assert b"example" not in received and b"4111" not in received


def played(events, headers=SSE):
    return ResponseStream(POLICY, headers=headers).play(events)


CALL = {"tool_calls": [{"index": 0, "id": "c1", "function": {"name": "send", "arguments": ""}}]}


def test_a_thought_is_whole_before_the_answer_and_the_answer_before_a_call():
    deltas = [
        {"reasoning_content": "I will look."},
        {"content": "Ask kim@"},
        {"content": "example.org."},
        CALL,
    ]
    events = events_of("chat", played(map(chat_event, deltas)))
    assert [each["choices"][0]["delta"] for each in events] == [
        *({"reasoning_content": text} for text in ("I will ", "look.")),
        *({"content": text} for text in ("Ask ", "", "*" * 15 + ".")),
        CALL,
    ]


def test_ollamas_thought_is_whole_before_its_answer():
    messages = [{"thinking": "I will look."}, {"content": "Yes!"}]
    lines = [json.dumps({"model": "m", "message": each, "done": False}).encode() + b"\n" for each in messages]
    events = events_of("ollama", played(lines, {"content-type": "application/x-ndjson"}))
    assert [each["message"] for each in events] == [
        {"thinking": "I will "},
        {"thinking": "look."},
        messages[1],
    ]


def test_a_value_that_a_call_interrupts_is_still_masked():
    deltas = [{"content": "Ask kim"}, CALL, {"content": "@example.org"}]
    assert text_of("chat", played(map(chat_event, deltas))) == "Ask " + "*" * 15


@pytest.mark.parametrize("member", ["command", "stdout", "stderr"])
def test_each_command_of_a_shell_and_its_output_are_followed_apart(member):
    kind = "response.shell_call_" + ("command" if member == "command" else "output_content")
    events = [
        {"type": f"{kind}.delta", "output_index": 0, "command_index": index}
        | {"delta": text if member == "command" else {member: text}}
        for index, text in [(0, "mail kim@exa"), (1, "ls"), (0, "mple.org")]
    ]
    events += [{"type": f"{kind}.done", "output_index": 0, "command_index": index} for index in (0, 1)]
    texts, done = ["", ""], []
    for event in events_of("responses", played(map(sse, events))):
        if delta := event.get("delta"):
            texts[event["command_index"]] += delta if member == "command" else delta[member]
        elif event["type"].endswith(".done"):
            done.append(texts[event["command_index"]])
    assert done == ["mail " + "*" * 15, "ls"]


@pytest.mark.parametrize("envelope", [{}, {"object": "list"}])
def test_a_value_is_cued_by_the_keys_around_it_and_not_hidden_by_its_neighbours(envelope):
    def document(phone, ssn, card):
        return envelope | {
            "phones": [phone, phone],
            "homePhone": {"id": "2125550100", "number": phone},
            "identifiers": [{"type": "ssn", "identifier": ssn}],
            "notes": ["1", card, "2125550100"],
        }

    body = json.dumps(document("2125550188", "123456789", "4111,1111,1111,1111")).encode()
    assert json.loads(masked(body)) == document("*" * 10, "*" * 9, "*" * 19)


def test_the_definition_has_the_schema_of_the_params():
    schema = schema_of(Params)
    assert definition("pii-mask")["parameters"] == schema
    assert tuple(schema["properties"]["kinds"]["items"]["enum"]) == (*KINDS, "person", "place")


def held(chunks, content_type=""):
    """Returns what is sent for each chunk by a front that can hold one, and never asks for more."""
    headers = sdk.Headers({"content-type": [content_type]})
    context = SimpleNamespace(shared=SimpleNamespace(metadata={}), response_headers=headers)
    execution, sent = SimpleNamespace(is_cancelled=lambda: False), []
    for chunk in [*chunks, b""]:
        body = sdk.StreamBody(chunk, not chunk, 0)
        action = POLICY.policy.on_response_body_chunk(execution, context, body, Facts(True, None))
        sent.append(b"" if getattr(action, "holds", False) else action.body or chunk)
    return sent


@pytest.mark.parametrize("api", STREAMS)
def test_a_front_that_can_hold_gets_no_filler(api):
    whole = b"".join(STREAMS[api][1](Reply(["é a@b", ".io"])))
    assert b"".join(held(pieces(whole, 1))) == ResponseStream(POLICY).play([whole])


def test_a_front_that_can_hold_loses_no_byte_of_text_or_media():
    assert held([b"so hel", b"l", b"o a@", b"b.io"]) == [b"so ", b"", b"hello ", b"", b"******"]
    assert b"".join(held(pieces(b"%PDF-1.7 a@b.io", 1))) == b"%PDF-1.7 a@b.io"


@pytest.mark.parametrize("api", ["chat", "ollama", "gemini-array"])
def test_a_large_event_goes_out_with_its_last_chunk(api):
    content_type, stream = STREAMS[api]
    events = list(stream(Reply(["word " * 60_000 + "a@b", ".io"])))
    chunks = [piece for event in events for piece in pieces(event, 16_000)]
    sent = held(chunks, content_type)
    assert text_of(api, b"".join(sent)).endswith("word ******")
    assert b"word" in sent[max(at for at, chunk in enumerate(chunks) if b"a@b" in chunk)]


def test_channels_that_keep_too_much_end_the_stream():
    events = [
        sse({"id": "a" * 10**6, "choices": [{"index": i, "delta": {"content": "a"}}]}) for i in range(3)
    ]
    stream = ResponseStream(POLICY, headers=SSE)
    assert (stream.play(events)[-3:], stream.terminated) == (b"\n\n\n", True)


def test_media_pass_in_any_coding_and_other_streams_end():
    zstd, chunks = {"content-encoding": "zstd"}, [b"\x28\xb5\x2f\xfd", b"a@b.io"]
    assert played(chunks, zstd | {"content-type": "image/png"}) == b"".join(chunks)
    assert played(chunks, zstd | SSE) == b"\n"


def test_the_providers_format_says_why_a_stream_ended():
    stream = ResponseStream(load("pii-mask", errors="provider"), headers=SSE)
    received = stream.play([b"".join(chat_event({"content": "a@b.i"}, index=i) for i in range(600))])
    assert b"Unreadable upstream stream" in received and b"a@b" not in received
