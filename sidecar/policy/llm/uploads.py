"""Reads a multipart body: its fields, its text files and their names. Other files are passed over."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from operator import itemgetter

from .body import PARAMETER_NAME, Body, Piece
from .charsets import charset_of, decode_text
from .json_text import Edit, splice
from .multipart import Part
from .sniffing import is_binary

# A file's extension is left out, since providers go by it and it could pass for the end of an address.
_NAME = re.compile(r';\s*(file)?name\*?=(?:"([^"\r\n]*)"|(?:[\w-]+\'\')?([^;\s]*))', re.IGNORECASE)
_EXTENSION = re.compile(r"\.\w{1,5}\Z")
_LENGTH = re.compile(rb"(?i)(\r\ncontent-length:[ \t]*)\d+")


class _Head(Body):
    """A part's headers, in which the sender chooses the names of the field and of the file."""

    def __init__(self, data: bytes) -> None:
        source, encoding = decode_text(data)
        super().__init__("", True, encoding)
        self.source, self.name, self.extension = source, "", ""
        for match in _NAME.finditer(source):
            text, start = match[match.lastindex or 0], match.start(match.lastindex or 0)
            if not match[1]:
                self.name = text
            elif extension := _EXTENSION.search(text):
                text, self.extension = text[: extension.start()], extension[0].lower()
            if text and (match[1] or not PARAMETER_NAME.fullmatch(text)):
                self.pieces.append(Piece(text, "unknown", 0, "field", (), start, start + len(text)))

    def edit(self, piece: Piece, text: str) -> Edit:
        """Browsers escape these three, and no others."""
        return piece.start, piece.end, text.translate({0x22: "%22", 0x0D: "%0D", 0x0A: "%0A"})


class Upload(Body):
    """Its `source` is that of its `parts` in a row. `read` makes a body of a part's bytes and type."""

    def __init__(
        self, data: bytes, parts: list[Part], is_request: bool, path: str, read: Callable[[bytes, str], Body]
    ) -> None:
        super().__init__("", is_request, path=path)
        self._data, self._size = data, 0
        self._spans: list[tuple[int, int]] = []
        self._heads: set[int] = set()
        for part in parts:
            head, content = _Head(data[part.head : part.start]), data[part.start : part.end]
            self._heads.add(len(self.parts))
            self._add(head, part.head, part.start)
            content_type = part.headers.get("content-type", "")
            if part.is_field:
                self._add(_field(content, content_type, head.name, is_request), part.start, part.end)
            elif not is_binary(content) or (charset_of(content_type) or "").startswith("utf_"):
                self._add(read(content, f"{content_type} {head.extension}"), part.start, part.end)
        self.source = "".join(body.source for _, body in self.parts)

    def edit(self, piece: Piece, text: str) -> Edit:
        offset, body = self.parts[self._index(piece.start)]
        start, end, new = body.edit(piece._replace(start=piece.start - offset, end=piece.end - offset), text)
        return start + offset, end + offset, new

    def apply(self, edits: Iterable[Edit]) -> bytes:
        by_part = defaultdict(list)
        for start, end, text in edits:
            offset = self.parts[index := self._index(start)][0]
            by_part[index].append((start - offset, end - offset, text))
        new = {index: self.parts[index][1].apply(own) for index, own in by_part.items()}
        delimiter = self._data.lstrip()[: self._data.lstrip().find(b"\r\n")]
        if any(delimiter in data for data in new.values()):
            raise ValueError("the new text has the body's boundary in it")
        for index in new.keys() - self._heads:
            head = new.get(index - 1) or self._data[slice(*self._spans[index - 1])]
            new[index - 1] = _LENGTH.sub(rb"\g<1>%d" % len(new[index]), head)
        changes = ((*self._spans[index], new[index].decode("latin-1")) for index in sorted(new))
        return splice(self._data.decode("latin-1"), changes).encode("latin-1")

    def _index(self, position: int) -> int:
        return bisect_right(self.parts, position, key=itemgetter(0)) - 1

    def _add(self, body: Body, start: int, end: int) -> None:
        offset, first = self._size, self._messages
        self.parts.append((offset, body))
        self._spans.append((start, end))
        # The roles in an uploaded file are the sender's claim, and would exempt text from a guard.
        self.pieces += (
            Piece(text, "unknown", message and message + first, form, path, low + offset, high + offset)
            for text, _, message, form, path, low, high in body.pieces
        )
        self._size, self._messages = offset + len(body.source), first + body._messages


def _field(content: bytes, content_type: str, name: str, is_request: bool) -> Body:
    source, encoding = decode_text(content, charset_of(content_type))
    body = Body(source, is_request, encoding)
    if not body.roots:
        body.pieces = [piece._replace(form="field", path=(name,)) for piece in body.pieces]
    return body
