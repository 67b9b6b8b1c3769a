"""Fuzzes the parsers of upload-guard, json-schema and json-transform against the standard library's.

Run it with `python -m tests.policies.fuzz_bodies multipart -max_total_time=60`, or with `json`.
"""

import email
import json
import sys
from decimal import Decimal

import atheris

with atheris.instrument_imports(include=["policies"]):
    from policies.json_transform import planning
    from sidecar.policy.llm import multipart
    from sidecar.policy.schemas import checking, parsing

# Each input byte from 128 up stands for one of these, so that the fuzzer soon gets past the syntax.
FIELD = b'\r\nContent-Disposition: form-data; name="a"'
FORM_WORDS = [b"--b", b"--b--", b"\r\n", b"\r\n\r\n", b"\r\n--b", FIELD, b'; filename="f"', b"; name=f"]
FORM_WORDS += [b"\r\nContent-Type: text/plain", b"\r\nContent-Transfer-Encoding: base64", b"\x85"]
BOUNDARIES = [b"b", b'"b"', b'"b "', b'" b"', b"<b>", b'"<b>"', b"b; x=y", b"'b'"]
JSON_WORDS = [
    b'{"a":',
    b',"a":',
    b',"A":',
    b'"k":',
    '"\u212a":'.encode(),
    rb'"\u006b":',
    b"[{",
    b"}]",
    b"null",
]
JSON_WORDS += [b"1.0", b"1e400", b"9" * 20, rb'"\ud800"', b'"x y"', b"true", b"-0", b'{"k":1}', b"[1,1.0]"]
KEYS = [b'"a"', b'"A"', b'"k"', b'"K"', '"\u212a"'.encode(), rb'"\u006b"', b'"s"', b'"x y"', b'""']
SCALARS = [*b"1 1.0 10e-1 0 -0 -0.0 1e16 10000000000000000 1e400 0.1 true null".split(), b"9" * 20, *KEYS]

EDITS = planning.plan("", planning.Section(remove=["/k", "/a/*/k"], set={"/s/-": 1}), False)
UNIQUE = checking.checker_for("schema", {"uniqueItems": True}, True)


def spell(data, words):
    return b"".join(bytes([byte]) if byte < 128 else words[byte % len(words)] for byte in data)


def fuzz_multipart(data):
    """Whatever the reference takes for a file, in a body that we accept, must be among our files."""
    if not data:
        return
    boundary = BOUNDARIES[data[0] % len(BOUNDARIES)]
    content_type = b"multipart/form-data; boundary=" + boundary
    mark = b"--" + boundary.partition(b";")[0].strip(b'"')
    body = mark + spell(data[1:], [*FORM_WORDS, b"\r\n" + mark]) + b"\r\n" + mark + b"--\r\n"
    try:
        files = multipart.find_files(body, [content_type.decode()], 256)
    except (multipart.MalformedError, multipart.TooManyPartsError):
        return
    message = email.message_from_bytes(b"Content-Type: " + content_type + b"\r\n\r\n" + body)
    assert message.is_multipart(), (content_type, body)
    for part in message.get_payload():
        content = part.get_payload(decode=True)
        assert not (part.get_filename() and content) or content in files, (content_type, body)


def read(body):
    """Objects become tuples of pairs, which keeps repeated keys. Numbers stay text."""

    def number(text):
        return text.encode()

    return json.loads(body.decode(), object_pairs_hook=tuple, parse_int=number, parse_float=number)


def plain(value):
    """Return a form in which `==` is JSON Schema's equality."""
    if isinstance(value, tuple | dict):
        pairs = value.items() if isinstance(value, dict) else value
        assert len(dict(pairs)) == len(pairs)
        return {key: plain(member) for key, member in pairs}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if type(value) in (bytes, int, float, Decimal):
        return ("number", Decimal(value.decode() if isinstance(value, bytes) else str(value)))
    return value


def without(value, *keys):
    return tuple(pair for pair in value if pair[0].lower() not in keys) if isinstance(value, tuple) else value


def grow(choices, depth=0):
    """Return valid JSON. The parsers are written in C, so coverage alone would seldom lead to any."""
    choice = next(choices, 0)
    kind, count = choice % 3, choice // 3
    if kind == 0 or depth > 4:
        return SCALARS[count % len(SCALARS)]
    if kind == 1:
        return b"[" + b", ".join(grow(choices, depth + 1) for _ in range(count % 4)) + b"]"
    keys = [KEYS[next(choices, 0) % len(KEYS)] for _ in range(count % 4)]
    return b"{" + b",".join(key + b":" + grow(choices, depth + 1) for key in keys) + b"}"


def fuzz_json(data):
    check_json(spell(data, JSON_WORDS))
    check_json(grow(iter(data)))


def check_json(body):
    mismatch = UNIQUE.check(body, lambda: False)
    try:
        document = parsing.parse(body)
    except parsing.UnreadableError:
        assert mismatch
    else:
        expected = plain(read(body))
        assert plain(document) == expected, body
        if isinstance(expected, list):
            assert (mismatch is None) == all(expected.count(item) == 1 for item in expected), body
    try:
        edited = EDITS.rewrite(body)
    except ValueError:
        return
    before, after = read(body), read(edited)
    if isinstance(before, tuple):
        assert (
            without(after, "s")
            == tuple(
                (
                    key,
                    [without(item, "k") for item in value]
                    if key in ("a", "A") and type(value) is list
                    else value,
                )
                for key, value in without(before, "k", "s")
            )
            or b"*" in body
        ), body


if __name__ == "__main__":
    target = {"multipart": fuzz_multipart, "json": fuzz_json}[sys.argv.pop(1)]
    atheris.Setup([*sys.argv, "-max_len=128"], target)
    atheris.Fuzz()
