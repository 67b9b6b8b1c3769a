"""Reads a check's verdict from the JSON in its answer. Whatever is missing or in doubt is no verdict."""

import json
import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from sidecar.policy.checks import check_keys
from sidecar.policy.http.connection import Answer

# This leaves room for a service that quotes the body, as the gateway carries no message above 4 MiB.
MAX_ANSWER_BYTES = 4 * 1024 * 1024

_COMPARISONS = {"equals": operator.eq, "below": operator.lt, "at_least": operator.ge}
_POINTER = re.compile(r"(?:/(?:[^/~]|~[01])*)*")
# No array has an index of over 18 digits, and the bound keeps int() cheap.
_INDEX = re.compile(r"0|[1-9][0-9]{0,17}")


class NoVerdictError(Exception):
    """The message quotes nothing of the answer, so it may be logged."""


class VerdictRule(NamedTuple):
    pointer: tuple[str, ...]
    compare: Callable[[Any, Any], Any]
    operand: bool | float | str

    def passes(self, answer: Answer) -> bool:
        """Whether every value at the pointer passes. Raises NoVerdictError if that cannot be told."""
        values = [_parse(answer)]
        for token in self.pointer:
            values = [child for value in values for child in _children(value, token)]
        kind = _kind(self.operand)
        if any(_kind(value) != kind for value in values):
            raise NoVerdictError(f"the verdict is not a {kind}")
        return all(self.compare(value, self.operand) for value in values)


def read_rule(where: str, section: Any) -> VerdictRule:
    check_keys(where, section, ["pointer", *_COMPARISONS])
    pointer = section.get("pointer")
    if not isinstance(pointer, str) or not _POINTER.fullmatch(pointer):
        raise ValueError(f"{where}.pointer must be a JSON Pointer, such as '/results/*/flagged'")
    names = section.keys() & _COMPARISONS.keys()
    if len(names) != 1:
        raise ValueError(f"{where} needs exactly one of {list(_COMPARISONS)}")
    [name] = names
    kinds = ["boolean", "string", "number"] if name == "equals" else ["number"]
    if _kind(section[name]) not in kinds:
        raise ValueError(f"{where}.{name} must be a {' or a '.join(kinds)}")
    tokens = tuple(token.replace("~1", "/").replace("~0", "~") for token in pointer.split("/")[1:])
    return VerdictRule(tokens, _COMPARISONS[name], section[name])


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
