"""Tells whether a policy can read a body.

A gateway leaves content-encoding in place whether or not it has decoded the body. Older WSO2 engines decode
only `gzip` and `br`, spelled exactly so, and pass on raw whatever they fail to decode. Newer engines, and
this sidecar behind Envoy, decode more. So only the body itself can tell.
"""

import re
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

_ALWAYS_DECODED: tuple[list[str], ...] = (["gzip"], ["br"])
_SOMETIMES_DECODED = frozenset({"gzip", "x-gzip", "deflate", "br", "zstd"})
# The first bytes of gzip, of every version of zstd, and of a zstd frame that decoders skip.
_MAGIC = re.compile(rb"\x1f\x8b|[\x1e-\x28]\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
# deflate and br have no such mark, so a decoder is tried. On plain data it fails well within this many bytes.
_PROBE_BYTES = 256
# To a br decoder, text that starts with an L says to skip up to 64 KiB, so text is tried for longer.
_TEXT_PROBE_BYTES = 65 * 1024
_PROBE_OUTPUT_BYTES = 1024
# Plain data often decodes to a few bytes of noise. A WebP or WAV file gives two, as deflate.
_NOISE_BYTES = 12
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*["}]|\[\s*[]\[{"\d-])')
_TEXT_START = re.compile(rb"[\s -~]{%d}" % _NOISE_BYTES)


def codings_in(values: list[str]) -> list[str]:
    """The names in a message's content-encoding headers, in the order in which they were applied."""
    names = (name.strip().lower() for value in values for name in value.split(","))
    return [name for name in names if name not in ("", "identity")]


def has_readable_coding(values: list[str], body: bytes | None = None) -> bool:
    """Whether a body has no content coding, or the gateway has decoded it.

    `values` are those of content-encoding. Pass the body, or the first chunk of a stream. Without it, only
    the codings that every gateway decodes count as readable.
    """
    names = set(codings_in(values))
    if not names:
        return True
    if not body:
        return values in _ALWAYS_DECODED
    if not names <= _SOMETIMES_DECODED or _MAGIC.match(body):
        return False
    if "deflate" in names:
        for bits in (zlib.MAX_WBITS, -zlib.MAX_WBITS):  # Some senders leave out the zlib header.
            if _inflates(body, bits):
                return False
    if "br" in names:
        try:
            import brotli
        except ModuleNotFoundError:
            return values == ["br"] and _is_text(body[:_PROBE_BYTES])  # Encoded data is hardly ever text.
        decoder = brotli.Decompressor()
        feed = partial(decoder.process, output_buffer_limit=_PROBE_OUTPUT_BYTES)
        return not _decodes(body, feed, decoder.is_finished, brotli.error)
    return True


def _inflates(body: bytes, bits: int) -> bool:
    decoder = zlib.decompressobj(bits)
    return _decodes(body, decoder.decompress, lambda: decoder.eof, zlib.error)


def _decodes(body: bytes, feed: Callable[[bytes], bytes], finished: Callable[[], bool], error: Any) -> bool:
    """Whether a backend could get content out of `body`, if only by reading up to a damaged part."""
    head, output = body[:_TEXT_PROBE_BYTES], b""
    try:
        for used in range(1, len(head) + 1):
            output += feed(head[used - 1 : used])
            if finished():
                if used == len(body):
                    return True
                break
            if used == _PROBE_BYTES and not _is_text(head):
                return True
            if used == _TEXT_PROBE_BYTES or len(output) >= _PROBE_OUTPUT_BYTES:
                return True
    except error:
        pass
    if _JSON_START.match(output) or _TEXT_START.match(output):
        return True
    return len(output) >= _NOISE_BYTES and not _is_text(body[:_PROBE_BYTES])


def _is_text(head: bytes) -> bool:
    """The last three bytes may be part of a character that was cut."""
    try:
        head.decode()
    except UnicodeDecodeError as error:
        if error.reason != "unexpected end of data" or len(head) < _PROBE_BYTES:
            return False
    return not _CONTROL_BYTE.search(head)
