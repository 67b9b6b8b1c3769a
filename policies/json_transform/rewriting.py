"""Rewrites a body here or in a helper process, with the same answer from either."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from sidecar.policy.isolation import Isolated

from .edits import Edits
from .pointer import StructureError
from .settings import Settings, read_settings
from .verbatim import RepeatedKeyError

Side = Literal["request", "response"]
# The new body, None if no edit applies, or the reason why the body cannot be edited.
Rewritten = bytes | str | None

_REASONS: dict[type[ValueError], str] = {
    StructureError: "The body does not have the expected structure.",
    RepeatedKeyError: "The body repeats a key in an object.",
}


def rewriter(settings: Settings, params: dict[str, Any], side: Side) -> Isolated[Rewritten]:
    return Isolated(partial(_rewrite, getattr(settings, side)), rewrite_in_helper, params, side)


def rewrite_in_helper(params: dict[str, Any], side: Side) -> Callable[[bytes], Rewritten]:
    return partial(_rewrite, getattr(read_settings(params), side))


def _rewrite(edits: Edits, body: bytes) -> Rewritten:
    try:
        return edits.rewrite(body)
    except ValueError as error:
        return _REASONS.get(type(error), "The body is not valid JSON.")
