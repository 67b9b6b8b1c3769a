"""The request and the response as a policy sees them, and the SDK's action for what it changed.

A header call costs about 25 µs in all, so nothing here is read or made before a policy asks for it.
"""

import json
from collections.abc import Iterator, MutableMapping
from typing import Any
from urllib.parse import parse_qsl

from apip_sdk_core.policy import v1alpha2 as sdk

from .codings import has_readable_coding
from .llm.body import Body
from .llm.formats import read
from .refusals import Refuse

_UNSET: Any = object()


class Headers(MutableMapping[str, str]):
    """A dict of headers whose names ignore case. Assign to set one, and use `del` or `pop` to remove it.

    A header that was sent several times reads as its values joined with commas, as HTTP defines. So a second
    copy cannot hide behind the first. `all` gives them apart.
    """

    __slots__ = ("_edits", "_sent")

    def __init__(self, sent: sdk.Headers) -> None:
        self._sent = sent
        self._edits: dict[str, str | None] = {}  # None removes the header.

    def all(self, name: str) -> list[str]:
        """Every value of this header, which is none if it is absent."""
        if self._edits and (edited := self._edits.get(name.lower(), _UNSET)) is not _UNSET:
            return [] if edited is None else [edited]
        return self._sent.get(name)

    def get(self, name: str, default: Any = None) -> Any:
        values = self.all(name) if self._edits else self._sent.get(name)
        if len(values) == 1:
            return values[0]
        return ("; " if name.lower() == "cookie" else ", ").join(values) if values else default

    def __getitem__(self, name: str) -> str:
        value: str | None = self.get(name)
        if value is None:
            raise KeyError(name)
        return value

    def __setitem__(self, name: str, value: str | int | float) -> None:
        if type(value) is not str:
            if not isinstance(value, str | int | float):
                raise TypeError(f"the header {name} takes text or a number, not {type(value).__name__}")
            value = str(value)
        self._edits[name.lower()] = value

    def __delitem__(self, name: str) -> None:
        """Removing a header that is absent is no error."""
        self._edits[name.lower()] = None

    def __iter__(self) -> Iterator[str]:
        names = dict.fromkeys([*self._sent, *self._edits])
        return (name for name in names if name[0] != ":" and self.all(name))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"Headers({sorted(self)})"  # The values may be secrets, and this may be logged.


class _Message:
    """What a request and a response have in common."""

    # These are class defaults, so that a message costs only what its hook uses.
    _side = ""
    _headers: Headers | None = None
    _new_body: bytes | None = None
    _json: Any = _UNSET
    _llm: Body | None = None
    _moves: dict[str, Any] | None = None  # further fields of the action

    def __init__(self, context: Any, facts: Any, execution: Any = None) -> None:
        self.context = context  # the SDK's own, for whatever is not offered here
        self._facts = facts
        self._execution = execution

    def is_cancelled(self) -> bool:
        """Whether the gateway has stopped waiting for this call. Long work can ask, and give up."""
        return self._execution is not None and bool(self._execution.is_cancelled())

    @property
    def headers(self) -> Headers:
        headers = self._headers
        if headers is None:
            context = self.context
            headers = Headers(context.headers if self._side == "request" else context.response_headers)
            self._headers = headers
        return headers

    @property
    def metadata(self) -> dict[str, Any]:
        """JSON values that the policies of this exchange share. Numbers come back as floats."""
        metadata: dict[str, Any] = self.context.shared.metadata
        return metadata

    @property
    def content_type(self) -> str:
        """The first `content-type` in lower case, or ""."""
        return next(iter(self.headers.all("content-type")), "").lower()

    @property
    def raw_body(self) -> bytes:
        """The body, even if it is still compressed. It is empty if there is none."""
        body = getattr(self.context, "body" if self._side == "request" else "response_body", _UNSET)
        if body is _UNSET:
            side = self._side
            raise RuntimeError(f"the {side}'s body is there only in {side}_body, or with @policy(body=True)")
        return self._new_body or (body and body.content) or b""

    def is_decoded(self, start: bytes) -> bool:
        """Whether a body that starts so has no content coding left. Behind WSO2, only the bytes can tell."""
        known = getattr(self._facts, "is_decoded", None)
        return has_readable_coding(self.headers.all("content-encoding"), start) if known is None else known

    @property
    def body(self) -> bytes:
        """The whole body. Assign to replace it. One that the gateway could not decode is refused."""
        body = self.raw_body
        if body and not self._new_body and not self.is_decoded(body):
            raise self.undecodable()
        return body

    @body.setter
    def body(self, body: bytes | str) -> None:
        if not isinstance(body, bytes | str) or (not body and self.raw_body):
            raise ValueError(
                "a new body is bytes or text, and not empty: the gateway reads that as unchanged"
            )
        if body := body.encode() if isinstance(body, str) else body:
            self._new_body = None if body == self.raw_body and not self._new_body else body
        self._json, self._llm = _UNSET, None

    @property
    def json(self) -> Any:
        """The parsed body, or `{}` if it is empty. Change it or assign to it. Invalid JSON is refused."""
        if self._json is _UNSET:
            self._json = self._parse()
        return self._json

    @json.setter
    def json(self, value: Any) -> None:
        self.body, self._json = json.dumps(value, separators=(",", ":")), value

    @property
    def llm(self) -> Body:
        """The body as an LLM API's: its messages, model, tools and usage. An unreadable one is refused."""
        if self._llm is None:
            is_request = self._side == "request"
            # Gemini and Bedrock name the model in the path.
            path = self.context.path if is_request else self.context.request_path
            self._llm = read(self.body, is_request, self.headers.get("content-type", ""), path)
        if reason := self._llm.unreadable:
            raise Refuse(400 if self._side == "request" else 502, reason, code="unreadable_body")
        return self._llm

    def undecodable(self) -> Refuse:
        if self._side == "request":
            return Refuse(415, "Use the content encoding gzip, br or none.", code="unsupported_encoding")
        return Refuse(502, code="unsupported_upstream_encoding")

    def _parse(self) -> Any:
        try:
            return json.loads(body, object_pairs_hook=_without_repeats) if (body := self.body) else {}
        except (ValueError, RecursionError):
            status = 400 if self._side == "request" else 502
            reason = f"The {self._side}'s body is not JSON, or repeats a key."
            raise Refuse(status, reason, code="invalid_body") from None

    def _move(self, field: str, value: Any) -> None:
        self._moves = (self._moves or {}) | {field: value}

    def _has_new_body(self) -> bool:
        """Writes back what a hook has changed inside `json`, so it must come before `_action`."""
        if self._json is not _UNSET and json.dumps(self._json) != json.dumps(self._parse()):
            self.json = self._json
        return bool(self._new_body)

    def _action(self, kind: Any) -> Any:
        """The action of this type that makes the policy's changes, or None if there are none."""
        edits = None if self._headers is None else self._headers._edits
        if not (edits or self._new_body or self._moves):
            return None
        if edits and None not in edits.values():
            action = kind(headers_to_set=edits)
        else:
            to_set = {name: value for name, value in (edits or {}).items() if value is not None}
            action = kind(
                headers_to_set=to_set, headers_to_remove=[n for n in edits or () if n not in to_set]
            )
        if self._new_body:
            action.body = self._new_body
        if self._moves:
            for field, value in self._moves.items():
                setattr(action, field, value)
        return action


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    """Parsers differ on which of two keys wins, so the backend might read what the policy did not."""
    if len(unique := dict(members)) < len(members):
        raise ValueError("a key is repeated")
    return unique


class Request(_Message):
    """The client's request. What a hook changes in it goes to the backend."""

    _side = "request"

    @property
    def method(self) -> str:
        return str(self.context.method)

    @property
    def host(self) -> str:
        return str(self.context.authority)

    @property
    def target(self) -> str:
        """The path with its query, as it was sent. Assign to send the backend another."""
        return str((self._moves or {}).get("path") or self.context.path)

    @target.setter
    def target(self, target: str) -> None:
        self._move("path", target)

    @property
    def path(self) -> str:
        """The path without its query."""
        return self.target.partition("?")[0]

    @property
    def query(self) -> dict[str, str]:
        """The decoded query params, to read. Of a repeated one this has the first, and `query_all` each."""
        return dict(reversed(self._query()))

    def query_all(self, name: str) -> list[str]:
        return [value for key, value in self._query() if key == name]

    @property
    def cookies(self) -> dict[str, str]:
        """The cookies, to read. Of a repeated one this has the first, whose path is the most specific."""
        pairs = [each.partition("=") for each in self.headers.get("cookie", "").split(";") if "=" in each]
        return {name.strip(): value.strip().strip('"') for name, _, value in reversed(pairs)}

    @property
    def client_address(self) -> str | None:
        """The IP address that connected to the gateway. WSO2's engine does not tell, so there it is None."""
        return getattr(self._facts, "client_address", None)

    def _query(self) -> list[tuple[str, str]]:
        return parse_qsl(self.target.partition("?")[2], keep_blank_values=True)


class Response(_Message):
    """The backend's response. What a hook changes in it goes to the client."""

    _side = "response"

    @property
    def status(self) -> int:
        """It can be assigned to in `response_body`. The gateway allows that nowhere else."""
        return int((self._moves or {}).get("status_code") or self.context.response_status)

    @status.setter
    def status(self, status: int) -> None:
        if not hasattr(self.context, "response_body"):
            raise RuntimeError("the status can be changed only in response_body")
        self._move("status_code", status)

    @property
    def request_method(self) -> str:
        return str(self.context.request_method)

    @property
    def request_target(self) -> str:
        return str(self.context.request_path)

    @property
    def request_headers(self) -> Headers:
        """The request's headers, to read."""
        return Headers(self.context.request_headers)
