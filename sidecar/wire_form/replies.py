"""Serialises a call's reply: an action with the shared metadata, or an error."""

from functools import lru_cache
from typing import Any

from sidecar.chain.actions import checked, checked_fields, invalid, kind_of, plain_header_edits
from sidecar.errors import ErrorType, printable
from sidecar.phases import Phase
from sidecar.wire.structs import write_struct
from sidecar.wire_form.actions import write_fields, write_headers
from sidecar.wire_form.generated import executor_pb2 as pb

# An error repeats the caller's policy name and version, cut to this so that the reply stays small.
_MAX_NAME_CHARACTERS = 200
# Our own messages are a line long, so this is room for any of them and keeps the cache of errors small.
_MAX_REMEMBERED_CHARACTERS = 500
# A flood causes these errors by the thousand.
OVERLOAD_ERRORS = ("overloaded", "timeout")


class ReplyWriter:
    """Writes the replies of one phase."""

    def __init__(self, phase: Phase, field: str) -> None:
        self._phase, self._field = phase, field
        responses: Any = pb.StreamResponse.DESCRIPTOR
        choices = responses.fields_by_name[field].message_type.fields
        field_of = {choice.message_type.name: choice.name for choice in choices if choice.message_type}
        self._field_of = {kind: field_of[kind.__name__] for kind in phase.action_types}

    def write(self, request_id: str, action: Any, metadata: Any = None) -> bytes:
        """Raises CallError for an action or metadata that the engine could not use."""
        reply = pb.StreamResponse()
        reply.request_id = request_id
        payload = getattr(reply, self._field)
        kind = type(action)
        if action is None:
            payload.SetInParent()
        elif self._phase.context is None:
            payload.needs_more = checked(self._phase, action)
        elif kind in self._field_of and (headers := plain_header_edits(action)):
            write_headers(getattr(payload, self._field_of[kind]).headers_to_set, headers)
        else:
            kind = kind_of(self._phase, action)
            write_fields(getattr(payload, self._field_of[kind]), checked_fields(kind, action))
        if metadata:
            try:
                write_struct(reply.updated_metadata, metadata)
            except Exception as error:
                raise invalid("shared metadata", error) from None
        return reply.SerializeToString()


def error_reply(request: pb.StreamRequest, error_type: ErrorType, message: str) -> bytes:
    name, version = request.policy_name, request.policy_version
    # A flood is refused with the same few errors. A policy's own error may quote a request, and is not kept.
    common = error_type in OVERLOAD_ERRORS
    short = len(name) + len(version) + len(message) <= _MAX_REMEMBERED_CHARACTERS
    error = (_remembered_error if common and short else _error)(name, version, error_type, message)
    reply = pb.StreamResponse()
    reply.request_id = request.request_id
    # Protobuf reads two messages in a row as one that has the fields of both.
    return reply.SerializeToString() + error


def _error(name: str, version: str, error_type: ErrorType, message: str) -> bytes:
    error = pb.ExecutionError(
        message=printable(message),
        policy_name=printable(name, _MAX_NAME_CHARACTERS),
        policy_version=printable(version, _MAX_NAME_CHARACTERS),
        error_type=error_type,
    )
    return pb.StreamResponse(error=error).SerializeToString()


_remembered_error = lru_cache(maxsize=256)(_error)
