"""Finds every piece of text in an LLM request or response, and rewrites pieces in place.

    body = read_request(data)
    for message in body.messages():
        print(message.role, message.text)
    data = body.rewrite(lambda piece: piece.text.replace("secret", "..."))

Nothing here refuses a body. A value is left out only if it stands where `shapes` expects a label or
media, and also looks like one. Whatever is not JSON is one piece whose role is unknown.
"""

import base64
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Literal, NamedTuple

from ..lazy import lazy
from .charsets import decode_text, encode_text
from .escapes import unescape
from .json_text import ARRAY, LITERAL, NUMBER, OBJECT, STRING, Edit, Node, parse, quote, splice
from .paths import model_of
from .removal import removals
from .reports import WRAPPER_KEYS, Usage, normalise, report_in
from .shapes import (
    EVENT_TYPES,
    MCP,
    MEDIA,
    MEDIA_TYPE_KEYS,
    REQUEST,
    REQUEST_KEY_SETS,
    REQUEST_KEYS,
    RESPONSE,
    RESPONSE_KEY_SETS,
    RESPONSE_KEYS,
    ROLES,
    ROLES_BY_TYPE_ENDING,
    TEXT,
    TEXT_MEDIA_TYPES,
    Role,
    Shape,
    fold,
)
from .sniffing import decode, is_binary
from .tools import Tool, ToolCall, called, last_text, offered, walk

Path = tuple[str | int, ...]
# How a piece is written: as a JSON string, key or number, as a document in base64, as a form's field or a
# table's cell, or as plain text.
Form = Literal["string", "key", "number", "base64", "field", "raw"]

# A label has a letter and no space, so neither a sentence nor a card number can pass for one.
_LABEL = re.compile(r"[0-9_.:/+=-]*[A-Za-z][A-Za-z0-9_.:/+=-]*")
_VERSION = re.compile(r"2\.0|20[0-9]{2}-[0-9]{2}-[0-9]{2}")
PARAMETER_NAME = re.compile(r"[A-Za-z_]{1,40}")
_BASE64 = re.compile(r"(data:[^,]{0,200};base64,)?([A-Za-z0-9+/_\r\n-]*)={0,2}\s*")
# These are media wherever they stand: a data URL, or the base64 of a PNG, JPEG, GIF, RIFF or PDF file.
_MEDIA = re.compile(
    r"(?:data:(?:(?:image|audio|video)/(?!svg)[^,]{1,80}|application/pdf);base64,"
    r"|iVBORw0KGgo|/9j/|R0lGOD|UklGR|JVBERi0)[A-Za-z0-9+/_\r\n-]*={0,2}\s*"
)
# A sentence with its words run together is shorter than this, and nearly every image is longer.
_SHORTEST_MEDIA = 256
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_SURROGATE = re.compile("[\ud800-\udfff]")


class Piece(NamedTuple):
    """One string, key or number of a body. Pieces with the same `message` number belong to one message.

    `path` leads to the piece, or to the outermost value around it whose shape is not known.
    """

    text: str
    role: Role
    message: int
    form: Form
    path: Path
    start: int
    end: int

    @property
    def plain(self) -> str:
        """The text as a model would understand it, with inner escapes decoded and no lone surrogates."""
        return _SURROGATE.sub("\ufffd", unescape(self.text))


class Message(NamedTuple):
    """The pieces of one message that have one role."""

    role: Role
    pieces: list[Piece]

    @property
    def text(self) -> str:
        """The plain text of the pieces, a line each."""
        return "\n".join(piece.plain for piece in self.pieces)


class Body:
    """A body's `pieces`, in order. It `is_json` if all of it is, and `is_known` if it is an LLM API's."""

    is_binary = is_rpc = False
    unreadable = ""  # the reason, if the body could hold text that the pieces lack

    def __init__(
        self,
        source: str,
        is_request: bool,
        encoding: tuple[str, str] = ("utf-8", "surrogateescape"),
        unwanted: re.Pattern[str] | None = None,
        path: str = "",
    ) -> None:
        self._path = path
        self.source, self._encoding, self._is_request = source, encoding, is_request
        self.roots, parsed = parse(source, unwanted)
        self.is_json = bool(self.roots) and parsed == len(source)
        if not self.is_json or len(self.roots) > 1:
            # Prose can start like JSON, as in `[1] See...`. But Go reads an object and ignores what follows.
            if any(root.kind != OBJECT for root in self.roots):
                self.roots, self.is_json = [], False
        elif self.roots[0].kind == NUMBER:
            self.roots, self.is_json = [], False
        self.pieces: list[Piece] = []
        # The bodies inside an upload, each with the place of its source in this one's.
        self.parts: list[tuple[int, Body]] = []
        self.is_known = False
        self._messages = 0
        for root in self.roots:
            # Without `alt=sse`, Gemini answers with an array of responses.
            for value in root.children if root.kind == ARRAY else [root]:
                if shape := _shape_of(value, is_request):
                    self.is_known, self.is_rpc = True, shape is MCP
                    self._read(value, shape, "unknown", 0, (), False)
                else:
                    self._read_unknown(value, "unknown", 0, ())
        rest = parsed if self.roots else 0
        if rest < len(source):
            self.pieces.append(Piece(source[rest:], "unknown", 0, "raw", (), rest, len(source)))

    @lazy
    def model(self) -> str | None:
        """The model that the body or the path names. A request to Gemini or Bedrock goes by its path."""
        holders = (
            each[-1] for root in self.roots for at in ("", *WRAPPER_KEYS) for each in walk((root,), at)
        )
        named = next(filter(None, (last_text(each, "model", "modelversion") for each in holders)), None)
        if not self.roots:
            fields = (each.text for each in self.pieces if each.form == "field" and each.path == ("model",))
            named = [None, *fields][-1]
        return (model_of(self._path) or named) if self._is_request else (named or model_of(self._path))

    @lazy
    def usage(self) -> Usage | None:
        """The tokens that a response reports, if it does. In a stream's event they are a snapshot."""
        values = [trail[-1] for root in self.roots for trail in walk((root,), "")] if self.is_known else []
        for value in reversed(values):
            with suppress(ValueError, RecursionError):
                if usage := normalise(
                    report_in(json.loads(self.source[value.start : value.end], strict=False))
                ):
                    return usage
        return None

    @lazy
    def tools(self) -> list[Tool]:
        """The tools that a request offers, or that an MCP server lists."""
        return [tool for root in self.roots for tool in offered(root)]

    @lazy
    def tool_calls(self) -> list[ToolCall]:
        """The calls in a response, in a request's history, or in a request to an MCP server."""
        return [call for root in self.roots for call in called(root, self.source)]

    def without(self, unwanted: Iterable[Tool]) -> bytes:
        """Return the body without some of its tools or calls, and with no `tool_choice` if none is left."""
        return self.apply(removals(unwanted, self.tools, self.source))

    def messages(self) -> list[Message]:
        """Group the pieces by message and role. Groups that hold only numbers are left out."""
        groups: dict[tuple[int, Role], list[Piece]] = {}
        for piece in self.pieces:
            groups.setdefault((piece.message, piece.role), []).append(piece)
        return [
            Message(role, pieces)
            for (_, role), pieces in groups.items()
            if any(piece.form != "number" for piece in pieces)
        ]

    def rewrite(self, change: Callable[[Piece], str]) -> bytes:
        """Return the body with the text that `change` gives for each piece. All other bytes are kept."""
        changed = ((piece, change(piece)) for piece in self.pieces)
        return self.apply(self.edit(piece, text) for piece, text in changed if text != piece.text)

    def edit(self, piece: Piece, text: str) -> Edit:
        """Return the edit that gives a piece this text. A number that is no longer one becomes a string."""
        if piece.form == "base64":
            text = _rewritten_document(parse(self.source[piece.start : piece.end])[0][0].text, text)
        is_bare = piece.form in ("raw", "field") or (piece.form == "number" and _JSON_NUMBER.fullmatch(text))
        return piece.start, piece.end, text if is_bare else quote(text)

    def apply(self, edits: Iterable[Edit]) -> bytes:
        """Return the body with edits to its source, which must not overlap."""
        return encode_text(splice(self.source, sorted(edits)), self._encoding, bool(self.roots))

    def _read(self, node: Node, shape: Shape, role: Role, message: int, path: Path, is_text: bool) -> None:
        """Recursion is safe here, since it goes no deeper than the shapes do."""
        role = shape.role or role
        if node.kind == ARRAY and not (path and isinstance(path[-1], int)):
            for index, item in enumerate(node.children):
                self._read(item, shape, role, message, (*path, index), is_text)
            return
        if shape.is_message:
            message = self._messages = self._messages + 1
        if node.kind == OBJECT and (shape.members or shape.other_members):
            self._read_members(node, shape, role, message, path, is_text)
        elif shape.holds == "label" and _is_label(node):
            pass
        elif shape.holds == "media" and node.kind == STRING and (media := _decode_base64(node.text, is_text)):
            if is_text or node.text.startswith("data:text/") or _is_document(media):
                self.pieces.append(
                    Piece(decode_text(media)[0], role, message, "base64", path, node.start, node.end)
                )
        else:
            self._read_unknown(node, role, message, path)

    def _read_members(
        self, node: Node, shape: Shape, role: Role, message: int, path: Path, is_text: bool
    ) -> None:
        members = shape.members
        keyed = [(key if (key := child.key) in members else fold(key), child) for child in node.children]
        if shape.names_role:
            named = [child.text for key, child in keyed if key == "role" and child.kind == STRING]
            if (types := _types(keyed)) or named:
                role = _role(role, named if "role" in members else [], types)
        types_here: set[str] | None = None
        for key, child in keyed:
            member = members.get(key)
            if member is None:
                member = shape.other_members or TEXT
                if shape.other_members or not PARAMETER_NAME.fullmatch(child.key):
                    self.pieces.append(Piece(child.key, role, message, "key", path, *child.key_span))
            if child.kind == LITERAL or (member.holds == "label" and _is_label(child)):
                continue
            if key in ("data", "source", "blob") or (key == "delta" and child.kind == STRING):
                if types_here is None:
                    types_here = set(_types(keyed))
                    declared = (each.text.lower() for name, each in keyed if name in MEDIA_TYPE_KEYS)
                    is_text = is_text or any(name.startswith(TEXT_MEDIA_TYPES) for name in declared)
                if key == "data" and "text" in types_here:
                    member = TEXT  # Anthropic keeps a plain document under the same key as base64.
                elif key == "delta" and "response.audio.delta" in types_here:
                    member = MEDIA
            self._read(child, member, role, message, (*path, child.key), is_text)

    def _read_unknown(self, node: Node, role: Role, message: int, path: Path) -> None:
        unread = [(node, False)]
        while unread:
            node, is_member = unread.pop()
            if is_member and node.key:
                self.pieces.append(Piece(node.key, role, message, "key", path, *node.key_span))
            if node.kind >= OBJECT:
                unread += [(child, node.kind == OBJECT) for child in reversed(node.children)]
            elif node.kind != LITERAL and node.text and not _is_media(node.text):
                form: Form = "string" if node.kind == STRING else "number"
                self.pieces.append(Piece(node.text, role, message, form, path, node.start, node.end))


def _shape_of(root: Node, is_request: bool) -> Shape | None:
    shape, keys = (REQUEST, REQUEST_KEYS) if is_request else (RESPONSE, RESPONSE_KEYS)
    for child in root.children:
        if child.key in keys or fold(child.key) in keys:
            return shape
    present = {child.key for child in root.children}
    if "jsonrpc" in present:
        return MCP
    if not is_request and (root.text_of("event_type") or root.text_of("type")).startswith(EVENT_TYPES):
        return shape
    return (
        shape if any(map(present.issuperset, REQUEST_KEY_SETS if is_request else RESPONSE_KEY_SETS)) else None
    )


def _types(keyed: list[tuple[str, Node]]) -> list[str]:
    return [child.text for key, child in keyed if key == "type"]


def _role(inherited: Role, named: list[str], types: list[str]) -> Role:
    """Parsers differ on which of two keys wins, so a role that is in doubt is unknown."""
    by_name: set[Role] = {ROLES.get(name.lower(), "unknown") for name in named}
    by_type: set[Role | None] = {
        next((role for ending, role in ROLES_BY_TYPE_ENDING.items() if name.endswith(ending)), None)
        for name in types
    }
    roles = by_name | (by_type - {None} if len(by_type) == 1 else by_type)
    return "unknown" if len(roles) > 1 else (roles.pop() if roles else None) or inherited


def _is_label(node: Node) -> bool:
    if node.kind == STRING:
        return _LABEL.fullmatch(node.text) is not None or _VERSION.fullmatch(node.text) is not None
    return node.kind == NUMBER or (
        node.kind == ARRAY and all(child.kind == NUMBER for child in node.children)
    )


def _is_media(text: str) -> bool:
    return len(text) >= _SHORTEST_MEDIA and _MEDIA.fullmatch(text) is not None


def _decode_base64(text: str, is_declared: bool) -> bytes | None:
    match = _BASE64.fullmatch(text)
    # No image or sound is this short, but a word or a number could pass for base64.
    if not match or not (is_declared or match[1] or text.endswith("=") or len(text.partition("\n")[0]) >= 24):
        return None
    try:
        return base64.urlsafe_b64decode(match[2] + "==")
    except ValueError:
        return None


def _rewritten_document(old: str, text: str) -> str:
    """Keep the document's encoding, and the bytes of one that is not Unicode, such as a spreadsheet's CSV."""
    encoding = decode_text(_decode_base64(old, is_declared=True) or b"")[1]
    data = encode_text(text, encoding)
    return "".join(old.rpartition(",")[:2]) + base64.b64encode(data).decode()


def _is_document(media: bytes) -> bool:
    if is_binary(media):
        return False
    return _SURROGATE.search(decode(media)[0]) is None
