"""The phases in which a policy can be called: the SDK's eight, and `END`. No protocol shows here."""

from dataclasses import dataclass, field
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk


@dataclass(slots=True, eq=False)
class Phase:
    sdk_phase: Any  # an `sdk.ExecutionPhase`, or None for `END`
    interface: type  # the base class that a policy needs in order to have the hook
    context: type | None = None  # None for a needs_more question, which gets only bytes
    action_types: tuple[type, ...] = ()

    name: str = field(init=False)  # such as "request_headers"
    hook: str = field(init=False)  # such as "on_request_headers"
    chunked: bool = field(init=False)  # its hook is given a chunk
    streams: bool = field(init=False)  # it is a chunk, a needs_more question or the end

    def __post_init__(self) -> None:
        if self.sdk_phase is None:
            self.name, self.hook = "end", "on_exchange_end"
        else:
            self.name = self.sdk_phase.value
            self.hook = f"on_{self.name}" if self.context else self.name
        self.chunked = self.name.endswith("_chunk")
        self.streams = self.chunked or self.context is None


_P = sdk.ExecutionPhase
# fmt: off
PHASES = (
    Phase(_P.REQUEST_HEADERS, sdk.RequestHeaderPolicy, sdk.RequestHeaderContext,
          (sdk.UpstreamRequestHeaderModifications, sdk.ImmediateResponse)),
    Phase(_P.REQUEST_BODY, sdk.RequestPolicy, sdk.RequestContext,
          (sdk.UpstreamRequestModifications, sdk.ImmediateResponse)),
    Phase(_P.RESPONSE_HEADERS, sdk.ResponseHeaderPolicy, sdk.ResponseHeaderContext,
          (sdk.DownstreamResponseHeaderModifications, sdk.ImmediateResponse)),
    Phase(_P.RESPONSE_BODY, sdk.ResponsePolicy, sdk.ResponseContext,
          (sdk.DownstreamResponseModifications, sdk.ImmediateResponse)),
    Phase(_P.NEEDS_MORE_REQUEST_DATA, sdk.StreamingRequestPolicy),
    Phase(_P.REQUEST_BODY_CHUNK, sdk.StreamingRequestPolicy, sdk.RequestStreamContext,
          (sdk.ForwardRequestChunk,)),
    Phase(_P.NEEDS_MORE_RESPONSE_DATA, sdk.StreamingResponsePolicy),
    Phase(_P.RESPONSE_BODY_CHUNK, sdk.StreamingResponsePolicy, sdk.ResponseStreamContext,
          (sdk.ForwardResponseChunk, sdk.TerminateResponseChunk)),
)
# fmt: on
PHASE_BY_NAME = {phase.name: phase for phase in PHASES}
# A policy that keeps state is told that an exchange is over, as `sidecar.policy.host` describes. Neither the
# SDK nor the engine's messages know this phase.
END = Phase(None, sdk.Policy)
