"""The placeholders that stand for values in one request, and the way back for its response.

A placeholder is *numbered*, as in <EMAIL_1>, if the request holds its whole conversation. Otherwise it is
*keyed*, as in <EMAIL_KQZTRWBCDF_1>: its tag is a keyed hash of the value, and means the same in any request.
Where a schema could refuse that form, a number stands for a number and an address for an address.
"""

import hashlib
import re
from collections.abc import Callable
from itertools import islice

PLACEHOLDER = re.compile(r"<[A-Z][A-Z0-9_]{0,42}_[0-9]{1,7}>")
_UNFINISHED = re.compile(r"<(?:[A-Z][A-Z0-9_]{0,50})?\Z")
# A double holds 15 digits exactly. A numbered one starts with 990, and a keyed one with 991.
NUMBER = re.compile(r"99(?<![0-9]99)[01][0-9]{12}(?![0-9])")
_NUMBER_DIGITS = 15
_UNFINISHED_NUMBER = re.compile(r"(?<![0-9])9(?:9(?:[01][0-9]{0,12})?)?\Z")
_DOMAIN = "@masked.example"
ADDRESS = re.compile(rf"[b-z]{{10}}{re.escape(_DOMAIN)}")
# See `conversation.thinking`.
MARK = re.compile(r"<([A-Z0-9_]+)=([^<>]+)>")
# An abandoned exchange keeps its table until it expires, so the table has a bound. This is more than a model
# reads in one call, and fits about 100,000 addresses.
MOST_TABLE_CHARACTERS = 4 * 1024 * 1024
# Consonants spell no word and cannot pass for a number. Two values share a tag once in 10^13.
_TAG_LETTERS, _TAG_LENGTH = "BCDFGHJKLMNPQRSTVWXZ", 10
# This is the kind of any value that is a JSON number. No pattern can have this name.
NUMBER_KIND = "#"


def placeholders_in(text: str, start: int = 0) -> list[re.Match[str]]:
    """Return all that has the form of a placeholder or a mark, in order and without overlaps."""
    forms = [PLACEHOLDER, MARK] if "<" in text else []
    forms += [NUMBER] * ("99" in text) + [ADDRESS] * (_DOMAIN in text)
    found: list[re.Match[str]] = []
    for each in sorted((each for form in forms for each in form.finditer(text, start)), key=re.Match.start):
        if not found or each.start() >= found[-1].end():
            found.append(each)
    return found


def unfinished_from(text: str, start: int, has_numbers: bool) -> int:
    """Return the index from which the end of a text could be the start of a placeholder."""
    found = _UNFINISHED.match(text, max(start, text.rfind("<")))
    if has_numbers and not found:
        found = _UNFINISHED_NUMBER.search(text, max(start, len(text) - _NUMBER_DIGITS))
    return found.start() if found else len(text)


class Issuer:
    """Gives each value of a request a placeholder that means nothing else in its conversation."""

    def __init__(
        self, digest: Callable[..., bytes] | None = None, needs_address: Callable[[str], bool] | None = None
    ) -> None:
        """With a `digest`, the placeholders are keyed."""
        self._digest, self._needs_address = digest, needs_address
        self.table: dict[str, str] = {}  # from each placeholder to its value
        self.numbered: dict[str, str] = {}  # the part of it that was issued by number, in that order
        self._by_value: dict[tuple[str, bool], str] = {}
        self._taken: set[str] = set()
        self._counts: dict[str, int] = {}
        self._size = 0

    def issue(self, kind: str, value: str) -> str | None:
        """Return the value's placeholder, or None if the table is full."""
        is_number = kind == NUMBER_KIND
        placeholder = self._by_value.get((value, is_number))
        if placeholder is None:
            if self._size + len(value) > MOST_TABLE_CHARACTERS:
                return None
            placeholder = self._keyed(kind, value, self._digest) if self._digest else self._next(kind)
            self._add(placeholder, value)
        if not self._digest:
            self.numbered[placeholder] = value
        return placeholder

    def pin(self, name: str, value: str) -> str | None:
        """Keep what a placeholder meant in an earlier turn. Return it, or None if `name` is not one's."""
        placeholder = name if NUMBER.fullmatch(name) else f"<{name}>"
        if placeholder != name and not PLACEHOLDER.fullmatch(placeholder):
            return None
        if placeholder not in self._taken and self._size + len(value) <= MOST_TABLE_CHARACTERS:
            self._add(placeholder, value)
        elif self.table.get(placeholder, value) != value:
            # Two histories were joined. It has meant two values, so it is restored to neither.
            self._by_value.pop((self.table.pop(placeholder), placeholder == name), None)
        self._taken.add(placeholder)
        return placeholder

    def avoid(self, written: str) -> str | None:
        """Take note of a placeholder that a client or a model wrote.

        If it already stands for a value, return another to stand for this text. Numbering the value anew
        would change the turns before.
        """
        if written in self.numbered:
            return self.issue(NUMBER_KIND if written.isdigit() else "literal", written)
        self._taken.add(written)
        return None

    def fingerprint(self, count: int) -> str:
        """Return a hash of what the first `count` numbered placeholders stand for."""
        return hashlib.sha256(ascii(list(islice(self.numbered.items(), count))).encode()).hexdigest()

    def _add(self, placeholder: str, value: str) -> None:
        self._size += len(placeholder) + len(value)
        self._by_value[value, placeholder.isdigit()], self.table[placeholder] = placeholder, value
        self._taken.add(placeholder)

    def _next(self, kind: str) -> str:
        name = kind.upper()
        while True:
            count = self._counts[name] = self._counts.get(name, 0) + 1
            placeholder = f"990{count:012}" if kind == NUMBER_KIND else f"<{name}_{count}>"
            if placeholder not in self._taken:
                return placeholder

    def _keyed(self, kind: str, value: str, digest: Callable[..., bytes]) -> str:
        if kind == NUMBER_KIND:
            return f"991{int.from_bytes(digest('tag', value), 'big') % 10**12:012}"
        if kind == "email" and self._needs_address and self._needs_address(value):
            return address_for(value, digest)
        return f"<{kind.upper()}_{_tag(value, digest)}_1>"


def address_for(value: str, digest: Callable[..., bytes]) -> str:
    return _tag(value, digest).lower() + _DOMAIN


def _tag(value: str, digest: Callable[..., bytes]) -> str:
    number, base = int.from_bytes(digest("tag", value), "big"), len(_TAG_LETTERS)
    return "".join(_TAG_LETTERS[number // base**place % base] for place in range(_TAG_LENGTH))
