"""Finds personal data in text, whole or as it streams.

Whether a value begins at a position depends only on a bounded stretch of text around it. The leftmost value
wins, the longest if several begin together, and the search goes on from its end. So a stream can be cut at
any point that no value and no unfinished attempt spans, with the same result as the whole, in linear time.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from .accounts import CARD_RULES, IBAN_RULES, SSN_RULES
from .allowed import Allowed
from .emails import EMAIL_RULES
from .folding import MOST_INVISIBLE_IN_A_ROW, Folded
from .identifiers import is_identifier
from .links import SignedLinks, open_link_from
from .logins import LOOK_BACK as LOGIN_LOOK_BACK
from .machines import API_KEY_RULES, IP_RULES
from .names import NameFinder, passage_start
from .patterns import Pattern, read_patterns
from .phones import PHONE_RULES
from .rule import LOOK_BACK, Rule, Span

__all__ = [
    "CONTEXT_CHARACTERS",
    "DEFAULT_KINDS",
    "KINDS",
    "Allowed",
    "Detector",
    "Found",
    "Pattern",
    "context_before",
    "read_patterns",
]

# Of two kinds that match the very same text, the earlier one names it.
_RULES: dict[str, Sequence[Rule]] = {
    "email": EMAIL_RULES,
    "card": CARD_RULES,
    "ssn": SSN_RULES,
    "iban": IBAN_RULES,
    "ip": IP_RULES,
    "phone": PHONE_RULES,
    "api_key": API_KEY_RULES,
}
# Most of the rules are for these kinds, and most events of prose have no character that could begin one.
_NUMBER_KINDS = ("card", "ssn", "phone")
_NUMBER_START = re.compile(r"[0-9(+%]")
# Every value of the default kinds has one of these.
_SIGN = re.compile(r"[0-9@%]")
# A link with a value waits as a whole up to this length, and beyond it only from that value. So WSO2's
# engine, which holds what could release nothing, never holds more of an unbroken text than this.
_WHOLLY_HELD_LINK = 1000
DEFAULT_KINDS = ("email", "card", "phone", "ssn")
KINDS = (*DEFAULT_KINDS, "iban", "ip", "api_key")
# A stream keeps this much of the text that it has released, unmasked, as context for what follows.
CONTEXT_CHARACTERS = max((LOOK_BACK + 1) * (MOST_INVISIBLE_IN_A_ROW + 1), LOGIN_LOOK_BACK + 1)


class Found(NamedTuple):
    start: int
    end: int
    kind: str  # This is one of KINDS or NAME_KINDS, or the name of an operator's pattern.


def context_before(text: str, index: int) -> str:
    """What a stream must keep of the text that it has released up to `index`."""
    return text[max(0, min(index - CONTEXT_CHARACTERS, open_link_from(text, index))) : index]


class Detector:
    """Finds the given kinds, patterns and names. In both methods, the text before `start` is only context."""

    def __init__(
        self,
        kinds: Collection[str],
        patterns: Sequence[Pattern] = (),
        allowed: Allowed | None = None,
        names: NameFinder | None = None,
    ) -> None:
        self._allowed, self._names = allowed or Allowed(), names
        self.finds_words = bool(patterns or names)
        self.has_patterns = bool(patterns)
        self._pattern_names = {pattern.name for pattern in patterns}
        self._needs_no_sign = bool(patterns) or not set(kinds) <= {*DEFAULT_KINDS}
        self.is_anchored = any(pattern.is_anchored for pattern in patterns)
        self._rules: list[tuple[str, Rule | Pattern]] = [
            *((kind, rule) for kind, rules in _RULES.items() if kind in kinds for rule in rules),
            *((pattern.name, pattern) for pattern in patterns),
        ]
        self._rules_without_numbers = [
            (kind, rule)
            for kind, rule in self._rules
            if isinstance(rule, Pattern) or kind not in _NUMBER_KINDS
        ]

    def find(self, text: str, start: int = 0, stop: int | None = None) -> Iterator[Found]:
        """Yields the values in order, without overlaps, taking the text to be complete.

        A stream passes its undecided index as `stop`, which spares the model the unfinished passage.
        """
        values = self._find(text, Folded(text), start)
        if self._names:
            values = _beside(list(values), map(Found._make, self._names.find(text, start, stop)))
        links = SignedLinks(text) if "://" in text else None
        for found in values:
            low, high, kind = found
            is_harmless = kind not in self._pattern_names and (
                (links and links.cover(low))
                or (kind in _NUMBER_KINDS and is_identifier(kind, text, low, high))
            )
            if not is_harmless and not self._allowed.has(kind, text[low:high]):
                yield found

    def undecided_from(self, text: str, start: int = 0) -> int:
        """The index from which more text could change the result. It is never inside a value.

        The values before it are those that `find` gives for all of `text`, not for `text` cut at the index.
        """
        folded = Folded(text)
        folded_start = folded.from_original(start)
        index = len(text)
        for _, rule in self._rules_for(folded.text, folded_start):
            if isinstance(rule, Pattern):
                index = min(index, rule.unfinished_from(text, start))
            else:
                index = min(index, folded.to_original(rule.unfinished_from(folded.text, folded_start)))
        # A value in a link waits for the link's end, since the signature may come last.
        link = open_link_from(text, len(text))
        if self._names:
            index = passage_start(text, start, min(index, link))
        # Most events of prose can hold no value, and are spared the search.
        may_hold_value = self._needs_no_sign or _SIGN.search(folded.text, folded_start)
        if may_hold_value and start < index and min(index, link) < len(text):
            for found in self._find(text, folded, start):
                if found.end > min(index, link):
                    is_short = len(text) - link <= _WHOLLY_HELD_LINK
                    return min(index, found.start, max(start, link) if is_short else index)
        return index

    def _rules_for(self, folded: str, start: int) -> list[tuple[str, Rule | Pattern]]:
        return self._rules if _NUMBER_START.search(folded, start) else self._rules_without_numbers

    def _find(self, text: str, folded: Folded, start: int) -> Iterator[Found]:
        def search(rule: Rule | Pattern, index: int) -> Span | None:
            if isinstance(rule, Pattern):
                return rule.search(text, index)
            if folded.keeps_positions:
                return rule.search(folded.text, index)
            span = rule.search(folded.text, folded.from_original(index))
            return span and (folded.to_original(span[0]), folded.to_original(span[1] - 1) + 1)

        # Each rule's next value is kept until the search passes it, so no rule reads the text twice.
        rules = self._rules_for(folded.text, folded.from_original(start))
        upcoming = [(span, kind, rule) for kind, rule in rules if (span := search(rule, start))]
        while len(upcoming) > 1:
            (start, end), kind, _ = min(upcoming, key=lambda entry: (entry[0][0], -entry[0][1]))
            yield Found(start, end, kind)
            upcoming = [
                (following, kind, rule)
                for span, kind, rule in upcoming
                if (following := span if span[0] >= end else search(rule, end))
            ]
        for span, kind, rule in upcoming:
            while span:
                yield Found(*span, kind)
                span = search(rule, span[1])


def _beside(values: list[Found], names: Iterator[Found]) -> Iterator[Found]:
    """Merges the two in order. A name that touches another value, as in an address, gives way to it."""
    values.reverse()
    for name in names:
        while values and values[-1].end <= name.start:
            yield values.pop()
        if not values or name.end <= values[-1].start:
            yield name
    yield from reversed(values)
