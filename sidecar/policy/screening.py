"""What the policies that judge a prompt with a model share: the `roles` param, and one model call a batch."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from apip_sdk_core.policy.v1alpha2 import ExecutionContext, ImmediateResponse, RequestContext

from .llm.body import Message

ROLES = ("system", "user", "assistant", "tool")

Call = tuple[ExecutionContext, RequestContext, dict[str, Any]]
Verdict = ImmediateResponse | None
Row = TypeVar("Row")


class Question(NamedTuple):
    """The rows that one request needs scored, and the function that turns their scores into its verdict."""

    rows: list[Any]
    decide: Callable[[Sequence[Any]], Verdict]


def read_roles(params: dict[str, Any], default: Sequence[str]) -> frozenset[str]:
    """Return the roles to check. An unknown role is always among them, or a made-up one would hide text."""
    roles = params.get("roles", list(default))
    if not isinstance(roles, list) or not roles or any(role not in ROLES for role in roles):
        raise ValueError(f"roles must be a list of one or more of {', '.join(ROLES)}")
    return frozenset([*roles, "unknown"])


def read_threshold(params: dict[str, Any], name: str, default: float) -> float:
    """Return the param `name` as a number above 0 and at most 1."""
    value = params.get(name, default)
    if type(value) not in (int, float) or not 0 < value <= 1:
        raise ValueError(f"{name} must be a number above 0 and at most 1")
    return float(value)


def message_index(message: Message) -> int | None:
    """Return the message's place in the body's list of messages, or None if it stands outside a list."""
    path = message.pieces[0].path
    return path[1] if message.pieces[0].message and len(path) > 1 and isinstance(path[1], int) else None


def screen(
    calls: Sequence[Call],
    ask: Callable[[RequestContext], Question | Verdict],
    score: Callable[[list[Row]], Sequence[Any]],
) -> list[Verdict | Exception]:
    """Return each call's verdict, from one call of `score`. A call for which `ask` raises fails alone."""
    asked: list[Question | Verdict | Exception] = []
    for _, ctx, _ in calls:
        try:
            asked.append(ask(ctx))
        except Exception as error:
            asked.append(error)
    rows = [row for each in asked if isinstance(each, Question) for row in each.rows]
    scores = score(rows) if rows else []
    verdicts: list[Verdict | Exception] = []
    start = 0
    for each in asked:
        if isinstance(each, Question):
            verdicts.append(each.decide(scores[start : start + len(each.rows)]))
            start += len(each.rows)
        else:
            verdicts.append(each)
    return verdicts


def only(verdicts: list[Verdict | Exception]) -> Verdict:
    """Return the verdict of a batch of one, as the hook itself gives it."""
    [verdict] = verdicts
    if isinstance(verdict, Exception):
        raise verdict
    return verdict
