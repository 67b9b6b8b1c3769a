"""The actions that take the place of an error, or of a result that is not enforced."""

from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.phases import Phase
from sidecar.settings.schema import OnError

# The engine reads an empty body as "unchanged" and forwards the original chunk, so one byte must remain.
_BLANK = b" "
_DENIALS = (
    sdk.ImmediateResponse(
        status_code=503,
        headers={"content-type": "application/json"},
        body=b'{"error":"policy_unavailable","message":"The request could not be checked."}',
    ),
    sdk.ForwardRequestChunk(body=_BLANK),
    sdk.TerminateResponseChunk(body=_BLANK),
)
# The engine crashes on a chunk's reply that has no action. In any other phase, no action lets the call pass.
_PASSES = (sdk.ForwardRequestChunk(), sdk.ForwardResponseChunk())


def stand_in_for(phase: Phase, on_error: OnError) -> Any:
    """A needs_more question gets "no" either way, which leaves the decision to the chunk's own call."""
    choices = _DENIALS if on_error == "deny" else _PASSES
    return next((action for action in choices if type(action) in phase.action_types), None)
