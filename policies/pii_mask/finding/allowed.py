"""The values and domains that the operator wants left alone."""

import re
from collections.abc import Iterable

from .folding import Folded

_AT = re.compile(r"@|%(?:25)?40")
_NUMBER_KINDS = ("card", "phone", "ssn", "iban")
_SEPARATORS = re.compile(r"%20|%2b|[\W_]")


class Allowed:
    """Case never matters, nor how a number is grouped. A domain includes its subdomains."""

    def __init__(self, values: Iterable[str] = (), domains: Iterable[str] = ()) -> None:
        self._values = {_plain(value) for value in values}
        self._numbers = {_SEPARATORS.sub("", value) for value in self._values}
        self._domains = {_plain(domain) for domain in domains}

    def has(self, kind: str, written: str) -> bool:
        if not (self._values or self._domains):
            return False
        value = _plain(written)
        if kind in _NUMBER_KINDS:
            return _SEPARATORS.sub("", value) in self._numbers
        labels = value.rpartition("@")[2].split(".") if kind == "email" else []
        return value in self._values or any(".".join(labels[n:]) in self._domains for n in range(len(labels)))


def _plain(value: str) -> str:
    return _AT.sub("@", Folded(value).text).casefold()
