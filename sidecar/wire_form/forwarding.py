"""How a call travels to an upstream tier, within the engine's own messages.

Its instance id is "route:" and the route's metadata in base64. With the name, version and params in the call,
that is all that any replica needs to make the instance. The id also marks the call as forwarded.
The facts that a front gives a policy of the library travel in the shared metadata.
"""

import base64

from google.protobuf.message import DecodeError

from sidecar.errors import CallError
from sidecar.hosting.spec import InstanceSpec
from sidecar.phases import Phase
from sidecar.policy.host import Facts
from sidecar.wire.structs import read_struct, write_struct
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.specs import metadata_of

_PREFIX = "route:"
FACTS_KEY = "sidecar.facts"


def is_forwarded(call: pb.StreamRequest) -> bool:
    return call.instance_id.startswith(_PREFIX)


def forwarded(call: pb.StreamRequest, phase: Phase, spec: InstanceSpec) -> bytes:
    changes = pb.StreamRequest(policy_name=spec.name, policy_version=spec.version)
    changes.instance_id = _PREFIX + base64.b64encode(metadata_of(spec).SerializeToString()).decode()
    if phase.context is None:  # A needs_more call comes without params.
        write_struct(changes.params, spec.params)
    # A later field overrides an earlier one, so the call itself need not be copied or changed.
    return call.SerializeToString() + changes.SerializeToString()


def facts_in(call: pb.StreamRequest) -> Facts | None:
    if not is_forwarded(call) or FACTS_KEY not in call.shared_context.metadata.fields:
        return None
    facts = read_struct(call.shared_context.metadata.fields[FACTS_KEY].struct_value)
    return Facts(bool(facts.get("is_decoded")), facts.get("client_address"))


def route_of(call: pb.StreamRequest) -> pb.PolicyMetadata:
    try:
        return pb.PolicyMetadata.FromString(base64.b64decode(call.instance_id[len(_PREFIX) :], validate=True))
    except (ValueError, DecodeError):
        raise CallError("the instance id of a forwarded call is malformed", "protocol_error") from None
