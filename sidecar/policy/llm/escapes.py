"""Decodes the JSON escapes in any text, at any depth of JSON inside strings, and remembers where they were.

Each level of quoting doubles the backslashes of an escape, so `\\\\u00e9` is an é two strings deep. Reading a
whole run of backslashes with what follows it therefore decodes every level in one pass.
"""

import re
from bisect import bisect_right

# 32 backslashes are an escape six strings deep. The bound keeps a stream from holding back a longer run.
_RUN = r"\\{1,32}"
_ESCAPE = re.compile(
    rf"{_RUN}(?:u([dD][89abAB][0-9a-fA-F]{{2}}){_RUN}u([dD][c-fC-F][0-9a-fA-F]{{2}})"
    r'|u([0-9a-fA-F]{4})|([bfnrt"/]))?'
)
_UNFINISHED = re.compile(rf"(?:{_RUN}u[dD][89abAB][0-9a-fA-F]{{2}})?(?:{_RUN}(?:u[0-9a-fA-F]{{0,3}})?)?\Z")
_LONGEST_ESCAPE = 2 * (32 + len("u0000"))
_SHORT = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", '"': '"', "/": "/", None: "\\"}


def unescape(source: str) -> str:
    """Return `source` with its escapes decoded."""
    return _ESCAPE.sub(_character, source)


def unfinished_escape(source: str) -> int:
    """Return the index at which `source` ends in what more text could make an escape, or else its length."""
    start = max(0, len(source) - _LONGEST_ESCAPE)
    match = _UNFINISHED.search(source, start) if "\\" in source[start:] else None
    return match.start() if match else len(source)


class Unescaped:
    """The decoded `text` of a source, with the way from an index in one to the index in the other."""

    def __init__(self, source: str) -> None:
        self._text_marks, self._source_marks = [0], [0]
        self.text = _ESCAPE.sub(self._mark, source) if "\\" in source else source

    def to_source(self, index: int) -> int:
        mark = bisect_right(self._text_marks, index) - 1
        return self._source_marks[mark] + index - self._text_marks[mark]

    def from_source(self, index: int) -> int:
        """An index inside an escape gives the index after its character."""
        mark = bisect_right(self._source_marks, index) - 1
        found = self._text_marks[mark] + index - self._source_marks[mark]
        return min([found, *self._text_marks[mark + 1 : mark + 2]])

    def _mark(self, escape: re.Match[str]) -> str:
        self._text_marks.append(self._text_marks[-1] + escape.start() - self._source_marks[-1] + 1)
        self._source_marks.append(escape.end())
        return _character(escape)


def _character(escape: re.Match[str]) -> str:
    high, low, code, short = escape.groups()
    if high:
        return chr(0x10000 + ((int(high, 16) - 0xD800) << 10) + int(low, 16) - 0xDC00)
    return chr(int(code, 16)) if code else _SHORT[short]
