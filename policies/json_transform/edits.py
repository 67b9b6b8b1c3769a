"""Applies edits to a JSON body and leaves every other value as it was written."""

import codecs
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from . import verbatim
from .pointer import Path, delete, find, put, reach
from .verbatim import Verbatim

_WHITESPACE = b" \t\r\n"


class Rename(NamedTuple):
    """Moves `source` to `target` inside each value that `scope` names."""

    scope: Path
    source: Path
    target: Path


@dataclass(frozen=True, slots=True)
class Edits:
    """The edits of one direction. Each list is already in the order in which it must be applied."""

    renames: list[Rename]
    removals: list[Path]
    values: list[tuple[Path, Verbatim]]

    def rewrite(self, body: bytes) -> bytes | None:
        """Return the new body, or None if no edit applies. Raise ValueError if it cannot be edited."""
        body = body.removeprefix(codecs.BOM_UTF8)
        # orjson is the fast path. It refuses some valid JSON (1e400, lone surrogates, deep nesting) and
        # respells some numbers, so those bodies take the slower path through `verbatim`.
        with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
            document = orjson.loads(body)
            if _survives_orjson(document, body):
                return orjson.dumps(document, default=_as_fragment) if self._apply(document) else None
        try:
            document = verbatim.load(body)
            return verbatim.dump(document).encode() if self._apply(document) else None
        except RecursionError:
            raise ValueError("nested too deeply") from None

    def _apply(self, document: Any) -> bool:
        sources, moving = [], []
        for scope, source, target in self.renames:
            for node in reach(document, scope):
                if places := find(node, source):
                    container, keys = places[0]
                    moving.append((node, target, container[keys[0]]))
                    sources += places
        # Every source is removed before any target is written, so that two names can swap.
        delete(sources)
        for node, target, value in moving:
            put(node, target, value)
        removed = [place for path in self.removals for place in find(document, path)]
        delete(removed)
        written = [put(document, path, value) for path, value in self.values]
        return bool(moving or removed or any(written))


def _survives_orjson(document: Any, body: bytes) -> bool:
    """Whether orjson writes back every token of the body: no number respelled, no repeated key lost.

    Dropping spaces inside strings too hides nothing, because orjson keeps strings exactly.
    """
    written = orjson.dumps(document)
    return written == body or written.replace(b" ", b"") == body.translate(None, _WHITESPACE)


def _as_fragment(value: Verbatim) -> orjson.Fragment:
    return orjson.Fragment(value.text)
