"""Google's errors, as https://google.aip.dev/193 defines them."""

from typing import Any

from ...refusals import Refuse
from ..framing import Framing, write_event
from .problem import Dialect, dump, with_details

_STATUSES = {
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    409: "ABORTED",
    429: "RESOURCE_EXHAUSTED",
    501: "UNIMPLEMENTED",
    503: "UNAVAILABLE",
    504: "DEADLINE_EXCEEDED",
}


class Gemini(Dialect):
    def body(self, refusal: Refuse) -> Any:
        status = _STATUSES.get(refusal.status, "INVALID_ARGUMENT" if refusal.status < 500 else "INTERNAL")
        info = {
            "@type": "type.googleapis.com/google.rpc.ErrorInfo",
            "reason": refusal.code.upper(),
            "metadata": {key: v if isinstance(v, str) else dump(v) for key, v in refusal.details.items()},
        }
        error = {"code": refusal.status, "message": refusal.reason, "status": status, "details": [info]}
        return {"error": error}


class Interactions(Dialect):
    """The Interactions API has errors of its own, whose code is a word."""

    def body(self, refusal: Refuse) -> Any:
        return {"error": with_details({"code": refusal.code, "message": refusal.reason}, refusal)}

    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        return write_event(framing, "error", dump({"event_type": "error"} | self.body(refusal)))
