"""A body counts as readable when the gateway has decoded it, and never while it is still encoded."""

import gzip
import json
import random
import string
import sys
import zlib

import brotli
import pytest
import zstandard

from sidecar.policy.codings import has_readable_coding

ENCODERS = [
    ("gzip", gzip.compress),
    ("GZip", gzip.compress),
    ("x-gzip", gzip.compress),
    ("deflate", zlib.compress),
    ("deflate", lambda data: zlib.compress(data)[2:-4]),
    ("deflate", lambda data: zlib.compress(data, 0)[2:-4]),
    ("br", lambda data: brotli.compress(data, quality=3)),
    ("BR", lambda data: brotli.compress(data, quality=3)),
    ("zstd", zstandard.compress),
    ("zstd", lambda data: b"\x50\x2a\x4d\x18\0\0\0\0" + zstandard.compress(data)),
    ("deflate, gzip", lambda data: gzip.compress(zlib.compress(data))),
    ("deflate, gzip", zlib.compress),
]


def readable(coding, body=None):
    return has_readable_coding([coding], body)


def documents(count):
    rng = random.Random(1)

    def word():
        return "".join(rng.choices(string.ascii_letters + "_ é", k=rng.randint(1, 12)))

    for _ in range(count):
        value = {word(): rng.choice([word(), rng.random(), [1, None]]) for _ in range(rng.randint(1, 30))}
        yield json.dumps(rng.choice([value, [value]]), indent=rng.choice([None, 2])).encode()


@pytest.mark.parametrize(("coding", "encode"), ENCODERS)
def test_decoded_bodies_are_read_and_encoded_ones_are_not(coding, encode):
    for body in [b"{}", b"[]", *documents(150)]:
        assert readable(coding, body), body
        assert not readable(coding, encode(body))
        assert not readable(coding, encode(body) + b"junk")
        if len(body) > 40:
            assert not readable(coding, encode(body)[:-1])


@pytest.mark.parametrize(("coding", "encode"), ENCODERS)
@pytest.mark.parametrize(
    "body",
    [
        b"List the orders of last week. " * 20,
        b"Lorem ipsum dolor sit amet. " * 3000,
        b"RIFF\x18\x01\0\0WEBPVP8 " + bytes(range(256)),
        b"Rar!\x1a\x07\x01\0" + bytes(range(256)),
    ],
    ids=["prose", "long prose", "webp", "rar"],
)
def test_prose_and_files_that_a_decoder_half_accepts_are_read(coding, encode, body):
    assert readable(coding, body)
    assert not readable(coding, encode(body))
    assert not readable(coding, encode(body)[:-1])


def test_text_that_a_br_decoder_skips_hides_nothing():
    # These three bytes tell the decoder to skip 16,449 more. An uncompressed block of 8 bytes follows.
    body = b"L  " + b"a" * 16_449 + b'\x38\0\x08{"a": 1}\x03'
    assert brotli.decompress(body) == b'{"a": 1}'
    assert not readable("br", body)
    assert not readable("br", body + b"junk")


def test_an_unknown_coding_is_never_readable():
    assert not readable("compress", b"{}")
    assert not readable("gzip, snappy", b"{}")


def test_without_the_body_only_what_every_gateway_decodes_is_readable():
    assert all(map(readable, ["gzip", "br", "identity", "Identity", ""]))
    assert not any(map(readable, ["GZIP", "zstd", "deflate", "gzip, br"]))


def test_without_the_brotli_package_only_text_is_taken_as_decoded(monkeypatch):
    encoded = brotli.compress(b'{"a": 1}' * 20)
    monkeypatch.setitem(sys.modules, "brotli", None)
    assert readable("br", b'{"a": 1}')
    assert not readable("br", encoded + b"junk")
