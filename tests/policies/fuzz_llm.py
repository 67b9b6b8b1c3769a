"""Fuzzes the JSON and event parsers, and pii-mask on top of them. It needs the package atheris:

python -m tests.policies.fuzz_llm -max_total_time=600 CORPUS_FOLDER

It fails on any error of ours, on JSON that we read differently from the standard library, on bytes that the
stream reader loses, and on valid JSON that masking makes invalid.
"""

import contextlib
import json
import sys

import atheris

with atheris.instrument_imports(include=["sidecar.policy", "policies.pii_mask"]):
    from policies.pii_mask.finding.detectors import KINDS, Detector
    from policies.pii_mask.masking.documents import DocumentMasker
    from policies.pii_mask.masking.placeholders import Issuer
    from policies.pii_mask.masking.text import TextMasker
    from policies.pii_mask.streaming.stream import StreamMasker
    from policies.pii_mask.streaming.waiting import should_wait
    from sidecar.policy.llm.formats import read_request, read_response
    from sidecar.policy.llm.framing import FramingError
    from sidecar.policy.llm.json_text import ARRAY, OBJECT, STRING, parse
    from sidecar.policy.llm.stream import StreamReader

from tests.support.llm_backend import STREAMS, Reply

DETECTOR = Detector(KINDS)
MASKER = DocumentMasker(TextMasker(DETECTOR, "*", table={"<EMAIL_1>": 'a"@b.io'}))
# The fuzzer would seldom find these by itself, so each byte from 0x80 on stands for one.
WORDS = [
    *(event for _, stream in STREAMS.values() for event in list(stream(Reply(["a@b.i"], ["[41"])))[-5:]),
    *b'data: |\n\n|\r\n|{"choices":[|{"delta":|{"content":|"logprobs":|"index":|{"input":|"}|}]}'.split(b"|"),
    *rb'a@b.io|4111111111111111|212-555-0188|<EMAIL_1>|\u00e9|\ud83d|\u0022|\u005c|\\|\"|["|"]|null'.split(
        b"|"
    ),
    "é".encode(),
]


def plain(node):
    if node.kind == OBJECT:
        return {child.key: plain(child) for child in node.children}
    if node.kind == ARRAY:
        return [plain(child) for child in node.children]
    return node.text if node.kind == STRING else json.loads(node.text)


def check_document(data):
    try:
        expected = json.loads(data.decode())
    except (ValueError, RecursionError):
        expected = None
    for read, masker in (
        (read_response, MASKER),
        (read_request, DocumentMasker(TextMasker(DETECTOR, "*", Issuer(read_request(data))))),
    ):
        body = read(data)
        assert body.rewrite(lambda piece: piece.text) == data
        masked = body.apply(masker.edits(body, body.pieces))
        if isinstance(expected, dict | list):
            json.loads(masked)
    if expected is not None:
        (root,), parsed = parse(data.decode())
        assert (repr(plain(root)), parsed) == (repr(expected), len(data.decode()))


def check_stream(data, size, content_type):
    reader, raw, stream = StreamReader(content_type), b"", StreamMasker(MASKER, content_type, size % 2 == 0)
    chunks = [(data[start : start + size], start + size >= len(data)) for start in range(0, len(data), size)]
    for chunk, is_last in chunks:
        raw += b"".join(event.raw for event in reader.feed(chunk, is_last))
    assert raw == data
    with contextlib.suppress(FramingError):
        for chunk, is_last in chunks:
            should_wait(chunk, MASKER.text)
            stream.feed(chunk, is_last)


def check(seed):
    if len(seed) < 2:
        return
    data = b"".join(
        WORDS[byte - 128] if 128 <= byte < 128 + len(WORDS) else bytes([byte]) for byte in seed[1:200]
    )
    check_document(data)
    check_document(json.dumps([data.decode(errors="replace")]).encode())
    check_stream(
        data,
        max(1, len(data) // (1 + seed[0] % 8)),
        ["", "text/event-stream", "application/json"][seed[0] % 3],
    )


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
