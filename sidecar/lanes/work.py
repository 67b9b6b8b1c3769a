"""A call as the lanes see it, and the two interfaces around it: `Codec` above and `Lane` below.

The core knows no protocol. A call carries its `request` in whatever form its protocol read it, and a `Codec`
that turns the request into the SDK's arguments and the hook's action into a result. The core looks into
neither. Both steps run wherever the hook does, so a large body is never converted on the loop.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, Protocol

from sidecar.control.goodput import BRIEF_WAIT_SHARE
from sidecar.control.lane_choice.learner import LaneLearner
from sidecar.errors import CallError, ErrorType, describe
from sidecar.hosting.instance import Hook
from sidecar.lanes.runaways import Interruptible
from sidecar.runtime.shutdown import exit_if_forked
from sidecar.telemetry.logs import current_call, route_of, stack_of, summary
from sidecar.telemetry.metrics import LaneLabel
from sidecar.telemetry.observers import CallIds, Decision
from sidecar.telemetry.stdout import stdout


@dataclass(frozen=True, slots=True)
class Failure:
    """Why a call has no result."""

    error_type: ErrorType
    message: str  # for the caller
    summary: str = ""  # for the log, if the failure belongs there
    stack: object = ""  # formatted only if it is logged

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        exit_if_forked(error)
        error_type = error.error_type if isinstance(error, CallError) else "execution_error"
        return cls(error_type, describe(error), summary(error), stack_of(error))


# A Failure, or a codec's result. A result is always true, so `None` can mean that there is no outcome.
Outcome = object
EXPIRED = Failure("timeout", "the deadline passed before the call could start")


class Codec(Protocol):
    """One protocol's side of a call. It is safe on any thread, and can be pickled for a worker process."""

    def arguments(self, request: Any, hook: Hook, is_cancelled: Callable[[], bool]) -> tuple[Any, ...]:
        """What the hook is called with."""

    def result(self, request: Any, arguments: tuple[Any, ...], action: Any) -> Any:
        """What the caller is to get. It can be pickled. Raises CallError for an action that is of no use."""

    def ids(self, request: Any) -> CallIds:
        """What logs and traces call it."""

    def decision(self, result: Any) -> Decision:
        """What the decision log says of a result."""

    def without_body(self, request: Any) -> Any:
        """A small request with the same `ids`."""

    def pack(self, request: Any) -> Any:
        """The request in a form that can be pickled."""

    def unpack(self, packed: Any) -> Any: ...

    def for_tier(self, request: Any, hook: Hook) -> bytes | None:
        """The message that has another sidecar run the call, or None if it must run here."""

    def from_tier(self, request: Any, reply: bytes) -> Outcome:
        """The outcome in that sidecar's reply."""


class Work:
    """The loop owns every field, except that the hook's thread sets `status` and `runner`."""

    __slots__ = (
        "arrived",
        "cancelled",
        "codec",
        "deadline",
        "ended",
        "goes_first",
        "handle",
        "hook",
        "learner",
        "request",
        "runner",
        "sampled",
        "size",
        "status",
    )

    def __init__(
        self, codec: Codec, request: Any, size: int, hook: Hook, arrived: float, deadline: float
    ) -> None:
        self.codec = codec
        self.request = request
        self.size = size  # of the request, in bytes
        self.hook = hook
        self.arrived = arrived  # on the monotonic clock, as is the deadline
        self.deadline = deadline
        self.ended = False  # its one reply has been given
        self.cancelled = False  # it ended before its work did
        self.status: object = None  # the HTTP status in its hook's action, which the pool's back-off watches
        self.goes_first = False  # It is queued before the other calls of its hook, and not behind them.
        self.sampled = False  # if it runs inline, it is measured
        self.learner: LaneLearner | None = None  # in the auto lane, what is known of calls like it
        self.runner: Interruptible | None = None  # what runs it, once that can be interrupted
        self.handle: Any = None  # its lane's own: a way to find it again, or an inline call's `Timing`

    def is_cancelled(self) -> bool:
        return self.cancelled or (not self.ended and monotonic() >= self.deadline)

    def is_too_late(self) -> bool:
        """Whether it should not start. A lane then completes it with EXPIRED."""
        now = monotonic()
        has_waited = now - self.arrived > BRIEF_WAIT_SHARE * (self.deadline - self.arrived)
        return self.cancelled or (has_waited and now + self.hook.time_needed >= self.deadline)

    def complete(self, outcome: Outcome, lane: LaneLabel, started: float, finished: float) -> None:
        """The lane calls this when it is done: on the loop, exactly once, even if the call has ended."""
        raise NotImplementedError

    def run(self) -> Outcome:
        """Decodes the request, calls a sync hook and encodes its action. It never raises."""
        codec, hook = self.codec, self.hook
        outer = current_call.set(self)
        try:
            arguments = codec.arguments(self.request, hook, self)
            action = hook.function(*arguments)
            self.status = getattr(action, "status_code", None)
            return codec.result(self.request, arguments, action)
        except BaseException as error:
            return Failure.of(error)
        finally:
            current_call.reset(outer)

    async def run_async(self, watch: Callable[[Any], Awaitable[Any]] = lambda hook: hook) -> Outcome:
        """The same for an `async def` hook, whose coroutine is awaited through `watch`."""
        codec, hook = self.codec, self.hook
        outer = current_call.set(self)
        try:
            await stdout.room_for(route_of(self))  # A full log would block the loop that async hooks share.
            arguments = codec.arguments(self.request, hook, self)
            return codec.result(self.request, arguments, await watch(hook.function(*arguments)))
        except BaseException as error:
            return Failure.of(error)
        finally:
            current_call.reset(outer)

    def drop_body(self) -> None:
        """A policy may keep its ExecutionContext, and with it this call, long after the call is over."""
        self.request = self.codec.without_body(self.request)

    def log_fields(self) -> dict[str, str]:
        ids = self.codec.ids(self.request)
        return {
            "request_id": ids.request_id,
            "http_request_id": ids.http_request_id,
            "policy": self.hook.policy.name,
            "phase": self.hook.phase.name,
        }

    # The SDK's ExecutionContext takes a callable. It gets the call itself, because a bound method would make
    # `copy` and `pickle` try to copy the call. A copied context still follows its call, and a pickled one
    # keeps the answer that it had.
    __call__ = is_cancelled

    def __deepcopy__(self, memo: object) -> "Work":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (bool, self.is_cancelled())


class Lane(Protocol):
    """A place where hooks run. Both methods are called on the loop, and neither may block."""

    def start(self, call: Work) -> None:
        """Takes the call, and sees that `call.complete` follows, though never from within this method."""

    def stop(self, call: Work) -> None:
        """The call has ended early. Its work is withdrawn if that can be done; `complete` follows anyway."""
