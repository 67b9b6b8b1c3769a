"""JSON-RPC's errors, as MCP carries them over HTTP."""

from http import HTTPStatus
from typing import Any

from ...refusals import Refuse
from ..framing import Framing, write_event
from .problem import Dialect, dump, with_details


class JsonRpc(Dialect):
    """`request` is the parsed body, or None if the phase does not have it."""

    def __init__(self, request: Any) -> None:
        self._is_batch = isinstance(request, list)
        # Notifications have no id, and the client's own replies have no method. Neither gets an answer.
        self._ids = [
            each["id"]
            for each in (request if self._is_batch else [request])
            if isinstance(each, dict)
            and type(each.get("id")) in (str, int, float)
            and not each.keys() & {"result", "error"}
        ]

    def status(self, refusal: Refuse) -> int:
        """Any status but 200 can end an MCP session, yet a client would wait for good on a 200 with no id.

        A challenge keeps its status too, since that is what starts the client's OAuth flow.
        """
        is_challenge = any(name.lower() == "www-authenticate" for name in refusal.headers)
        return HTTPStatus.OK.value if self._ids and not is_challenge else refusal.status

    def body(self, refusal: Refuse) -> Any:
        replies = self._replies(refusal)
        return replies if self._is_batch and self._ids else replies[0]

    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        return b"".join(write_event(framing, "message", dump(each)) for each in self._replies(refusal))

    def _replies(self, refusal: Refuse) -> list[dict[str, Any]]:
        # MCP's clients give meanings of their own to the reserved codes, so the code is the HTTP status.
        data = with_details({"code": refusal.code}, refusal)
        error = {"code": refusal.status, "message": refusal.reason, "data": data}
        return [{"jsonrpc": "2.0", "id": each, "error": error} for each in self._ids or [None]]
