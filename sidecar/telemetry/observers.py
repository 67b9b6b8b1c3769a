"""What the optional outputs are told of each call. They are called on the loop, and must not wait."""

from typing import NamedTuple, Protocol

from sidecar.wire.generated import executor_pb2 as pb


class EndedCall(NamedTuple):
    request: pb.StreamRequest  # not to be kept: it holds the body
    reply: bytes
    policy: str
    phase: str
    lane: str
    outcome: str
    # On the monotonic clock. `started` is None if the call never ran, or ended before its hook did.
    arrived: float
    started: float | None
    ended: float


class Observer(Protocol):
    def observe(self, call: EndedCall) -> None: ...

    def flush(self) -> None: ...
