"""Runs coroutines with no event loop, and gathers what they ask of a policy's `batch` into one call.

Every hook is compiled to a coroutine, so that sync and async policies share one implementation. A sync
policy's coroutines never wait for a loop, so stepping them by hand costs neither a task nor a thread.
"""

import inspect
import types
from collections.abc import Coroutine, Generator, Sequence
from typing import Any, NamedTuple

_NO_LOOP = (
    "this hook runs with no event loop, since nothing in the policy shows that it awaits; put an `await` in "
    "the hook itself, and make `batch` async if there is one"
)


class _Question(NamedTuple):
    kind: Any  # the policy's class
    items: Sequence[Any]


@types.coroutine
def ask(kind: Any, items: Sequence[Any]) -> Generator[Any, Any, Sequence[Any]]:
    if not items:
        return []
    if inspect.iscoroutinefunction(kind.batch):
        return _counted((yield from kind.batch(list(items)).__await__()), len(items))
    results: Sequence[Any] = yield _Question(kind, items)
    return results


def run(coroutine: Coroutine[Any, Any, Any]) -> Any:
    try:
        awaited = coroutine.send(None)
    except StopIteration as returned:
        return returned.value
    [outcome] = _finish([coroutine], {0: awaited}, [None])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_together(coroutines: Sequence[Coroutine[Any, Any, Any]]) -> list[Any]:
    """Returns each one's result, or the exception that it raised."""
    outcomes: list[Any] = [None] * len(coroutines)
    return _finish(coroutines, _step(coroutines, dict.fromkeys(range(len(coroutines))), outcomes), outcomes)


def _finish(coroutines: Sequence[Any], awaited: dict[int, Any], outcomes: list[Any]) -> list[Any]:
    while awaited:
        questions = {index: each for index, each in awaited.items() if isinstance(each, _Question)}
        answers: dict[int, Any] = {index: RuntimeError(_NO_LOOP) for index in awaited}
        answers.update(zip(questions, _answer(list(questions.values())), strict=True))
        awaited = _step(coroutines, answers, outcomes)
    return outcomes


def _step(coroutines: Sequence[Any], answers: dict[int, Any], outcomes: list[Any]) -> dict[int, Any]:
    awaited = {}
    for index, answer in answers.items():
        coroutine = coroutines[index]
        try:
            awaited[index] = (coroutine.throw if isinstance(answer, Exception) else coroutine.send)(answer)
        except StopIteration as returned:
            outcomes[index] = returned.value
        except Exception as error:
            outcomes[index] = error
    return awaited


def _answer(questions: list[_Question]) -> list[Any]:
    if not questions:
        return []
    items = [item for question in questions for item in question.items]
    try:
        results = iter(_counted(questions[0].kind.batch(items), len(items)))
    except Exception as error:
        # There is no telling whose item was at fault, so each gets a batch of its own.
        return [error] if len(questions) == 1 else [_answer([each])[0] for each in questions]
    return [[next(results) for _ in question.items] for question in questions]


def _counted(results: Sequence[Any], count: int) -> Sequence[Any]:
    if len(results := list(results)) != count:
        raise ValueError(f"batch returned {len(results)} results for {count} items")
    return results
