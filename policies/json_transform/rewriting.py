"""Rewrites a body here or in a helper process, with the same answer from either."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from sidecar.policy.isolation import Isolated
from sidecar.policy.json_charsets import as_utf8
from sidecar.policy.llm.charsets import UnreadableError

from .edits import Edits
from .planning import Section, plan
from .pointer import StructureError
from .verbatim import RepeatedKeyError

# The new body, None if no edit applies, or the reason why the body cannot be edited.
Rewritten = bytes | str | None

_LINES_TYPE = re.compile(
    r"\s*[\w.-]+/(?:[\w.-]+[-+])?(?:[nl]d-?json|jsonl|json-?lines|json-seq|stream\+json)\s*(?:;|$)"
)
# RFC 7464 starts each record with the byte 1E.
_RECORD = re.compile(rb"[^\x1e \t\r\n](?:[^\n]*[^ \t\r\n])?")
_NOT_JSON = "The body is not valid JSON."
_REASONS: dict[type[ValueError], str] = {
    StructureError: "The body does not have the expected structure.",
    RepeatedKeyError: "The body repeats a key in an object.",
}


class Rewriter:
    """The edits of one direction, for a body in any charset, of one document or of one on each line."""

    def __init__(self, prefix: str, section: Section, match_case: bool) -> None:
        recipe = (prefix, (section.rename, section.remove, section.set), match_case)
        self._whole, self._lines = (
            Isolated(make_rewrite(*recipe, by_line), make_rewrite, *recipe, by_line)
            for by_line in (False, True)
        )

    def run(self, body: bytes, content_type: str, is_cancelled: Callable[[], bool]) -> Rewritten:
        try:
            body, write = as_utf8(body, content_type)
        except UnreadableError as error:
            return str(error)
        result = (self._lines if is_json_lines(content_type) else self._whole).run(body, is_cancelled)
        return write(result) if isinstance(result, bytes) else result


def is_json_lines(content_type: str) -> bool:
    return _LINES_TYPE.match(content_type) is not None


def make_rewrite(
    prefix: str, fields: tuple[Any, ...], match_case: bool, by_line: bool
) -> Callable[[bytes], Rewritten]:
    return partial(_rewrite_lines if by_line else _rewrite, plan(prefix, Section(*fields), match_case))


def _rewrite_lines(edits: Edits, body: bytes) -> Rewritten:
    """Every line is edited, or none is. What stands between the records stays as it was."""
    parts: list[bytes] = []
    at = 0
    for record in _RECORD.finditer(body):
        result = _rewrite(edits, record[0])
        if isinstance(result, str):
            # One document over several lines may be labelled so too.
            return _rewrite(edits, body) if result == _NOT_JSON else result
        if result is not None:
            parts += body[at : record.start()], result
            at = record.end()
    return b"".join(parts) + body[at:] if parts else None


def _rewrite(edits: Edits, body: bytes) -> Rewritten:
    try:
        return edits.rewrite(body)
    except ValueError as error:
        return _REASONS.get(type(error), _NOT_JSON)
