"""Builds the messages that Envoy is sent."""

from collections.abc import Mapping
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.envoy.generated import ext_proc_pb2 as pb

# A header's new value, or None to remove it.
HeaderEdits = Mapping[str, str | None]

_OVERWRITE = pb.HeaderValueOption.OVERWRITE_IF_EXISTS_OR_ADD


def write_header_edits(mutation: pb.HeaderMutation, edits: HeaderEdits) -> None:
    """A value that was not UTF-8 was read with surrogate escapes, and goes back as the same bytes."""
    for name, value in edits.items():
        if value is None:
            mutation.remove_headers.append(name)
        else:
            option = mutation.set_headers.add()
            option.append_action = _OVERWRITE
            header = option.header
            header.key = name.encode()
            header.raw_value = value.encode("utf-8", "surrogateescape")
            if not value:
                option.keep_empty_value = True


def reply_to(kind: str, edits: HeaderEdits | None = None) -> tuple[pb.ProcessingResponse, Any]:
    """A reply to a headers or body message of this kind, and its `CommonResponse`."""
    reply = pb.ProcessingResponse()
    common = getattr(reply, kind).response
    if edits:
        write_header_edits(common.header_mutation, edits)
    else:
        common.SetInParent()
    return reply, common


def body_reply(
    side: str, data: bytes | None, edits: HeaderEdits | None = None, reroutes: bool = False
) -> pb.ProcessingResponse:
    """For bytes that Envoy holds. None leaves them as they are."""
    reply, common = reply_to(f"{side}_body", edits)
    if data:
        common.body_mutation.body = data
    elif data is not None:
        common.body_mutation.clear_body = True
    if edits:
        common.clear_route_cache = reroutes
    return reply


def streamed_reply(side: str, data: bytes, last: bool) -> pb.ProcessingResponse:
    """For FULL_DUPLEX_STREAMED mode."""
    reply = pb.ProcessingResponse()
    body = reply.request_body if side == "request" else reply.response_body
    streamed = body.response.body_mutation.streamed_response
    streamed.body, streamed.end_of_stream = data, last
    return reply


def trailers_reply(kind: str) -> pb.ProcessingResponse:
    reply = pb.ProcessingResponse()
    getattr(reply, kind).SetInParent()
    return reply


def immediate_reply(answer: sdk.ImmediateResponse) -> pb.ProcessingResponse:
    reply = pb.ProcessingResponse()
    immediate = reply.immediate_response
    # Envoy would turn a status below 200 into 200, and a refusal must never read as a success.
    immediate.status.code = answer.status_code if 200 <= answer.status_code <= 599 else 500
    immediate.body = answer.body or b""
    immediate.details = "policy_sidecar"
    # Envoy sets the length itself.
    edits = {
        name.lower(): value for name, value in answer.headers.items() if name.lower() != "content-length"
    }
    write_header_edits(immediate.headers, edits)
    return reply
