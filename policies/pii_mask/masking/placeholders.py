"""The placeholders that stand for values in one request, and the way back for its response."""

import re
import secrets

from sidecar.policy.llm.body import Body
from sidecar.policy.llm.json_text import ARRAY, LITERAL, Node
from sidecar.policy.llm.shapes import fold

PLACEHOLDER = re.compile(r"<[A-Z][A-Z0-9_]{0,38}_[0-9]{1,7}>")
UNFINISHED_PLACEHOLDER = re.compile(r"<(?:[A-Z][A-Z0-9_]{0,46})?\Z")
# An abandoned exchange keeps its table until it expires, so the table has a bound. This size was chosen by
# hand, and fits about 7,000 addresses.
MOST_TABLE_CHARACTERS = 256 * 1024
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
        self.table: dict[str, str] = {}  # from each placeholder to its value
        self._by_value: dict[str, str] = {}
        self._counts: dict[str, int] = {}
        self._size = 0

    def issue(self, kind: str, value: str) -> str | None:
        """Return the value's placeholder, or None if the table is full."""
        if value in self._by_value:
            return self._by_value[value]
        name = kind.upper() + self._tag
        size = len(value) + len(name) + len("<_1000>")
        if self._size + size > MOST_TABLE_CHARACTERS:
            return None
        self._size += size
        while True:
            self._counts[name] = self._counts.get(name, 0) + 1
            if (placeholder := f"<{name}_{self._counts[name]}>") not in self._taken:
                self._by_value[value], self.table[placeholder] = placeholder, value
                return placeholder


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
