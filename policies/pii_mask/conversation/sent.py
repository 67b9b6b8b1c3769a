"""Tells whether a value in a response is one that the client sent, which it therefore need not be denied."""

import re
from collections.abc import Iterable

from sidecar.policy.lazy import lazy
from sidecar.policy.llm.body import Body
from sidecar.policy.llm.escapes import unescape

from ..finding.detectors import Detector
from ..masking.placeholders import MOST_TABLE_CHARACTERS

# Each search reads the whole request, so their number has a bound. Chosen by hand.
_MOST_SEARCHES = 200
_SEPARATORS = re.compile(r"[\s().+-]")


class Sent:
    def __init__(self, body: Body, detector: Detector, values: Iterable[str] | None = None) -> None:
        """Without `values`, the request is searched for them once a response has any. Most have none."""
        # An abandoned exchange keeps this until it expires. The latest turns come last.
        self._source = '", "'.join([piece.text for piece in body.pieces])[-MOST_TABLE_CHARACTERS:]
        self._detector, self._values = detector, values
        self._searched: dict[str, bool] = {}

    def __contains__(self, value: object) -> bool:
        assert isinstance(value, str)
        if _plain(value) in self._plain_values:
            return True
        # A number that is bare in the request can be a value in the response, after a word such as "phone".
        if value not in self._searched and len(self._searched) < _MOST_SEARCHES:
            literal = re.escape(value)
            whole = rf"{literal}(?<![\w.+-]{literal})(?![\w@]|[.-]\w)"
            self._searched[value] = value in self._text and re.search(whole, self._text) is not None
        return self._searched.get(value, False)

    @lazy
    def values(self) -> list[str]:
        if self._values is not None:
            return list(self._values)
        return [self._text[found.start : found.end] for found in self._detector.find(self._text)]

    @lazy
    def _text(self) -> str:
        return unescape(self._source)

    @lazy
    def _plain_values(self) -> set[str]:
        return set(map(_plain, self.values))


def _plain(value: str) -> str:
    """A model may change the case of an address, or group a number's digits otherwise."""
    return value.casefold() if "@" in value else _SEPARATORS.sub("", value)
