"""Recovers enough of a request that does not parse to send it an error."""

from google.protobuf.message import DecodeError

from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.generated.views_pb2 import Envelope


def salvage(data: bytes) -> pb.StreamRequest:
    """Returns its ids, its policy and the kind of its payload, as far as they are there."""
    # Encoders write the request id first, so it survives even if the rest is cut off or corrupt.
    # That field is a tag byte, a length byte and the id.
    first_field = data[: 2 + data[1]] if len(data) > 1 else b""
    request = pb.StreamRequest()
    for candidate in (data, first_field):
        try:
            envelope = Envelope.FromString(candidate)
        except DecodeError:
            continue
        for name in ("request_id", "instance_id", "policy_name", "policy_version"):
            setattr(request, name, getattr(envelope, name).decode(errors="replace"))
        if payload := envelope.WhichOneof("payload"):
            getattr(request, payload).SetInParent()
        break
    return request
