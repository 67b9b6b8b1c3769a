"""Reads a check's verdict from the JSON in its answer. Whatever is missing or in doubt is no verdict."""

import json
import math
import operator
import re
from dataclasses import dataclass
from typing import Any, ClassVar

from sidecar.policy import param
from sidecar.policy.http.connection import Answer

# This leaves room for a service that quotes the body, as the gateway carries no message above 4 MiB.
MAX_ANSWER_BYTES = 4 * 1024 * 1024

_COMPARISONS = {"equals": operator.eq, "below": operator.lt, "at_least": operator.ge}
# No array has an index of over 18 digits, and the bound keeps int() cheap.
_INDEX = re.compile(r"0|[1-9][0-9]{0,17}")


class NoVerdictError(Exception):
    """The message quotes nothing of the answer, so it may be logged."""


@dataclass
class VerdictRule:
    pointer: str = param(
        description="A JSON Pointer, in which * stands for every item or member.",
        title="a JSON Pointer, such as '/results/*/flagged'",
        pattern="^(/([^/~]|~[01])*)*$",
    )
    equals: bool | str | float | None = param(None, "The value that passes.")
    below: float | None = param(None, "A number under this passes.")
    at_least: float | None = param(None, "This number and any above it pass.")

    schema: ClassVar[dict[str, Any]] = {"oneOf": [{"required": [name]} for name in _COMPARISONS]}

    def __post_init__(self) -> None:
        given = [name for name in _COMPARISONS if _kind(getattr(self, name))]
        if len(given) != 1:
            raise ValueError(f"it needs exactly one of {list(_COMPARISONS)}")
        self._compare, self._operand = _COMPARISONS[given[0]], getattr(self, given[0])
        self._tokens = [token.replace("~1", "/").replace("~0", "~") for token in self.pointer.split("/")[1:]]

    def passes(self, answer: Answer) -> bool:
        """Whether every value at the pointer passes. Raises NoVerdictError if that cannot be told."""
        values = [_parse(answer)]
        for token in self._tokens:
            values = [child for value in values for child in _children(value, token)]
        kind = _kind(self._operand)
        if any(_kind(value) != kind for value in values):
            raise NoVerdictError(f"the verdict is not a {kind}")
        return all(self._compare(value, self._operand) for value in values)


def _parse(answer: Answer) -> Any:
    if answer.body is None:
        raise NoVerdictError(f"the answer's body is over {MAX_ANSWER_BYTES} bytes")
    if (answer.header("content-encoding") or b"identity").lower() != b"identity":
        raise NoVerdictError("the answer is compressed, though it was asked not to be")
    try:
        return json.loads(answer.body, object_pairs_hook=_object)
    except (ValueError, RecursionError):
        raise NoVerdictError("the answer is not JSON") from None


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    # A service that quotes the client's text carelessly could be made to write a second verdict.
    unique = dict(members)
    if len(unique) != len(members):
        raise NoVerdictError("the answer repeats a key")
    return unique


def _children(node: Any, token: str) -> list[Any]:
    if isinstance(node, dict | list) and node and token == "*":
        return list(node.values()) if isinstance(node, dict) else node
    if isinstance(node, dict) and token in node:
        return [node[token]]
    if isinstance(node, list) and _INDEX.fullmatch(token) and int(token) < len(node):
        return [node[int(token)]]
    raise NoVerdictError("the answer has nothing at the verdict's pointer")


def _kind(value: object) -> str | None:
    """Name a scalar's JSON type. Python alone would take 0 for false, and -Infinity for a low score."""
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return "number"
    return "string" if isinstance(value, str) else None
