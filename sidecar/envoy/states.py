"""The states of one side of an exchange, the moves between them, and the commands that the machine gives.

A side gets its headers, then any number of body messages, then perhaps trailers. The headers decide how the
body is treated. It has ended at a message that says so, at the trailers, or when as many bytes have come as
`content-length` announced. The sides move independently, since a backend may answer while a request streams.

The machine does no I/O and calls nothing back. Each event gives a `Step`, a generator of commands, and the
driver sends it each command's result. A step raises `Refusal` or `Answered` to end the exchange.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Literal

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.traversal import HookInput
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.phases import Phase

SideName = Literal["request", "response"]
State = Literal[
    "headers",  # The headers have yet to come, or to be checked.
    "passing",  # There is no body that a policy needs.
    "peeking",  # The headers wait for the first bytes, which tell a whole answer in chunks from a stream.
    "collecting",  # The body is kept back for the whole-body hooks.
    "sifting",  # It is too large for that, so its media goes to a file and only the rest is kept.
    "streaming",  # Each chunk goes through the chunk hooks.
    "checked",  # The hooks have seen the end.
    "terminated",  # A policy has ended the stream early.
    "copying",  # Only unenforced policies want the body. It goes on as it came, and they see a copy.
    "relaying",  # The copy has been given up, or the body is media, but Envoy still sends it through us.
    "relayed",  # A body that went on as it came has ended.
]
Move = Literal["pass", "peek", "collect", "sift", "stream", "copy", "end", "terminate", "give up"]

MOVES: dict[State, dict[Move, State]] = {
    "headers": {
        "pass": "passing",
        "peek": "peeking",
        "collect": "collecting",
        "stream": "streaming",
        "copy": "copying",
    },
    "peeking": {"collect": "collecting", "stream": "streaming"},
    "collecting": {"end": "checked", "sift": "sifting", "give up": "relaying"},
    "sifting": {"end": "checked"},
    "streaming": {"end": "checked", "terminate": "terminated"},
    "copying": {"end": "relayed", "give up": "relaying"},
    "relaying": {"end": "relayed"},
}
# In these states more of a body is due.
MID_BODY = frozenset(state for state, moves in MOVES.items() if "end" in moves) | {"peeking"}


@dataclass(slots=True)
class Keep:
    """Count more of a side's bytes as kept back. Any body, even this one, may be evicted to make room."""

    side: SideName
    size: int
    by: Literal["us", "observers", "envoy", "file"] = "us"


@dataclass(slots=True)
class Release:
    """Take a side's bytes off the count. Those in its file stay until the exchange ends."""

    side: SideName


@dataclass(slots=True)
class Code:
    """Run slow work, such as decoding, on a thread. The step is sent its result, or thrown its error."""

    work: Callable[[], Any]


@dataclass(slots=True)
class Unobserved:
    """Count an error for the unenforced policies, which would have refused this side's body."""

    side: SideName
    why: str


@dataclass(slots=True)
class Turn:
    """Let other exchanges run before going on, and if it `drains`, let Envoy take what it has been sent."""

    drains: bool = False


# A reply is to be sent to Envoy. A tuple is a hook to call, and the step is sent its action.
Command = pb.ProcessingResponse | tuple[Any, Phase, HookInput] | Keep | Release | Code | Unobserved | Turn
Step = Generator[Command, Any, None]


class Answered(Exception):
    """A policy has answered the client itself."""

    def __init__(self, answer: sdk.ImmediateResponse) -> None:
        self.answer = answer
