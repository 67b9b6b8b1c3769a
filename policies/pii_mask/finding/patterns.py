"""The operator's own patterns, which run on RE2.

One RE2 search is linear, but a search for every match is not: `a*b|a` reads to the end of the text for each
`a`. So every repetition gets a bound, which also bounds what a stream holds back.
"""

import re
from typing import Any

from .partial import MOST_REPEATS, analyse
from .rule import Span

LONGEST_MATCH = 512
_ANCHOR = re.compile(r"(?<![\[\\])[$^]|\\[Az]")
# RE2's binding encodes all the text that it is given for each search, so it is given this much at a time.
_WINDOW = 2048


class Pattern:
    """A named pattern, with the same two methods as a `Rule`."""

    def __init__(self, name: str, source: str) -> None:
        try:
            import re2
        except ImportError as error:
            raise ValueError("it needs the google-re2 package") from error
        self.name = name
        self.is_anchored = bool(_ANCHOR.search(source))  # It may match only at a text's start or end.
        options = re2.Options()
        options.log_errors = False
        try:
            re2.compile(source, options)
            expression = analyse(source, r"\z")
            if not expression.shortest:
                raise ValueError("it can match empty text")
            if expression.reach > LONGEST_MATCH:
                raise ValueError(
                    f"it can match {expression.reach} characters, and the limit is {LONGEST_MATCH};"
                    f" * and + count as {MOST_REPEATS} repeats, so write a bound such as {{1,8}}"
                )
            self._whole = re2.compile(expression.bounded, options)
            self._partial = re2.compile(expression.partial, options)
        except re2.error as error:
            reason = error.args[0]
            raise ValueError(
                reason.decode(errors="replace") if isinstance(reason, bytes) else reason
            ) from error
        except RecursionError as error:
            raise ValueError("its groups are nested too deeply") from error
        self._reach = expression.reach

    def search(self, text: str, start: int) -> Span | None:
        while start < len(text):
            span = _search(self._whole, text, start, start + _WINDOW + self._reach)
            if span and span[0] < start + _WINDOW:
                return span
            start += _WINDOW
        return None

    def unfinished_from(self, text: str, start: int) -> int:
        span = _search(self._partial, text, max(start, len(text) - self._reach), len(text))
        return span[0] if span else len(text)


def _search(pattern: Any, text: str, start: int, end: int) -> Span | None:
    # One character of context serves \b and ^. A lone surrogate has no UTF-8, and becomes one "?".
    before = text[start - 1].encode(errors="replace") if start else b""
    data = before + text[start:end].encode(errors="replace")
    match = pattern.search(data, len(before))
    if match is None:
        return None
    low, high = match.span()
    start += len(data[len(before) : low].decode(errors="ignore"))
    return start, start + len(data[low:high].decode(errors="ignore"))


def read_patterns(sources: dict[str, str]) -> tuple[Pattern, ...]:
    """Compiles the `patterns` param. Raises ValueError for a bad one."""
    patterns = []
    # Params arrive in no fixed order, and the order decides between two patterns that match the same text.
    for name, source in sorted(sources.items()):
        try:
            patterns.append(Pattern(name, source))
        except ValueError as error:
            raise ValueError(f"patterns.{name} cannot be used: {error}") from error
    return tuple(patterns)
