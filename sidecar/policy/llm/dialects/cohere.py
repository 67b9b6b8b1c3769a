"""Cohere's errors. Its streams have no error event, so they end as they do when the model fails."""

from typing import Any

from ...refusals import Refuse
from ..framing import Framing, write_event
from .problem import Dialect, dump, with_details


class Cohere(Dialect):
    def body(self, refusal: Refuse) -> Any:
        return with_details({"message": refusal.reason, "code": refusal.code}, refusal)

    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        end = {"type": "message-end", "delta": {"finish_reason": "ERROR", "error": refusal.reason}}
        return write_event(framing, "message-end", dump(end))


class CohereV1(Cohere):
    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        end = {"event_type": "stream-end", "is_finished": True, "finish_reason": "ERROR"}
        response = {"text": "", "finish_reason": "ERROR"}
        return write_event(framing, "", dump(end | {"response": response, "err": refusal.reason}))
