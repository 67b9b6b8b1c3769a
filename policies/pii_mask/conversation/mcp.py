"""Keeps an MCP session usable: what its server lists, what its client has sent, and the headers of a call."""

import base64
import re
from contextlib import suppress

from sidecar.policy import Request
from sidecar.policy.llm.body import Body, Piece
from sidecar.policy.llm.json_text import ARRAY, Node
from sidecar.policy.messages import Headers

from ..finding.detectors import Detector
from ..masking.documents import Spans
from ..masking.placeholders import address_for
from .memory import Memory

_SCHEMAS = ("inputSchema", "outputSchema", "requestedSchema")
_PROSE = ("description", "title", "$comment")
# A client must send these back as they are.
_HANDLES = ("uri", "uriTemplate", "nextCursor", "requestState", "taskId")
_NAMED = ("tools", "prompts")
# These hold a tool's own data, whose keys mean nothing to the protocol.
_DATA = ("structuredContent", "arguments", "input", "data")
_ENCODED_HEADER = re.compile(r"=\?base64\?(.*)\?=")


class Session:
    """A listing holds for one caller of one URL, and what was sent for one session of that caller."""

    def __init__(self, memory: Memory, target: str, headers: Headers) -> None:
        self._memory, self._id = memory, headers.get("mcp-session-id", "")
        host = headers.get("host") or headers.get(":authority", "")
        self._scope = (host, target.partition("?")[0], headers.get("authorization", ""))

    def note_sent(self, value: str) -> None:
        if self._id:
            self._memory.sent.put(*self._scope, self._id, value)

    def was_sent(self, value: str) -> bool:
        return bool(self._id and self._memory.sent.get(*self._scope, self._id, value))

    def was_listed(self, text: str) -> bool:
        return self._memory.listed.get(*self._scope, text) is not None

    def revise(self, detector: Detector, body: Body, changes: dict[Piece, str]) -> dict[Piece, str]:
        """Drop the changes to what a server lists, now or before, and keep a result true to its schema."""
        listings, revised = _listings(body), {}
        for text in (piece.text for piece in changes if piece.start in listings):
            # A client fills in a template, and so sends back only a part of it.
            parts = [text[each.start : each.end] for each in detector.find(text)] if "{" in text else []
            for each in (text, *parts):
                self._memory.listed.put(*self._scope, each)
        for piece, new in changes.items():
            if piece.start in listings or self.was_listed(piece.text):
                continue
            # A client checks this result against the tool's schema, which may ask for an address.
            is_address = "structuredContent" in piece.path and "@" in piece.text and len(set(new)) == 1
            revised[piece] = address_for(piece.text, self._memory.digest) if is_address else new
        return revised


def _listings(body: Body) -> Spans:
    """Return the parts of a server's messages that a client needs as they are to make its next call."""
    spans = []
    unread = [(message, False) for message in _messages(body) if message.get("jsonrpc")]
    while unread:
        parent, in_schema = unread.pop()
        for node in parent.children:
            if in_schema and node.key:
                spans.append(node.key_span)
            if node.key in _NAMED and not in_schema:
                spans += [(name.start, name.end) for each in node.children if (name := each.get("name"))]
            if not node.children:
                if node.key not in _PROSE if in_schema else node.key in _HANDLES:
                    spans.append((node.start, node.end))
            elif node.key == "completion" and not in_schema:
                spans.append((node.start, node.end))
            elif in_schema or node.key not in _DATA:
                unread.append((node, in_schema or node.key in _SCHEMAS))
    return Spans(spans)


def mirror_headers(request: Request, changed: dict[str, str]) -> None:
    """A server refuses a call whose headers differ from the name and the arguments that they repeat."""
    for name in list(request.headers):
        if name == "mcp-name" or name.startswith("mcp-param-"):
            text = request.headers[name]
            if encoded := _ENCODED_HEADER.fullmatch(text):
                with suppress(ValueError):
                    text = base64.b64decode(encoded[1]).decode()
            if new := changed.get(text):
                is_plain = new.isascii() and new.isprintable() and new == new.strip()
                data = base64.b64encode(new.encode(errors="replace")).decode()
                request.headers[name] = new if is_plain else f"=?base64?{data}?="


def _messages(body: Body) -> list[Node]:
    return [each for root in body.roots for each in (root.children if root.kind == ARRAY else [root])]
