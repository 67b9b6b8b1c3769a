"""OpenAI's errors, which the many compatible servers share."""

from typing import Any

from ...refusals import Refuse
from ..framing import Framing, write_event
from .problem import Dialect, dump, retry_advice, with_details

_TYPES = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}


class OpenAI(Dialect):
    def headers(self, refusal: Refuse) -> dict[str, str]:
        return retry_advice(refusal)

    def body(self, refusal: Refuse) -> Any:
        kind = _TYPES.get(refusal.status, "invalid_request_error" if refusal.status < 500 else "server_error")
        error = {"message": refusal.reason, "type": kind, "param": None, "code": refusal.code}
        return {"error": with_details(error, refusal)}


class Responses(OpenAI):
    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        """The documented event is flat, but the official clients raise only for a member `error`."""
        flat = {"type": "error", "code": refusal.code, "message": refusal.reason, "param": None}
        return write_event(framing, "error", dump(flat | {"sequence_number": 0} | self.body(refusal)))
