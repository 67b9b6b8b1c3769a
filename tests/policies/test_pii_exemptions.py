"""What pii-mask leaves alone: an agent's logins, URLs, ids and signed links, and the operator's own lists."""

import json
import random
import uuid

import pytest

from policies.pii_mask.finding.detectors import DEFAULT_KINDS, Allowed, Detector, read_patterns
from policies.pii_mask.finding.links import LONGEST_LINK
from policies.pii_mask.masking.text import Cursor, TextMasker
from tests.policies.driver import ResponseStream, load

DETECTOR = Detector(DEFAULT_KINDS)
SIGNATURE = "9f2c" * 16
HARMLESS = [
    "git@example.org:org/repo.git",
    "git clone kim@code.example.org:repo",
    "org-12@example.org:team/repo.git",
    "postgres://user:pw@db.example.org/x",
    "mongodb+srv://u:p!a$s@cluster0.example.net/db",
    "redis://:pw@cache.example.org:6379",
    "postgres://u:p%40ss.word@db.example.org/x",
    "postgres://u:4111111111111111@db.example.org/x",
    "ssh://deploy@web.example.org:22/srv",
    "jdbc:oracle:thin:scott/tiger@db.example.org:1521:orcl",
    "ssh deploy@web.example.org uptime",
    "ssh -v -o StrictHostKeyChecking=no -i ~/.ssh/id \\\n  -p 2222 deploy@web.example.org",
    'ssh -o "ProxyCommand nc %h %p" deploy@web.example.org',
    "ssh -J a@one.example.org,b@two.example.org deploy@web.example.org",
    '["ssh", "-p", "22", "deploy@web.example.org"]',
    "scp a.txt deploy@web.example.org:b.txt",
    "deploy@web.example.org:/var/www",
    "DEPLOY_HOST=deploy@web.example.org",
    "Co-authored-by: Bot <noreply@example.org>",
    "runner@demo.iam.gserviceaccount.com aes256-gcm@openssh.com",
    "left-pad@1.3.0 a@1.0.beta actions/checkout@v4.beta org/repo@release.candidate icon@2x.dark.png",
    "nginx@sha256:4111111111111111abcdef user@1000.slice",
    '"id": 4000123456789017, "traceId": "5555555555554444", seed=4111111111111111',
    "https://example.org/orders/4000123456789017 arn:aws:iam::501812345673:role",
    "-rw-r--r-- 1 501 20 4096 Jan",
    "10:30:45 2024 +0100 1234567",
    "03 ff 05 00 01 02 03 04",
    "version 100.200.3000",
    f"https://example.org/a?X-Goog-Credential=signer%40example.org%2F{'x' * 300}&Signature={SIGNATURE}",
    f"https://example.org/a?sig={SIGNATURE}&amp;skoid=212-555-0188&rscd=kim@example.org",
    f"https://example.org/kim@example.org/a(1).pdf?Key-Pair-Id=4000123456789017&Signature={SIGNATURE}",
]
# Each has the value in braces.
PERSONAL = [
    "ssh access for {kim@example.org}",
    "ssh-keygen -t ed25519 -C {kim@example.org}",
    "ssh deploy@web.example.org mail {kim@example.org}",
    "git config user.email {kim@example.org}",
    "{kim@example.org}: hello",
    "{kim@example.org}:hunter2",
    "mailto:{kim@example.org}",
    "Host: {kim@example.org}",
    "https://example.org,{kim@example.org}",
    "https://example.org:8080,{kim@example.org}",
    "https://example.org/users/{kim@example.org}?page=2",
    "https://example.org/?email={kim%40example.org}&design=abcdefgh",
    "smtp://{kim%40example.org}:pw@mail.example.org",
    "smtp://{kim@example.org}:pw@mail.example.org",
    f"https://example.org/a?sig={SIGNATURE},{{kim@example.org}}",
    f"[a](https://example.org/a?sig={SIGNATURE}){{kim@example.org}}",
    f"https://example.org/,{{kim@example.org}},https://example.org/a?sig={SIGNATURE}",
    '"card_id": {4111111111111111}',
    "I paid {4111111111111111}",
    "https://example.org/cards/{4111111111111111}",
    '"user_id": "{212-555-0188}"',
]


def masked(pieces, detector=DETECTOR):
    masker, cursor, released = TextMasker(detector, "*"), Cursor(), ""
    for piece in pieces:
        text, cursor = masker.feed(cursor, piece, is_last=False)
        released += text
    return released + masker.feed(cursor, "", is_last=True)[0]


def assert_masked_however_cut(text, expected, detector=DETECTOR):
    for size in (1, 3, 20, len(text)):
        pieces = [text[at : at + size] for at in range(0, len(text), size)]
        assert masked(pieces, detector) == expected, size


@pytest.mark.parametrize("harmless", HARMLESS, ids=lambda text: text[:40])
def test_what_is_no_personal_value_stays_whole_between_two_addresses(harmless):
    text = f"kim@example.org {harmless}\nlee@example.org"
    for written in (text, json.dumps({"command": text})):
        expected = written.replace("kim@example.org ", "*" * 15 + " ", 1).replace("lee@example.org", "*" * 15)
        assert_masked_however_cut(written, expected)


@pytest.mark.parametrize("marked", PERSONAL, ids=lambda text: text[:40])
def test_a_personal_value_in_such_surroundings_is_masked(marked):
    before, value, after = marked.replace("}", "{").split("{")
    assert_masked_however_cut(before + value + after, before + "*" * len(value) + after)


def test_random_ids_and_hashes_stay_whole():
    rng = random.Random(0)
    for _ in range(500):
        text = (
            f"{uuid.UUID(int=rng.getrandbits(128))} {rng.getrandbits(160):x} "
            f"id={rng.randrange(10**15, 10**16)} nonce: {rng.randrange(10**18, 10**19)}"
        )
        assert list(DETECTOR.find(text)) == [], text


def test_a_link_that_never_ends_holds_and_keeps_a_bounded_text():
    masker, cursor = TextMasker(DETECTOR, "*"), Cursor()
    for piece in ["https://example.org/?", *["to=kim@example.org&" * 20] * 40]:
        text, cursor = masker.feed(cursor, piece, is_last=False)
        assert "kim@" not in text
        assert len(cursor.held) <= LONGEST_LINK and len(cursor.context) <= LONGEST_LINK


def test_the_operator_s_values_and_domains_are_left_alone():
    allowed = Allowed(["Help@Example.org", "(212) 555-0188", "EMP-0"], ["example.com"])
    detector = Detector(DEFAULT_KINDS, read_patterns({"staff": r"EMP-\d+"}), allowed)
    kept = "help@example.org help%40example.org a@example.com a@EU.example.com, 212.555.0188, EMP-0 "
    others = ["xhelp@example.org", "a@notexample.com", "a@example.com.example.net", "212-555-0189", "EMP-01"]
    expected = kept + ", ".join("*" * len(each) for each in others)
    assert masked(kept + ", ".join(others), detector) == expected


@pytest.mark.parametrize("size", [1, 4, 13])
def test_plain_text_behind_an_engine_that_cannot_hold_loses_no_byte(size):
    text = ("Run this:\n" + "\n".join(HARMLESS) + "\nand tell ").encode()
    whole = text + b"lee@example.org"
    with load("pii-mask") as policy:
        stream = ResponseStream(policy, headers={"content-type": "text/plain"})
        sent = stream.play([whole[at : at + size] for at in range(0, len(whole), size)])
    assert sent == text + b"*" * 15
