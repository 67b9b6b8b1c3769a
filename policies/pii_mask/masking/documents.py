"""Masks the pieces of a whole JSON document, which may be a body or one event."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, chain, groupby
from operator import itemgetter

from sidecar.policy.llm.body import Body, Piece
from sidecar.policy.llm.charsets import UnreadableError
from sidecar.policy.llm.escapes import unescape
from sidecar.policy.llm.formats import read
from sidecar.policy.llm.json_text import ARRAY, OBJECT, STRING, Edit, Node, quote, splice
from sidecar.policy.llm.tables import Table, layout_of

from ..finding.detectors import Detector
from .nesting import IN_STRING, JSON, PROSE, is_prose
from .text import Cursor, TextMasker

# Each of these spells the text out again, token by token. `context` is Ollama's, and `token_ids` is vLLM's.
_TOKEN_LISTS = ("logprobs", "logprobsResult", "prompt_logprobs", "token_ids", "prompt_token_ids", "context")
_HAS_TOKEN_LIST = re.compile(rf'"(?:{"|".join(_TOKEN_LISTS)})"\s*:\s*(?:\{{|\[\s*[^\]\s])')
_TOOL_INPUTS = ("input", "args")
# The detectors take a key such as "ssn" as a cue, and need about this much of the source before a value.
_KEY_CHARACTERS = 48
# In "phones": [...] and "phone": {"number": ...}, a value's own key is absent or says nothing of it.
_KEY_END = '(?:_?[Nn]umber)?s?"'
_OUTER_KEY = re.compile(f"([Pp]hone|ssn|Ssn|SSN){_KEY_END}")
# A search for one literal is several times quicker, and a whole body's holds the GIL.
_OUTER_KEY_SIGNS = [re.compile(literal + _KEY_END) for literal in ("hone", "sn", "SSN")]
_HEADING = re.compile(
    r"(?i)(?<![a-z])(phone|telephone|tel|mobile|fax|ssn)(?:[\W\d_]|\([a-z]+\)|value|number)*\Z"
)
# A text is worth trying as a table if it has one of these near its start, before the end of a cell.
_COLUMN = re.compile(r"(?:phone|tel|mobile|fax|ssn|security|card)[\w ().-]{0,20}\"?[,;|\t\r\n]")
_HEADINGS_CHARACTERS = 400
_VAGUE_KEYS = ("", "number", "value", "home", "work", "primary")
# This is longer than any gap inside a number, so the digits of two pieces never pass for one list.
_BETWEEN = '", "'
# No built-in kind of value fits in six digits or in a small decimal, even after a cue.
_HARMLESS = r"(?:-?(?:[1-9]?[0-9]\.[0-9]+|[1-9][0-9]{0,5}|0)[ \t\r\n]*,[ \t\r\n]*)"
# These items of an array need not be read. The last eight of a run are, as the context of what follows.
_HARMLESS_NUMBERS = re.compile(rf"{_HARMLESS}{{1,1000}}(?={_HARMLESS}{{8}})")
# Thinking that may be signed is an object with one of these types, or under one of these keys.
_THINKING_TYPES = ("thinking", "reasoning", "response.reasoning", "thought")
_THINKING_KEYS = ("reasoningContent", "reasoning_details")
_NO_THINKING = (*_TOOL_INPUTS, "arguments", "tools", "result", "params")
# Thinking is never parsed, so it is taken for prose even if it starts like JSON.
IN_THINKING = Cursor(nesting=JSON + PROSE)

# A piece, its source and its new source.
_Masked = tuple[Piece, str, str]


class Spans:
    """Stretches of a body's source that do not overlap."""

    def __init__(self, spans: Iterable[tuple[int, int]]) -> None:
        self._bounds = sorted(bound for span in spans for bound in span)

    def __contains__(self, position: int) -> bool:
        return bisect_right(self._bounds, position) % 2 == 1


class DocumentMasker:
    """`thinking` masks a model's thinking. `revise` has the last word on each piece's new source."""

    def __init__(
        self,
        text: TextMasker,
        thinking: TextMasker | None = None,
        revise: Callable[[Body, dict[Piece, str]], dict[Piece, str]] | None = None,
    ) -> None:
        self.text, self.thinking, self._revise = text, thinking, revise
        # If a pattern may match only at a text's start or end, no texts are joined.
        self._is_anchored = text.detector is not None and text.detector.is_anchored

    def edits(self, body: Body, pieces: Sequence[Piece]) -> list[Edit]:
        if body.parts:
            return [
                (offset + start, offset + end, new)
                for offset, part in body.parts
                for start, end, new in self.edits(part, part.pieces)
            ]
        cues = _outer_keys(body)
        thoughts: list[_Masked] = []
        if self.thinking and (spans := thinking_in(body)):
            sources = ((each, source_of(body, each)) for each in pieces if each.start in spans)
            thoughts = [(each, old, self.thinking.feed(IN_THINKING, old, True)[0]) for each, old in sources]
            pieces = [piece for piece in pieces if piece.start not in spans]
        masked = (
            each
            for table, run in groupby(pieces, _table_in)
            for each in (self._mask_table(next(run), table) if table else self._mask(body, list(run), cues))
        )
        changed = {piece: new for piece, old, new in chain(masked, thoughts) if new != old}
        if self._revise and changed:
            changed = self._revise(body, changed)
        return [edit_of(body, piece, new) for piece, new in changed.items()]

    def _mask(self, body: Body, pieces: Sequence[Piece], cues: dict[int, str]) -> Iterator[_Masked]:
        if self._is_anchored or len(pieces) < 2:
            return (self._mask_alone(body, piece, cues) for piece in pieces)
        return self._mask_together(body, pieces, cues)

    def _mask_table(self, piece: Piece, table: Table) -> Iterator[_Masked]:
        cells = self._mask(table, table.pieces, {})
        if edits := [table.edit(cell, new) for cell, old, new in cells if new != old]:
            text = splice(table.source, edits)
            yield piece, "", quote(text)[1:-1] if piece.form == "string" else text

    def _mask_alone(self, body: Body, piece: Piece, cues: dict[int, str]) -> _Masked:
        old, cursor = source_of(body, piece), Cursor()
        cue = cues.get(piece.start) or _key_before(body, piece)
        if piece.form == "number":
            cursor = Cursor(cue or "[", "", JSON)
        elif piece.form == "field":
            cursor = Cursor("" if self._is_anchored else cue)
        elif piece.form in ("string", "key"):
            cursor = Cursor("" if self._is_anchored else cue, "", IN_STRING)
        return piece, old, self.text.feed(cursor, old, is_last=True)[0]

    def _mask_together(self, body: Body, pieces: Sequence[Piece], cues: dict[int, str]) -> Iterator[_Masked]:
        """One search through all the pieces costs far less than a search in each.

        Most pieces hold nothing. Of the others, only those that this search cannot settle are searched again.
        """
        parts: list[str] = []
        for piece in pieces:
            # The keys of a known shape are not pieces, but they can still be cues.
            cue = cues.get(piece.start) or (
                _key_before(body, piece) if body.is_known or not body.roots else ""
            )
            parts += (cue, unescape(source_of(body, piece)), '": "' if piece.form == "key" else _BETWEEN)
        text, bounds = "".join(parts), list(accumulate(map(len, parts)))
        starts, ends = bounds[::3], bounds[1::3]
        touching = (
            (index, found)
            for found in self.text.find(text)
            for index in range(bisect_right(ends, found.start), bisect_left(starts, found.end))
        )
        for index, group in groupby(touching, itemgetter(0)):
            piece, start, end = pieces[index], starts[index], ends[index]
            old, values = source_of(body, piece), [found for _, found in group]
            is_inside = start <= values[0].start and values[-1].end <= end
            if is_inside and piece.form in ("string", "key", "field") and is_prose(old):
                yield piece, old, self.text.replace(text, start, end, values)
            else:
                yield self._mask_alone(body, piece, cues)


def read_body(data: bytes, detector: Detector | None, is_request: bool, content_type: str = "") -> Body:
    reads_every_number = detector is not None and detector.has_patterns
    body = read(data, is_request, content_type, unwanted=None if reads_every_number else _HARMLESS_NUMBERS)
    if body.unreadable:
        raise UnreadableError(body.unreadable)
    return body


def source_of(body: Body, piece: Piece) -> str:
    """Return a piece as it is written, without its quotes."""
    if piece.form not in ("string", "key"):
        return piece.text
    source = body.source[piece.start + 1 : piece.end - 1]
    # A backslash that is written as a code would hide the escape that it starts one level down.
    return quote(piece.text)[1:-1] if "\\u005" in source else source


def edit_of(body: Body, piece: Piece, source: str) -> Edit:
    if piece.form in ("base64", "field"):
        return body.edit(piece, source)
    return piece.start, piece.end, f'"{source}"' if piece.form in ("string", "key") else source


def token_lists(body: Body) -> list[Node]:
    """Return the members of an LLM's response that would give a masked value away."""
    found: list[Node] = []
    unread = list(body.roots) if body.is_known and _HAS_TOKEN_LIST.search(body.source) else []
    while unread:
        parent = unread.pop()
        for node in parent.children:
            if node.kind < OBJECT or node.key in _TOOL_INPUTS:
                continue
            is_list = node.key in _TOKEN_LISTS and (node.key != "context" or parent.get("done"))
            (found if is_list else unread).append(node)
    return found


def thinking_in(body: Body) -> Spans | None:
    """Return where an LLM's response has thinking that its provider may sign, if it has any."""
    has_sign = body.is_known and any(f'"{sign}' in body.source for sign in _THINKING_TYPES)
    spans, unread = [], list(body.roots) if has_sign else []
    while unread:
        node = unread.pop()
        is_typed = node.text_of("type").startswith(_THINKING_TYPES) or node.text_of("thought") == "true"
        if is_typed or node.key in _THINKING_KEYS:
            spans.append((node.start, node.end))
        else:
            unread += [each for each in node.children if each.kind >= OBJECT and each.key not in _NO_THINKING]
    return Spans(spans) if spans else None


def emptied(node: Node) -> Edit:
    return node.start, node.end, "[]" if node.kind == ARRAY else "null"


def overlay(edits: list[Edit], wider: list[Edit]) -> list[Edit]:
    """Return the `wider` edits, and those of `edits` that lie outside them."""
    merged: list[Edit] = []
    for edit in sorted(wider + edits, key=lambda edit: (edit[0], -edit[1])):
        if not merged or edit[0] >= merged[-1][1]:
            merged.append(edit)
    return merged


def _table_in(piece: Piece) -> Table | None:
    """A table may be attached to a prompt, pasted into it, or be what a tool has read."""
    start = piece.text[:_HEADINGS_CHARACTERS]
    if "\n" not in start or piece.form not in ("string", "base64") or not _COLUMN.search(start.lower()):
        return None
    layout = None if start.lstrip().startswith(("{", "[")) else layout_of(piece.text, is_declared=False)
    return layout and Table(piece.text, False, ("utf-8", "surrogateescape"), "", layout)


def _key_before(body: Body, piece: Piece) -> str:
    if piece.form == "field":
        # A field's name or a column's heading is a cue, as a key is. A shorter text needs none.
        return (
            _heading_cue(str(piece.path[0])[:_KEY_CHARACTERS]) if piece.path and len(piece.text) > 6 else ""
        )
    end = piece.start + (piece.form == "string")
    before = body.source[max(0, end - _KEY_CHARACTERS) : end]
    return before if piece.form != "key" and before.rstrip('" \t\r\n').endswith(":") else ""


@lru_cache(maxsize=256)
def _heading_cue(heading: str) -> str:
    """People write more in a heading than in a key, as in "Phone 1 - Value" or "Mobile (work)"."""
    named = _HEADING.search(heading)
    return f'"{named[1] if named else heading}": "'


def _outer_keys(body: Body) -> dict[int, str]:
    """Return a cue, by the value's start, for each value that a key further out calls a phone or an SSN."""
    cues: dict[int, str] = {}
    may_have_one = body.roots and any(sign.search(body.source) for sign in _OUTER_KEY_SIGNS)
    unread = [(root, "") for root in body.roots] if may_have_one else []
    while unread:
        parent, outer_cue = unread.pop()
        for node in parent.children:
            cue = outer_cue if node.key in _VAGUE_KEYS else ""
            if node.kind >= OBJECT:
                named = _OUTER_KEY.search(f'{node.key}"')
                unread.append((node, f'"{named[1]}": ' if named else cue))
            elif cue:
                cues[node.start] = cue + '"' * (node.kind == STRING)
    return cues
