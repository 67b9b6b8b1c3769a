"""Tells text from other data by its first bytes, and finds the encoding of text."""

import re

# These formats can begin with a long stretch of printable bytes, or are known by less than a full sample.
_MAGIC = re.compile(
    rb"%PDF-\d|PK\x03\x04|\x1f\x8b|\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....(?:WAVE|WEBP|AVI )", re.DOTALL
)
# The WHATWG's MIME Sniffing standard calls these "binary data bytes", and reads this many to look for them.
_CONTROL_BYTES = bytes([*range(0x09), 0x0B, *range(0x0E, 0x1B), *range(0x1C, 0x20)])
_SAMPLE_BYTES = 1445
# Random bytes have 10% of them. Text may have a stray one, which must not exempt it from a guardrail.
_MOST_CONTROL_SHARE = 0.03
_WIDE_STARTS = {
    "utf-32-le": re.compile(rb"\xff\xfe\0\0|(?:[\t-~]\0\0\0){2}"),
    "utf-32-be": re.compile(rb"\0\0\xfe\xff|(?:\0\0\0[\t-~]){2}"),
    "utf-16-le": re.compile(rb"\xff\xfe|(?:[\t-~]\0){2}"),
    "utf-16-be": re.compile(rb"\xfe\xff|(?:\0[\t-~]){2}"),
}


def is_binary(data: bytes) -> bool:
    """Whether data that starts with these bytes is something other than text."""
    if _MAGIC.match(data):
        return True
    sample = data[:_SAMPLE_BYTES]
    if encoding := wide_encoding(sample):
        sample = sample.decode(encoding, "replace").encode()
    controls = len(sample) - len(sample.translate(None, _CONTROL_BYTES))
    return controls > max(1, len(sample) * _MOST_CONTROL_SHARE)


def wide_encoding(data: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 codec that `data` starts in, if any. Python's `json` reads those too."""
    return next((name for name, start in _WIDE_STARTS.items() if start.match(data)), None)


def decode(data: bytes) -> tuple[str, tuple[str, str]]:
    """Return the text of `data`, and the arguments for `str.encode` that give the same bytes again."""
    if encoding := wide_encoding(data):
        try:
            return data.decode(encoding, "surrogatepass"), (encoding, "surrogatepass")
        except UnicodeDecodeError:
            pass
    return data.decode("utf-8", "surrogateescape"), ("utf-8", "surrogateescape")
