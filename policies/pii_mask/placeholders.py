"""The placeholders that stand for values in one request, and the way back for its response."""

import json
import re
import secrets
from functools import cached_property

from sidecar.policy.llm.body import Body
from sidecar.policy.llm.json_text import ARRAY, LITERAL, Node
from sidecar.policy.llm.shapes import fold

PLACEHOLDER = re.compile(r"<[A-Z][A-Z0-9_]{0,38}_[0-9]{1,7}>")
UNFINISHED_PLACEHOLDER = re.compile(r"<(?:[A-Z][A-Z0-9_]{0,46})?\Z")
# The table travels with every call for the response, so it must stay small. This fits about 800 addresses.
MOST_TABLE_BYTES = 32 * 1024
# These folded keys and types of item bring in turns that the provider has kept, with their placeholders.
_STORED_KEYS = {
    *("previousresponseid", "previousinteractionid", "conversation", "conversationid", "cachedcontent"),
    *("assistantid", "threadid", "sessionid"),
}
_STORED_ITEMS = ("item_reference", "compaction")
# Consonants spell no word and cannot pass for a number. Two requests share a tag once in 64 million.
_TAG_LETTERS, _TAG_LENGTH = "BCDFGHJKLMNPQRSTVWXZ", 6


class Issuer:
    """Gives each value of a request a placeholder that means nothing else in its conversation."""

    def __init__(self, request: Body) -> None:
        self._taken = {name for piece in request.pieces for name in PLACEHOLDER.findall(piece.plain)}
        self._tag = ""
        if any(_recalls_turns(member) for root in request.roots for member in root.children):
            self._tag = "_" + "".join(secrets.choice(_TAG_LETTERS) for _ in range(_TAG_LENGTH))
        self._by_value: dict[str, str] = {}
        self._counts: dict[str, int] = {}
        self._bytes = 0

    def issue(self, kind: str, value: str) -> str | None:
        """Return the value's placeholder, or None if the table is full."""
        if value in self._by_value:
            return self._by_value[value]
        name = kind.upper() + self._tag
        size = len(json.dumps(value)) + len(name) + len('"<_1000>":,')
        if self._bytes + size > MOST_TABLE_BYTES:
            return None
        self._bytes += size
        while True:
            self._counts[name] = self._counts.get(name, 0) + 1
            if (placeholder := f"<{name}_{self._counts[name]}>") not in self._taken:
                self._by_value[value] = placeholder
                return placeholder

    def to_text(self) -> str:
        table = {placeholder: value for value, placeholder in self._by_value.items()}
        return json.dumps(table, separators=(",", ":")) if table else ""


def _recalls_turns(member: Node) -> bool:
    key = fold(member.key)
    if key == "input":
        # An item that has only an id is a reference too.
        return any(
            item.text_of("type") in _STORED_ITEMS
            or (item.get("id") and not item.text_of("type") and not item.get("role"))
            for item in member.children
        )
    if key == "context":  # Ollama's client sends the earlier turns back as token ids.
        return member.kind == ARRAY and bool(member.children)
    return key in _STORED_KEYS and member.kind != LITERAL and bool(member.text)


class Table:
    """What `Issuer.to_text` wrote. It is parsed only when a placeholder turns up, which few events have."""

    def __init__(self, text: str) -> None:
        self._text = text

    @cached_property
    def values(self) -> dict[str, str]:
        return dict(json.loads(self._text))
