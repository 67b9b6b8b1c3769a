"""Reads a URL-encoded form, whose fields are its pieces."""

import re
from urllib.parse import quote_from_bytes, unquote_to_bytes

from .body import PARAMETER_NAME, Body, Piece
from .charsets import Encoding, decode_text, encode_text
from .json_text import Edit

_FIELD = re.compile(r"(?=[^&])([^&=]*)=?([^&]*)")
_ESCAPE = re.compile("%[0-9A-Fa-f]{2}")
_ENCODED = re.compile(r"[\w.%\[\]+-]+=[!-~]*\s*", re.ASCII)


def is_form(source: str, content_type: str) -> bool:
    """curl declares every body a form, and a script may declare none, so the text has a say."""
    if "x-www-form-urlencoded" in content_type:
        return "=" in source or _ESCAPE.search(source) is not None
    return _ENCODED.fullmatch(source) is not None


class UrlEncoded(Body):
    """A value's path is its field's name. A name is a piece too, unless it is a plain word."""

    def __init__(self, source: str, is_request: bool, encoding: Encoding, path: str, charset: str | None):
        super().__init__("", is_request, encoding, path=path)
        self.source, self._charset = source, charset
        for field in _FIELD.finditer(source):
            name = self._decode(field[1])[0]
            if name and not (field[2] and PARAMETER_NAME.fullmatch(name)):
                self.pieces.append(Piece(name, "unknown", 0, "field", (), *field.span(1)))
            if field[2]:
                value = self._decode(field[2])[0]
                self.pieces.append(Piece(value, "unknown", 0, "field", (name,), *field.span(2)))

    def edit(self, piece: Piece, text: str) -> Edit:
        old = self.source[piece.start : piece.end]
        # What the sender left bare stays so, in case the body is plain text after all.
        bare = set(old) - set("%+" if " " not in old or "%2b" in old.lower() else "%")
        safe = "".join(each for each in bare if each.isascii()) + "* "
        new = quote_from_bytes(encode_text(text, self._decode(old)[1]), safe)
        if " " not in old:
            new = new.replace(" ", "%20" if "%20" in old else "+")
        return piece.start, piece.end, new

    def _decode(self, written: str) -> tuple[str, Encoding]:
        # No encoder leaves a space, so beside one a plus is a plus, as in a phone number.
        spaced = written if " " in written else written.replace("+", " ")
        if "%" not in spaced:
            return spaced, (self._charset or "utf-8", "surrogateescape")
        return decode_text(unquote_to_bytes(encode_text(spaced, self._narrow())), self._charset)

    def _narrow(self) -> Encoding:
        return ("utf-8", "surrogatepass") if self._encoding[1] == "surrogatepass" else self._encoding
