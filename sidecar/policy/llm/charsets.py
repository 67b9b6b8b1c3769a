"""Finds the code page of a text that a person saved. The bytes overrule what the sender declares."""

import codecs
import json
import re
from contextlib import suppress
from encodings.aliases import aliases

from .sniffing import decode, is_binary, wide_encoding

# The arguments for `str.encode`.
Encoding = tuple[str, str]

_CHARSET = re.compile(r"charset\s*=\s*[\"']?([\w.:-]{1,40})", re.IGNORECASE | re.ASCII)
# Python remembers each name that it is asked for, so a client's is looked up only among these.
_CODECS = {name: name for name in aliases.values() if not name.endswith("_codec") and name != "rot_13"}
_CODECS |= {alias: name for alias, name in aliases.items() if name in _CODECS}
# As in browsers, these names mean their supersets.
_SUPERSETS = {"latin_1": "cp1252", "shift_jis": "cp932", "gb2312": "gbk", "euc_kr": "cp949"}
_ASCII = b"name=kim@example.org, +1 (212) 555-0188"


class UnreadableError(ValueError):
    """The body could hold text that we cannot see. The message quotes none of it, so a client may see it."""


def charset_of(content_type: str) -> str | None:
    """Return the codec that a content type declares, unless that is UTF-8, ASCII or unknown."""
    match = _CHARSET.search(content_type)
    name = _CODECS.get(match[1].lower().replace("-", "_")) if match else None
    return None if name in (None, "utf_8", "ascii", "mbcs") else _SUPERSETS.get(name or "", name)


def decode_text(data: bytes, charset: str | None = None) -> tuple[str, Encoding]:
    """Return the text of `data`, and the encoding that gives the same bytes again."""
    if not charset and not wide_encoding(data):
        with suppress(UnicodeDecodeError):
            return data.decode(), ("utf-8", "surrogateescape")
    text, encoding = decode(data)
    if encoding[0] != "utf-8" or data.startswith(codecs.BOM_UTF8):
        return text, encoding
    if charset and charset.startswith(("utf_16", "utf_32")):
        # Without a mark, only the zero bytes show that such a text is what it claims to be.
        charset = (charset if charset.endswith("e") else f"{charset}_le") if is_binary(data) else None
    elif charset and _ASCII.decode(charset, "replace") != _ASCII.decode():
        raise UnreadableError("The charset is not supported. Use UTF-8.")
    elif not charset and is_binary(data):
        return text, encoding
    elif not data.isascii():
        # Text in a code page is almost never valid UTF-8, and one stray byte does not make UTF-8 a code page.
        valid = data.decode("utf-8", "ignore")
        wrong = len(text) - len(valid)
        if not wrong or len(valid) - len(valid.encode("ascii", "ignore")) >= wrong * (4 if charset else 1):
            return text, encoding
    for name in filter(None, (charset, None if data.isascii() else "cp1252")):
        with suppress(UnicodeError):
            if (decoded := data.decode(name, "surrogateescape")).encode(name, "surrogateescape") == data:
                return decoded, (name, "surrogateescape")
    return text, encoding


def encode_text(text: str, encoding: Encoding, is_json: bool = False) -> bytes:
    """A character that the code page lacks becomes an escape in JSON, and elsewhere a question mark."""
    try:
        return text.encode(*encoding)
    except UnicodeEncodeError:
        lacking = {
            ord(each): json.dumps(each)[1:-1] if is_json else "?"
            for each in set(text)
            if not _can_encode(each, encoding)
        }
        return text.translate(lacking).encode(*encoding)


def _can_encode(character: str, encoding: Encoding) -> bool:
    try:
        character.encode(*encoding)
    except UnicodeEncodeError:
        return False
    return True
