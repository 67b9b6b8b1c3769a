"""Folds the many ways to write a digit, a space or a dash into one, so that the rules can be ASCII."""

import re
import unicodedata
from bisect import bisect_left, bisect_right

# Longer runs stay in the text and end a value. Otherwise padding could make a value of any length.
MOST_INVISIBLE_IN_A_ROW = 2
# Dashes that also join clauses fold to this one. It separates digits, but is no part of an email address.
LONG_DASH = "\u2013"

_INVISIBLE = r"[\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff]"
_DROPPED = re.compile(rf"{_INVISIBLE}(?<!{_INVISIBLE}{{{MOST_INVISIBLE_IN_A_ROW + 1}}})")
_FOLDED = {
    **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # These are full-width ASCII.
    **dict.fromkeys([*map(chr, range(0x2000, 0x200B)), *"\xa0\u1680\u202f\u205f\u3000"], " "),
    **dict.fromkeys("\u2010\u2011\u2043\ufe63", "-"),
    **dict.fromkeys("\u2012\u2014\u2015\u2212\u30fc\ufe58", LONG_DASH),
    **dict.fromkeys("\u2022\u2027\u2219\u22c5\u30fb", "\xb7"),
    "\u2019": "'",
    "\u2024": ".",
    "\ufe6b": "@",
}
_ONE_FOLDABLE = rf"[\d{''.join(_FOLDED)}]"
# A run is folded in one step. Its bound keeps that step short.
_FOLDABLE = re.compile(rf"{_ONE_FOLDABLE}(?<![0-9]){_ONE_FOLDABLE}{{0,4096}}")


class _Table(dict[int, str]):
    """Learns the digits of other scripts as it meets them. Unicode has under a thousand."""

    def __missing__(self, code: int) -> str:
        self[code] = str(unicodedata.decimal(chr(code)))
        return self[code]


_TABLE = _Table({ord(character): plain for character, plain in _FOLDED.items()})


def _fold(match: re.Match[str]) -> str:
    return match[0].translate(_TABLE)


class Folded:
    """A text without its invisible characters and with plain forms of the rest, and the way back."""

    def __init__(self, original: str) -> None:
        self.text = original
        self._dropped: list[int] = []
        self._gaps: list[int] = []
        if not original.isascii():
            self._dropped = [match.start() for match in _DROPPED.finditer(original)]
            self._gaps = [index - count for count, index in enumerate(self._dropped)]
            self.text = _FOLDABLE.sub(_fold, _DROPPED.sub("", original) if self._dropped else original)
        self.keeps_positions = not self._dropped

    def from_original(self, index: int) -> int:
        return index - bisect_left(self._dropped, index)

    def to_original(self, index: int) -> int:
        return index + bisect_right(self._gaps, index)
