"""Replaces the values in one text, whole or as it arrives.

It works on the text's source, escapes and all, and changes only the span of a value. The detectors see the
decoded text. `nesting` says what may be written at a span without breaking the JSON around it.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from sidecar.policy.llm.escapes import Unescaped, unescape, unfinished_escape
from sidecar.policy.llm.json_text import parse, quote

from ..finding.detectors import CONTEXT_CHARACTERS, Detector, Found, context_before
from .nesting import BLANK, JSON, PROSE, advance, stretches
from .placeholders import ADDRESS, NUMBER, NUMBER_KIND, placeholders_in, unfinished_from

# The kind of a span that is a placeholder. No pattern can have this name.
_RESTORE = ""
_BEFORE_NUMBER = re.compile(r'(?:"\s*:|[\[,]|\A)\s*(-?[0-9.]*(?:[eE][+-]?)?)\Z')
_NUMBERS = re.compile(r"(?:[\s,:\[\]{}]|[+-]?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?(?![0-9.+-]))+")
# No built-in kind of value fits in one short word, and that is all that most events of prose release.
_ONE_WORD = re.compile(r"[ ,.(\n]{0,3}[A-Za-z']{0,15}[ ,.!?)\n]{0,3}")
_DIGIT = re.compile(r"(\\+u[0-9a-fA-F]{4})|[0-9]")


class Cursor(NamedTuple):
    """A place in a text: the decoded end of what has been released, the source held back, and the nesting."""

    context: str = ""
    held: str = ""
    nesting: str = BLANK


class Issues(Protocol):
    def issue(self, kind: str, value: str) -> str | None: ...


class TextMasker:
    """Masks values, or swaps them for an `issuer`'s placeholders. With a `table` it also swaps back.

    A value for which `spares` is true stays as it is.
    """

    def __init__(
        self,
        detector: Detector | None,
        mask: str,
        issuer: Issues | None = None,
        table: dict[str, str] | None = None,
        spares: Callable[[str], bool] | None = None,
    ) -> None:
        self._spares = spares
        self._has_numbers = any(name.isdigit() for name in table or ())
        self.detector, self.mask, self._issuer, self._table = detector, mask, issuer, table
        self.has_patterns = detector is not None and detector.has_patterns
        self._finds_words = detector is not None and detector.finds_words

    def feed(self, cursor: Cursor, more: str, is_last: bool) -> tuple[str, Cursor]:
        """Return the source that can be released, and the new cursor."""
        source, start = cursor.held + more, len(cursor.context)
        view = Unescaped(source)
        if is_last:
            text = cursor.context + view.text
            cut = len(text)
        else:
            text = cursor.context + view.text[: view.from_source(unfinished_escape(source))]
            cut = self.undecided_from(text, start)
        parts: list[str] = []
        nesting, position = cursor.nesting, 0
        is_clean = cut <= start or (not self._finds_words and _ONE_WORD.fullmatch(text, start, cut))
        for found in () if is_clean else self.find(text, start, cut):
            if found.end > cut:
                cut = min(cut, found.start)
                break
            low, high = view.to_source(found.start - start), view.to_source(found.end - start)
            nesting = advance(nesting, source[position:low])
            parts += (source[position:low], self._replacement(found, text, source[low:high], nesting))
            nesting, position = advance(nesting, source[low:high]), high
        end = view.to_source(cut - start)
        parts.append(source[position:end])
        return "".join(parts), Cursor(context_before(text, cut), source[end:], advance(nesting, parts[-1]))

    def replace(self, text: str, start: int, end: int, values: Iterable[Found]) -> str:
        """Return `text[start:end]`, the whole of a string that `is_prose`, with these values replaced."""
        parts: list[str] = []
        for found in values:
            source = text[found.start : found.end]
            parts += (text[start : found.start], self._replacement(found, text, source, JSON + PROSE))
            start = found.end
        return "".join(parts) + text[start:end]

    def undecided_from(self, text: str, start: int) -> int:
        cut = self.detector.undecided_from(text, start) if self.detector else len(text)
        return cut if self._table is None else min(cut, unfinished_from(text, start, self._has_numbers))

    def find(self, text: str, start: int = 0, stop: int | None = None) -> Iterable[Found]:
        """Return the spans to replace, in order."""
        values = self.detector.find(text, start, stop) if self.detector else iter(())
        values = (each for each in values if not self._is_spared(text[each.start : each.end]))
        if not self._table:
            return values
        known = (each for each in placeholders_in(text, start) if each[0] in self._table)
        return _around([Found(*each.span(), _RESTORE) for each in known], values)

    def _is_spared(self, value: str) -> bool:
        # The placeholder of an earlier request can look like a value.
        if ADDRESS.fullmatch(value) or NUMBER.fullmatch(value):
            return True
        return self._spares is not None and self._spares(value)

    def _replacement(self, found: Found, text: str, source: str, nesting: str) -> str:
        value, depth = text[found.start : found.end], len(nesting) - 1
        if self._table and found.kind == _RESTORE:
            return _escaped(self._table[value], depth)
        parts = list(stretches(nesting, source)) if '"' in source or "\\" in source else []
        before = None
        if nesting[-1] == JSON and _NUMBERS.fullmatch(value):
            before = _BEFORE_NUMBER.search(text[max(0, found.start - CONTEXT_CHARACTERS) : found.start])
        if self._issuer and len(parts) <= 1:
            is_whole = (
                before
                and not before[1]
                and value.isdigit()
                and text[found.end : found.end + 1] not in (*".eE0123456789",)
            )
            kind = NUMBER_KIND if before else found.kind
            if (is_whole or not before) and (name := self._issuer.issue(kind, _decoded(source, depth))):
                return name
        if before:
            return self._masked_digits(source)
        if len(parts) <= 1:
            return self._masked(source)
        return "".join(
            part.source
            if part.is_quote
            else self._masked_digits(part.source)
            if part.nesting[-1] == JSON
            else self._masked(part.source)
            for part in parts
        )

    def _masked(self, source: str) -> str:
        return self.mask * len(source.encode(errors="replace"))

    def _masked_digits(self, source: str) -> str:
        """A JSON number stays a number, so that a typed client can still read it."""
        digit = self.mask if self.mask in "123456789" else "9"
        return _DIGIT.sub(lambda match: match[1] or digit, source)


def _around(placeholders: list[Found], values: Iterable[Found]) -> Iterator[Found]:
    """Merge the two in order. Where they overlap, the value gives way."""
    placeholders.reverse()
    position = 0
    for start, end, kind in values:
        while placeholders and placeholders[-1].start < end:
            placeholder = placeholders.pop()
            if max(start, position) < placeholder.start:
                yield Found(max(start, position), placeholder.start, kind)
            yield placeholder
            position = placeholder.end
        if max(start, position) < end:
            yield Found(max(start, position), end, kind)
    yield from reversed(placeholders)


def _escaped(text: str, depth: int) -> str:
    for _ in range(depth):
        text = quote(text)[1:-1]
    return text


def _decoded(source: str, depth: int) -> str:
    """Decode exactly `depth` levels, which keeps a backslash that is part of the value."""
    for _ in range(depth if "\\" in source else 0):
        strings = parse(f'"{source}"')[0]
        source = strings[0].text if strings else unescape(source)
    return source
