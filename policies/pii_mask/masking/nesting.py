"""Tracks how deep in JSON strings a position of a text is, so that an edit there keeps the JSON valid.

A nesting is a string with one letter for the text itself and one for each string that is open in it. The
letter says if that level is JSON, prose, or still blank. In `{"arguments": "{\\"to\\": \\"kim` it is JJP.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sidecar.policy.llm.escapes import unescape

JSON, PROSE, BLANK = "J", "P", "?"
IN_STRING = JSON + BLANK

# A quote or its code, with all the backslashes before it. The class comes first, so that `re` can skip to it.
_QUOTE = re.compile(r'["\\](?<!\\.)(?:(?<=")|\\*(?:"|u0022))')
# Outside its strings, JSON has only punctuation, numbers and the letters of its literals.
_NOT_JSON = re.compile(r"[^\s0-9{}\[\]:,.+\-EINaefilnrstuy\ufeff]")


class Stretch(NamedTuple):
    """A quote that opens or closes a string, or the text between two. `nesting` holds after it."""

    source: str
    nesting: str
    is_quote: bool


def advance(nesting: str, source: str) -> str:
    """Return the nesting after `source`."""
    if nesting[-1] == PROSE and '"' not in source and "u0022" not in source:
        return nesting
    for stretch in stretches(nesting, source):
        nesting = stretch.nesting
    return nesting


def is_prose(source: str) -> bool:
    """Whether a string's source has no escapes and is not JSON in turn, so that any edit keeps it valid."""
    return "\\" not in source and not source.lstrip("\ufeff \t\r\n").startswith(("{", "["))


def stretches(nesting: str, source: str) -> Iterator[Stretch]:
    start = position = 0
    for quote in _QUOTE.finditer(source):
        nesting, position = _after_text(nesting, source[position : quote.start()]), quote.end()
        # Quoting n backslashes and a quote gives 2n + 1, so the count's low bits tell the quote's level.
        is_plain = quote[0].endswith('"')
        count = len(quote[0].removesuffix("u0022"))
        level = (count & -count).bit_length() - is_plain
        depth = len(nesting) - 1
        if level < depth or (level == depth and nesting[-1] == JSON):
            yield Stretch(source[start : quote.start()], nesting, False)
            nesting, start = nesting[: level + 1] if level < depth else nesting + BLANK, position
            yield Stretch(quote[0], nesting, True)
        else:
            nesting = nesting[:-1] + PROSE
    yield Stretch(source[start:], _after_text(nesting, source[position:]), False)


def _after_text(nesting: str, source: str) -> str:
    if nesting[-1] == PROSE or not (text := unescape(source).lstrip("\ufeff \t\r\n")):
        return nesting
    is_json = (nesting[-1] == JSON or text[0] in "{[") and not _NOT_JSON.search(text)
    return nesting[:-1] + (JSON if is_json else PROSE)
