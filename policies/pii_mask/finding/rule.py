"""One way of writing one kind of value."""

import re
from collections.abc import Callable
from functools import cached_property

from .partial import analyse
from .shapes import Shape

Span = tuple[int, int]
# This is the start and end of a name that a model found, and its kind.
Name = tuple[int, int, str]

# A rule looks at most this far to the left. It fits `"social_security_number": "` with room to spare.
LOOK_BACK = 40
# A search reads this many characters at a time, so that it never holds the GIL for long and can skip a
# stretch by its shape. It was chosen by hand, as was the least that is worth making a shape of.
_WINDOW = 4096
_SHORTEST_SHAPED = 256
# A word starts here in a name such as customerPhone, but not in iPhone.
_CAMEL_CASE = re.compile(r"[A-Z](?<=[a-z]{2}.)")
_SIZES = re.compile(r"[1-9]\d*(?:[ \t,/]+[1-9]\d*)+")
_DIGITS = re.compile(r"\d+")
# A web server's log has the status, the size and the time here.
NOT_AFTER_A_REQUEST = r'(?<!HTTP/\d\.\d" .)'


def are_sizes(written: str) -> bool:
    """Whether this is a list of round numbers, as 256 512 1024 is and about 1 phone number in 10,000."""
    return _SIZES.fullmatch(written) is not None and all(
        any(int(group) % step == 0 for step in ((32, 50) if len(group) > 2 else (16, 10)))
        for group in _DIGITS.findall(written)
    )


def first(characters: str, not_after: str = "[A-Za-z0-9]") -> str:
    """A value's first character, at the start of a word or after an escape in a log line or a URL.

    The lookbehind comes second, so that `re` can skip ahead to the character.
    """
    return rf"{characters}(?:(?<!{not_after}.)|(?<=\\[nrt].)|(?<=%(?:20|22|0A|2C|3A|3D).))"


class Rule:
    """`length` says how much of a match is a value: 0 for none. `cue` must match just before the value.

    `shape` only saves time. It must fit every value with its cue: see `shapes.py`.
    """

    def __init__(
        self,
        pattern: str,
        length: Callable[[str], int] = len,
        cue: str | None = None,
        shape: Shape | None = None,
    ) -> None:
        self._shape = shape
        self._source = pattern
        self._length = length
        self._cue = re.compile(rf"(?:{cue})\Z", re.ASCII) if cue else None

    @cached_property
    def _compiled(self) -> tuple[re.Pattern[str], re.Pattern[str], int]:
        expression = analyse(self._source, r"\Z")
        return re.compile(self._source, re.ASCII), re.compile(expression.partial, re.ASCII), expression.reach

    def search(self, text: str, start: int) -> Span | None:
        """The first value that begins at or after `start`."""
        reach = self._compiled[2]
        if len(text) - start < _SHORTEST_SHAPED:
            return self._search_window(text, start, len(text), len(text))
        while start < len(text):
            stop = start + max(_WINDOW, 8 * reach)
            end = min(len(text), stop + reach + 1)
            is_possible = not self._shape or self._shape.may_be_in(text, max(0, start - LOOK_BACK), end)
            if is_possible and (span := self._search_window(text, start, stop, end)):
                return span
            start = stop
        return None

    def _search_window(self, text: str, start: int, stop: int, end: int) -> Span | None:
        """The first value that begins before `stop`. No attempt that does so reads as far as `end`."""
        pattern = self._compiled[0]
        while (match := pattern.search(text, start, end)) and match.start() < stop:
            start = match.start()
            if self._is_cued(text, start) and (length := self._length(match[0])):
                return start, start + length
            start += 1
        return None

    def unfinished_from(self, text: str, start: int) -> int:
        """The first position, at or after `start`, where more text could begin or change a value."""
        _, partial, reach = self._compiled
        start = max(start, len(text) - reach)
        while start < len(text) and (match := partial.search(text, start)):
            if self._is_cued(text, match.start()):
                return match.start()
            start = match.start() + 1
        return len(text)

    def _is_cued(self, text: str, index: int) -> bool:
        if self._cue is None:
            return True
        # The search starts one character in, so that a word that the slice cuts does not pass for a cue.
        before = text[index - LOOK_BACK : index] if index >= LOOK_BACK else " " + text[:index]
        if self._cue.search(before.lower(), 1):
            return True
        spaced, count = _CAMEL_CASE.subn(_after_space, before)
        return count > 0 and self._cue.search(spaced.lower(), 1) is not None


def _after_space(letter: re.Match[str]) -> str:
    return f" {letter[0]}"
