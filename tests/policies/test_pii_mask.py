import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.policies.driver import ResponseStream, load, request_headers, response_body

POLICY = load("pii-mask")
GZIP = {"content-encoding": "gzip"}
VALUES = [
    "ada.l+news@mail.example.com",
    "josé@bücher.example",
    r"jos\u00e9@example.com",
    "4111111111111111",
    "4111 1111 1111 1111",
    "3782-822463-10005",
    "+44 20 7946 0958",
    "+1 (415) 555-0132",
    "(415) 555-0132",
    "415.555.0132",
    "123-45-6789",
]


def masked(body, policy=POLICY):
    action = response_body(policy, body)
    return body if action is None else action.body


def pieces(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


@pytest.mark.parametrize("value", VALUES)
def test_a_value_is_masked_wherever_it_is_split(value):
    body = f"Grüße 你好{value}. Bye 🙂".encode()
    expected = body.replace(value.encode(), b"*" * len(value.encode()))
    assert masked(body) == expected
    assert ResponseStream(POLICY).play(pieces(body, 1)) == expected
    for cut in range(len(body)):
        assert ResponseStream(POLICY).play([body[:cut], body[cut:]]) == expected


@pytest.mark.parametrize(
    "text",
    [
        "4111111111111112",
        "0.4111111111111111",
        "a4111111111111111",
        "1700000000004",
        "2024-01-15",
        "@ada.dev",
    ],
)
def test_lookalikes_are_left_alone(text):
    assert response_body(POLICY, text.encode()) is None


@pytest.mark.parametrize("text", [b"So 4111, 1111 2 ok", b"de89 3704 0044 05 ok", b"(415) - 555 ok"])
def test_what_only_starts_like_a_value_comes_through_a_stream_whole(text):
    for size in range(1, 7):
        assert ResponseStream(POLICY).play(pieces(text, size)) == text


def test_a_card_is_found_among_other_numbers():
    assert masked(b"2024 4111 1111 1111 1111 123") == b"2024 " + b"*" * 19 + b" 123"


def test_json_escapes_before_a_value_stay_whole():
    body = rb'"\nada@example.com\t123-45-6789\u003cb@example.com"'
    assert json.loads(masked(body)) == f"\n{'*' * 15}\t{'*' * 11}<{'*' * 13}"


def test_kinds_and_mask_are_honoured():
    policy = load("pii-mask", kinds=["card"], mask="9")
    assert json.loads(masked(b'[4111111111111111,"a@b.io"]', policy)) == [9999999999999999, "a@b.io"]


FRAGMENTS = [*VALUES, *" .-@()+\\\n1né你", "a" * 900, "1 " * 500, r"\u00e9" * 130, "a@b.cc" * 200]


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.sampled_from(FRAGMENTS), max_size=16), st.integers(1, 2500))
def test_chunking_never_changes_the_result(fragments, size):
    body = "".join(fragments).encode()
    assert ResponseStream(POLICY).play(pieces(body, size)) == masked(body)


@pytest.mark.parametrize("unit", [b"a", b"1", b"@", b"a.", b"a@", b"4111 ", b"+1", b"\\", b"a@b.cc"])
def test_hostile_input_keeps_flowing_with_bounded_state(unit):
    body = unit * (100_000 // len(unit))
    stream, received = ResponseStream(POLICY), b""
    for count, chunk in enumerate(pieces(body, 1000), 1):
        received += stream.feed(chunk)
        assert len(stream.accumulated) <= 1536
        assert 1000 * count - len(received) < 6300
    assert received + stream.feed(b"", last=True) == masked(body)
    assert not any(stream.metadata.values())


def test_streams_share_nothing_and_put_no_text_in_the_metadata():
    first, abandoned = ResponseStream(POLICY), ResponseStream(POLICY)
    assert first.feed(b"to ada@exa") == b"to "
    assert abandoned.feed(b"cc bob@exa") == b"cc "
    assert first.feed(b"mple.com", last=True) == b"*" * 15
    assert "bob@" not in json.dumps(abandoned.metadata)


def test_two_attachments_keep_separate_tails():
    stream = ResponseStream(load("pii-mask", kinds=["email"]), load("pii-mask", kinds=["ssn"]))
    assert stream.play([b"x a@b", b".io, 123-4", b"5-6789 y"]) == b"x ******, *********** y"


def test_events_that_are_no_llms_deltas_are_not_delayed_or_joined():
    stream = ResponseStream(POLICY)
    for event in (b"data: ada@exa\n\n", b"data: mple.com\n\n"):
        assert stream.feed(event) == event


@pytest.mark.parametrize("value", VALUES)
def test_a_compressed_stream_leaks_nothing_though_it_cannot_wait(value):
    body = f"<{value}>".encode()
    expected = b"<" + b"*" * (len(body) - 2) + b">"
    assert ResponseStream(POLICY, headers=GZIP).play(pieces(body, 1)) == expected


def test_a_chunk_that_can_neither_wait_nor_be_judged_costs_one_masked_byte():
    assert ResponseStream(POLICY, headers=GZIP).play([b"hel", b"lo you"]) == b"*ello you"


def test_the_upstream_is_asked_for_a_whole_plain_body():
    action = request_headers(POLICY, {"range": "bytes=0-3"})
    assert action.headers_to_set == {"accept-encoding": "identity"} and "range" in action.headers_to_remove


def test_unreadable_codings_fail_closed():
    zstd = {"content-encoding": "zstd"}
    assert response_body(POLICY, b"\x28\xb5\x2f\xfdraw", zstd).status_code == 502
    assert response_body(POLICY, b"\x1f\x8braw", GZIP).status_code == 502
    assert ResponseStream(POLICY, headers=zstd).play([b"\x28\xb5\x2f\xfdraw", b"raw"]) == b"\n"


def test_binary_media_pass_untouched():
    png = {"content-type": "image/png"}
    assert response_body(POLICY, b"a@b.io", png) is None
    assert ResponseStream(POLICY, headers=png).play([b"a@b.io"]) == b"a@b.io"
