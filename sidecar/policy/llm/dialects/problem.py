"""RFC 9457's problem details, for a caller of no known API. The other dialects change what differs."""

import json
from http import HTTPStatus
from typing import Any

from ...refusals import Refuse
from ..framing import Framing, write_event

_TITLES = {status.value: status.phrase for status in HTTPStatus}
# The clients of OpenAI and Anthropic ignore a `retry-after` of more seconds, and retry at once.
_LONGEST_WAIT = 60


class Dialect:
    content_type = "application/json"
    event_name = ""

    def status(self, refusal: Refuse) -> int:
        return refusal.status

    def headers(self, refusal: Refuse) -> dict[str, str]:
        return {}

    def body(self, refusal: Refuse) -> Any:
        raise NotImplementedError

    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        return write_event(framing, self.event_name, dump(self.body(refusal)))


class Problem(Dialect):
    content_type = "application/problem+json"

    def body(self, refusal: Refuse) -> Any:
        title = _TITLES.get(refusal.status, "Refused")
        own = {"type": "about:blank", "title": title, "status": refusal.status, "detail": refusal.reason}
        return with_details(own | {"code": refusal.code}, refusal)

    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        """A stream has no status to show that this is an error, and most clients look for this member."""
        error = self.body(refusal) | {"message": refusal.reason}
        return write_event(framing, "error", dump({"error": error}))


def dump(value: Any) -> str:
    """A refusal must be written even if a policy put something in its details that JSON lacks."""
    return json.dumps(value, separators=(",", ":"), default=str, skipkeys=True)


def with_details(error: dict[str, Any], refusal: Refuse) -> dict[str, Any]:
    """Details never replace a member that clients read."""
    return error | {key: value for key, value in refusal.details.items() if key not in error}


def is_worth_retrying(refusal: Refuse) -> bool:
    """A policy would refuse the same request again, unless it names a short wait or is only unavailable."""
    wait = next((value for name, value in refusal.headers.items() if name.lower() == "retry-after"), None)
    if wait is None:
        return refusal.status in (HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
    try:
        return float(wait) <= _LONGEST_WAIT
    except ValueError:
        return False


def retry_advice(refusal: Refuse) -> dict[str, str]:
    """Without it, the clients of OpenAI and Anthropic retry 408, 409, 429 and every 5xx."""
    return {} if is_worth_retrying(refusal) else {"x-should-retry": "false"}
