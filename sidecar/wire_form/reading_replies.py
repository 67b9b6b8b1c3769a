"""Reads a reply back into the SDK action that the engine would act on."""

from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.wire.structs import read_struct
from sidecar.wire_form.generated import executor_pb2 as pb


def action_of(reply: pb.StreamResponse) -> Any:
    """Returns the SDK action, None if there is none, or a bool for a needs_more question."""
    if reply.HasField("needs_more_decision"):
        return reply.needs_more_decision.needs_more
    for _, message in getattr(reply, reply.WhichOneof("payload") or "").ListFields():
        fields = {field.name: _value(value) for field, value in message.ListFields()}
        return getattr(sdk, message.DESCRIPTOR.name)(**fields)
    return None


def _value(value: Any) -> Any:
    """Converts one protobuf field to the type that the SDK's field of the same name has."""
    kind = value.DESCRIPTOR.name if hasattr(value, "DESCRIPTOR") else ""
    if kind == "Struct":
        return read_struct(value)
    if kind == "StringList":
        return value.values[:]
    if kind == "DropHeaderAction":
        allow = value.action == pb.DROP_HEADER_ACTION_TYPE_ALLOW
        return sdk.DropHeaderAction("allow" if allow else "deny", value.headers[:])
    if kind:  # Every other message here wraps one optional scalar.
        return value.value
    if isinstance(value, (str, int)):
        return value
    return {key: _value(value[key]) for key in value} if hasattr(value, "keys") else value[:]
