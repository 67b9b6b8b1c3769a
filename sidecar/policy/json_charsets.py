"""Turns JSON in a declared charset into UTF-8, which is all that JSON parsers read, and back."""

import json
from collections.abc import Callable

from .llm.charsets import UnreadableError, charset_of, decode_text


def as_utf8(body: bytes, content_type: str) -> tuple[bytes, Callable[[bytes], bytes]]:
    """Also returns the function that writes an edited body as this one was. Raises UnreadableError.

    No charset is guessed. But bytes that are valid UTF-8 are read so, as senders often declare another.
    """
    if "charset" not in content_type or not (charset := charset_of(content_type)):
        return body, bytes
    text, (codec, _) = decode_text(body, charset)
    if codec == "utf-8":
        return body, bytes
    mark = "\ufeff" if text.startswith("\ufeff") else ""

    def write(edited: bytes) -> bytes:
        # A character that the body had is one that its charset has. Any other is safe as an escape.
        new = edited.decode()
        escapes = {ord(each): json.dumps(each)[1:-1] for each in set(new) - set(text) if not each.isascii()}
        return (mark + new.translate(escapes)).encode(codec)

    try:
        return text.removeprefix(mark).encode(), write
    except UnicodeEncodeError:
        raise UnreadableError("The body is not valid in its charset.") from None
