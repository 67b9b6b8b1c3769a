"""Turns a parsed request into a call: checks it, and finds its hook and its deadline."""

import math
from time import monotonic, time

from sidecar.calls.call import Call, Caller
from sidecar.calls.openings import hook_of
from sidecar.errors import CallError
from sidecar.hosting.store import InstanceStore
from sidecar.lanes.base import EXPIRED
from sidecar.wire.forwarding import is_forwarded
from sidecar.wire.generated import executor_pb2 as pb
from sidecar.wire.phases import BY_PAYLOAD

_MAX_HEAD_START_SECONDS = 0.25
_DAY_SECONDS = 86_400


def read_call(
    instances: InstanceStore, caller: Caller, request: pb.StreamRequest, payload: str | None, size: int
) -> Call:
    """Raises CallError."""
    phase = BY_PAYLOAD.get(payload)
    if phase is None:
        raise CallError("the request has no payload that this sidecar knows", "protocol_error")
    metadata = request.execution_metadata
    if metadata.phase != phase.number and request.HasField("execution_metadata"):
        raise CallError(f"phase {metadata.phase} disagrees with the payload {payload}", "protocol_error")
    if caller.calls and request.request_id in caller.calls:
        raise CallError("a call with this request_id is already in flight", "protocol_error")
    now = monotonic()
    at = metadata.deadline
    stated = at.seconds + at.nanos * 1e-9
    allowed = caller.deadline - now
    if stated and not (allowed < math.inf and is_forwarded(request)):
        allowed = stated - time()
    elif stated:
        # It comes from another machine's clock. The RPC's timeout does not.
        at.FromNanoseconds(int((time() + min(allowed, _DAY_SECONDS)) * 1e9))
    if allowed <= 0:
        raise CallError(EXPIRED.message, "timeout")
    instance = instances.by_id.get(request.instance_id) or instances.resolve(request)
    hook = instance.hooks.get(payload) or hook_of(instance, phase)
    policy = hook.policy
    if policy.timeout < allowed:
        allowed = policy.timeout
    if policy.settings.on_error == "deny":
        # If the engine's own timer fired first, it would forward a request chunk unchecked.
        allowed -= min(allowed / 10, _MAX_HEAD_START_SECONDS)
    return Call(caller, request, size, hook, now, now + allowed)
