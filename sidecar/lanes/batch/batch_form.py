"""Calls the batch form of a hook, on whichever thread or process."""

from collections.abc import Sequence

from sidecar.errors import CallError
from sidecar.lanes.work import EXPIRED, Failure, Outcome, Work


def run_batch(calls: Sequence[Work]) -> list[Outcome]:
    """For calls of one hook. Never raises."""
    live = [call for call in calls if not call.is_too_late()]
    outcomes = dict(zip(live, _run_together(live), strict=True)) if live else {}
    return [outcomes.get(call, EXPIRED) for call in calls]


def _run_together(calls: Sequence[Work]) -> list[Outcome]:
    hook = calls[0].hook
    assert hook.batch_function is not None
    try:
        arguments = [call.codec.arguments(call.request, hook, call) for call in calls]
        actions = list(hook.batch_function(list(arguments)))
    except BaseException as error:
        if len(calls) == 1:
            return [Failure.of(error)]
        # There is no telling which item was at fault, so each gets a batch of its own.
        return [run_batch([call])[0] for call in calls]
    if len(actions) != len(calls):
        problem = f"{hook.phase.hook}_batch returned {len(actions)} results for {len(calls)} calls"
        return [Failure.of(CallError(problem))] * len(calls)
    outcomes: list[Outcome] = []
    for call, handed, action in zip(calls, arguments, actions, strict=True):
        try:
            failed = isinstance(action, BaseException)
            outcomes.append(Failure.of(action) if failed else call.codec.result(call.request, handed, action))
        except BaseException as error:
            outcomes.append(Failure.of(error))
    return outcomes
