"""Rewrites a body here or in a helper process, with the same answer from either."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sidecar.policy.isolation import Isolated

from .edits import Edits
from .planning import Section, plan
from .pointer import StructureError
from .verbatim import RepeatedKeyError

# The new body, None if no edit applies, or the reason why the body cannot be edited.
Rewritten = bytes | str | None

_REASONS: dict[type[ValueError], str] = {
    StructureError: "The body does not have the expected structure.",
    RepeatedKeyError: "The body repeats a key in an object.",
}


def rewriter(prefix: str, section: Section, match_case: bool) -> Isolated[Rewritten]:
    recipe = (prefix, (section.rename, section.remove, section.set), match_case)
    return Isolated(make_rewrite(*recipe), make_rewrite, *recipe)


def make_rewrite(prefix: str, fields: tuple[Any, ...], match_case: bool) -> Callable[[bytes], Rewritten]:
    return partial(_rewrite, plan(prefix, Section(*fields), match_case))


def _rewrite(edits: Edits, body: bytes) -> Rewritten:
    try:
        return edits.rewrite(body)
    except ValueError as error:
        return _REASONS.get(type(error), "The body is not valid JSON.")
