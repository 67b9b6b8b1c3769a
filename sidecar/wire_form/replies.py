"""Serialises a call's reply: an action with the shared metadata, or an error."""

import inspect
import operator
from functools import lru_cache
from typing import Any

from sidecar.errors import CallError, ErrorType, printable
from sidecar.phases import Phase
from sidecar.telemetry.observers import Decision
from sidecar.wire.structs import write_struct
from sidecar.wire_form.actions import action_writer, invalid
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
        # Each type of action maps to its field in the reply and the function that fills that field.
        self._actions = {kind: (field_of[kind.__name__], action_writer(kind)) for kind in phase.action_types}

    def write(self, request_id: str, action: Any, metadata: Any = None) -> bytes:
        """Raises CallError for an action or metadata that the engine could not use."""
        reply = pb.StreamResponse()
        reply.request_id = request_id
        payload = getattr(reply, self._field)
        known = self._actions.get(type(action))
        if known is not None:
            known[1](getattr(payload, known[0]), action)
        elif action is None:
            payload.SetInParent()
        else:
            self._write_other(payload, action)
        if metadata:
            try:
                write_struct(reply.updated_metadata, metadata)
            except Exception as error:
                raise invalid("shared metadata", error) from None
        return reply.SerializeToString()

    def _write_other(self, payload: Any, action: Any) -> None:
        """Handles the rarer results: a needs_more answer, a subclass of an action, or a mistake."""
        phase = self._phase
        if phase.context is None and type(action).__module__ == "numpy":
            payload.needs_more = bool(action)
            return
        if phase.context is None and hasattr(action, "__index__"):
            payload.needs_more = operator.index(action) != 0
            return
        for kind, (field, write) in self._actions.items():
            if isinstance(action, kind):
                write(getattr(payload, field), action)
                return
        if inspect.iscoroutine(action):
            action.close()
            raise CallError(f"{phase.hook} returned a coroutine: declare the hook itself with `async def`")
        allowed = ", ".join(kind.__name__ for kind in phase.action_types) or "bool"
        raise CallError(f"{phase.hook} returned {type(action).__name__}; expected {allowed} or None")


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


def decision_in(reply: pb.StreamResponse) -> Decision:
    """Summarises a reply for the decision log."""
    for field, action in getattr(reply, reply.WhichOneof("payload") or "").ListFields():
        if field.name == "immediate_response":
            return {"decision": "respond", "status": action.status_code}
        if field.name == "needs_more":
            return {"decision": "wait"}
        if field.name == "terminate_response_chunk":
            return {"decision": "terminate"}
        if changed := [part.name for part, _ in action.ListFields()]:
            return {"decision": "modify", "changed": changed}
    return {"decision": "pass"}
