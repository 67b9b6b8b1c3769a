"""The interface between a transport and the services above it. Everything here runs on the loop.

For each RPC, the transport makes a `ResponseStream` and passes it to the method's `open`, which returns an
`RpcHandler`. Requests go to the handler, and the service answers through the stream whenever it is ready.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

# The engine's bodies reach 50 MiB. The rest is room for the message around one.
MAX_REQUEST_BYTES = 52 << 20
# This many RPCs may be open on one connection. The engine needs one stream, and the rest is for unary calls.
MAX_STREAMS = 1000
# With more than this unsent on an RPC, the transport stops reading it until the client catches up.
# It is room for two replies of 4 MiB, the most that a gRPC client takes by default.
MAX_UNSENT_BYTES = 8 << 20
# A message over this size takes longer to write than a call takes to serve. Chosen by hand.
LARGE_BYTES = 64 << 10


class Status(IntEnum):
    """The gRPC status codes that we send."""

    OK = 0
    INVALID_ARGUMENT = 3
    DEADLINE_EXCEEDED = 4
    NOT_FOUND = 5
    RESOURCE_EXHAUSTED = 8
    UNIMPLEMENTED = 12
    INTERNAL = 13
    UNAVAILABLE = 14


class RpcError(Exception):
    """Ends one RPC with a status, and leaves the connection open."""

    def __init__(self, status: Status, detail: str) -> None:
        self.status = status
        self.detail = detail


class ResponseStream(Protocol):
    """Where a service writes one RPC's responses. It ignores them once it is finished or the client left."""

    # This many bytes are queued and not yet written.
    unsent: int
    # Large messages from `send_behind` are counted here instead, until their turn comes. They never stop the
    # reading, so the service must bound them.
    set_aside: int

    def send(self, message: bytes) -> None:
        """Queue a message. Never blocks."""

    def send_behind(self, message: bytes) -> None:
        """Queue a message that those from `send` may overtake, so that many like it do not delay them."""

    def finish(self, status: Status = Status.OK, detail: str = "") -> None:
        """End the RPC after the messages that are queued."""

    def metadata(self, name: str) -> str | None:
        """The value that the client sent under this lower-case name when it opened the RPC."""

    def pause_receiving(self) -> None:
        """Stop handing over requests. Flow control then holds the client back."""

    def resume_receiving(self) -> None: ...


class RpcHandler(Protocol):
    """What a service gives the transport to receive one RPC's requests."""

    def receive(self, message: bytes) -> None:
        """Take one whole request message, still serialised. It must not block."""

    def half_close(self) -> None:
        """The client will send no more."""

    def closed(self) -> None:
        """The RPC is over, finished or not. This is called once, after everything else."""


@dataclass(frozen=True)
class Method:
    """One method of a service. Unless it is `streaming`, it takes one request and gives one response."""

    # This is called for each RPC, with its response stream and its timeout in seconds, if it has one.
    open: Callable[[ResponseStream, float | None], RpcHandler]
    streaming: bool = False
    # Its client speaks at once, and most of its streams end with their first reply.
    brief: bool = False


# The keys are paths, such as "/package.Service/Method".
Methods = Mapping[str, Method]


class Transport(Protocol):
    """A server for a table of methods."""

    async def start(self) -> None:
        """Listen. Raises UserError if that cannot be done."""

    async def stop(self, grace: float) -> None:
        """Stop listening, and give open RPCs `grace` seconds to send what they have."""
