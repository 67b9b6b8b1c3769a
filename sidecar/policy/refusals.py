"""The exception with which a policy refuses. `llm/dialects` writes it in the caller's own format."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, Literal

# A policy whose params have a field `errors` of this type lets its operator choose the format.
Errors = Literal["plain", "provider"]


class Refuse(Exception):
    """Raise it in any hook to answer the client with an error, or to end its stream with one.

        raise Refuse(429, "The budget is used up.", headers={"retry-after": "60"})

    The client sees `reason`, in the format of the API that it called. `code` is a word for programs, and
    defaults to the name of the status. `details` are further members of the error.
    """

    def __init__(
        self,
        status: int,
        reason: str = "",
        *,
        code: str = "",
        headers: Mapping[str, str] | None = None,
        details: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(status, int) or not 400 <= status <= 599:
            raise TypeError(f"Refuse takes a status from 400 to 599 and then a reason, not {status!r}")
        self.status, self.headers, self.details = status, dict(headers or {}), dict(details or {})
        self.code = code or _NAMES.get(status, "refused")
        self.reason = reason or self.code.replace("_", " ").capitalize() + "."
        self._has_reason = bool(reason)
        super().__init__(self.reason)

    def plain_body(self) -> bytes:
        """The body for `errors: plain`, which is the same for every caller."""
        members = {"error": self.code} | ({"message": self.reason} if self._has_reason else {}) | self.details
        return json.dumps(members, separators=(",", ":"), ensure_ascii=False).encode(errors="replace")

    def plain_event(self, framing: str | None) -> bytes:
        """The end of a stream for `errors: plain`. The clients of OpenAI and Anthropic raise it."""
        error = json.dumps({"type": "error", "error": {"type": self.code, "message": self.reason}}).encode()
        if framing == "sse":
            return b"event: error\ndata: %b\n\n" % error
        return error + b"\n" if framing == "json" else b"\n"


_NAMES = {status.value: status.name.lower() for status in HTTPStatus}
