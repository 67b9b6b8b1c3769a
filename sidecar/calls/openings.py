"""Calls that wait for their instance's factory."""

from collections.abc import Callable

from sidecar.calls.call import Call
from sidecar.errors import CallError
from sidecar.hosting.instance import Hook, Instance, not_here
from sidecar.lanes.base import EXPIRED, Failure
from sidecar.wire.phases import Phase


def hook_of(instance: Instance, phase: Phase) -> Hook:
    """While the instance is opening, a stand-in that is never called."""
    if instance.opening is not None:
        return Hook(instance, phase, not_here)
    if instance.failure is not None:
        raise CallError("the instance could not be made")
    if phase.payload not in instance.hooks:
        raise CallError(f"{instance.policy.name} has no {phase.hook}: it is not a {phase.interface.__name__}")
    return instance.hooks[phase.payload]


class Openings:
    def __init__(self, proceed: Callable[[Call], None]) -> None:
        self._proceed = proceed
        self._waiting: dict[Instance, dict[Call, None]] = {}

    def add(self, call: Call) -> None:
        instance = call.hook.instance
        if instance not in self._waiting:
            assert instance.opening is not None
            self._waiting[instance] = {}
            instance.opening.add_done_callback(lambda _: self._opened(instance))
        self._waiting[instance][call] = None
        call.holder = self

    def stop(self, call: Call) -> None:
        del self._waiting[call.hook.instance][call]
        call.withdraw(EXPIRED)

    def _opened(self, instance: Instance) -> None:
        for call in self._waiting.pop(instance):
            if instance.failure is not None:
                call.withdraw(Failure("execution_error", instance.failure))
                continue
            try:
                call.hook = hook_of(instance, call.hook.phase)
            except CallError as error:
                call.withdraw(Failure.of(error))
            else:
                self._proceed(call)
