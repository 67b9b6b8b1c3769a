"""Anthropic's errors."""

from typing import Any

from ...refusals import Refuse
from .problem import Dialect, retry_advice, with_details

_TYPES = {
    401: "authentication_error",
    402: "billing_error",
    403: "permission_error",
    404: "not_found_error",
    413: "request_too_large",
    429: "rate_limit_error",
    504: "timeout_error",
}


class Anthropic(Dialect):
    event_name = "error"

    def headers(self, refusal: Refuse) -> dict[str, str]:
        return retry_advice(refusal)

    def body(self, refusal: Refuse) -> Any:
        kind = _TYPES.get(refusal.status, "invalid_request_error" if refusal.status < 500 else "api_error")
        error = {"type": kind, "message": refusal.reason, "code": refusal.code}
        return {"type": "error", "error": with_details(error, refusal)}
