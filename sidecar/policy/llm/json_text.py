"""Parses JSON into nodes that know where they stand, so that one can be replaced and all else kept.

A guardrail must see whatever any parser behind it could see. So this one keeps repeated keys, has no limit
on depth, leaves numbers as text, and accepts NaN, control characters and lone surrogates.
"""

import json
import re
import sys
from collections.abc import Iterable

# A span of some text, and what to put there.
Edit = tuple[int, int, str]

_SPACE = r"[ \t\r\n]*"
# A possessive repeat spares `re` a record of each escape to backtrack to. It is sound from Python 3.11.5.
_POSSESSIVE = "+" if sys.version_info >= (3, 11, 5) else ""
_STRING = rf'"[^"\\]*(?:\\.[^"\\]*)*{_POSSESSIVE}"'
_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?"
# One match takes a whole member, with its key and its comma, since each match costs about a microsecond.
_MEMBER = re.compile(
    rf"(?:({_STRING}){_SPACE}:{_SPACE})?"
    rf"(?:(?:({_STRING})|({_NUMBER})|(true|false|null|NaN|-?Infinity)){_SPACE}(?:,|(?=[}}\]])|\Z)"
    rf"|(\{{)|(\[)|([}}\]]){_SPACE},?){_SPACE}",
    re.DOTALL,
)
# A node's kind is the number of its group in _MEMBER.
STRING, NUMBER, LITERAL, OBJECT, ARRAY, _CLOSE = range(2, 8)
_LEADING_SPACE = re.compile(r"[\ufeff \t\r\n]*")
_SURROGATE = re.compile("[\ud800-\udfff]")
_decode_string = json.JSONDecoder(strict=False).raw_decode
_encode_string = json.JSONEncoder(ensure_ascii=False).encode
# All scalars share this list, since one for each would give the garbage collector much more to walk.
_NO_CHILDREN: "list[Node]" = []


class Node:
    """A value at `start:end` of the source. `text` is a decoded string, or another scalar as written."""

    __slots__ = ("_members", "children", "end", "key", "key_span", "kind", "start", "text")

    def __init__(
        self, kind: int, start: int, end: int, text: str, key: str, key_span: tuple[int, int]
    ) -> None:
        self.kind, self.start, self.end, self.text = kind, start, end, text
        self.key, self.key_span = key, key_span
        self.children: list[Node] = [] if kind >= OBJECT else _NO_CHILDREN
        self._members: dict[str, Node] | None = None

    def get(self, key: str) -> "Node | None":
        """Return the last member with this key, as most parsers would."""
        if self._members is None:
            self._members = {child.key: child for child in self.children}
        return self._members.get(key)

    def text_of(self, key: str) -> str:
        """Return the text of a scalar member, or "" if it is absent or null."""
        child = self.get(key)
        return "" if child is None or (child.kind == LITERAL and child.text == "null") else child.text


def parse(source: str, unwanted: re.Pattern[str] | None = None) -> tuple[list[Node], int]:
    """Return the whole values with which `source` starts, and the index of what is left after them.

    Only objects come in series, so reading stops once a series has any other value. After a number in an
    array, the items that `unwanted` matches, each with its comma and the space after it, get no nodes.
    """
    roots: list[Node] = []
    open_nodes: list[Node] = []
    next_member, length = _MEMBER.match, len(source)
    siblings, in_object = roots, False
    leading = _LEADING_SPACE.match(source)
    position, parsed = leading.end() if leading else 0, 0
    try:
        while position < length and (match := next_member(source, position)):
            position, kind, key = match.end(), match.lastindex or 0, match[1]
            start, end = match.span(kind)
            if kind == _CLOSE:
                if key or not open_nodes or in_object != (source[start] == "}"):
                    break
                open_nodes.pop().end = end
                siblings = open_nodes[-1].children if open_nodes else roots
                in_object = bool(open_nodes) and open_nodes[-1].kind == OBJECT
            else:
                if (key is None) == in_object:
                    break
                text = source[start:end]
                if kind == STRING:
                    text = _decode_string(text)[0] if "\\" in text else text[1:-1]
                key = "" if key is None else _decode_string(key)[0] if "\\" in key else key[1:-1]
                node = Node(kind, start, end, text, key, match.span(1))
                siblings.append(node)
                if kind >= OBJECT:
                    open_nodes.append(node)
                    siblings, in_object = node.children, kind == OBJECT
                elif unwanted and kind == NUMBER and open_nodes and not in_object:
                    position = run.end() if (run := unwanted.match(source, position)) else position
            if not open_nodes:
                parsed = position
                if len(roots) > 1 and not roots[0].kind == roots[-1].kind == OBJECT:
                    break
    except json.JSONDecodeError:
        pass  # A string has an escape that JSON lacks, so the value that holds it is not whole.
    return roots[:-1] if open_nodes else roots, parsed


def quote(text: str) -> str:
    """Return `text` as a JSON string that any Unicode encoding can carry."""
    quoted = _encode_string(text)
    return quoted if quoted.isascii() else _SURROGATE.sub(lambda lone: f"\\u{ord(lone[0]):04x}", quoted)


def splice(source: str, edits: Iterable[Edit]) -> str:
    """Apply edits that are in order and do not overlap."""
    parts: list[str] = []
    position = 0
    for start, end, replacement in edits:
        parts += (source[position:start], replacement)
        position = end
    return "".join(parts) + source[position:]
