"""Chooses how to read a whole body. The sender picks the content type, so that is only a hint."""

import re

from .body import Body
from .charsets import UnreadableError, charset_of, decode_text
from .forms import UrlEncoded, is_form
from .multipart import MalformedError, TooManyPartsError, split_parts
from .sniffing import decode, is_binary
from .tables import Table, is_table_type, layout_of
from .uploads import Upload

_FIRST_PART = re.compile(rb"(?:\r\n)?--([ -~]{1,200})\r?\n(?i:content-)")
_BOUNDARY = re.compile(r'boundary\s*=\s*"?([^";,\s]+)', re.IGNORECASE)
_ENCODED_PART = re.compile(
    rb"(?i)\ncontent-(?:transfer-encoding:(?![ \t]*(?:binary|[78]bit))|encoding:)|[\0-\x08]"
)


def read_request(data: bytes, path: str = "", content_type: str = "") -> Body:
    """Read the whole body of a request."""
    return read(data, True, content_type, path)


def read_response(data: bytes, path: str = "", content_type: str = "") -> Body:
    """Read the whole body of a response that is not a stream of events."""
    return read(data, False, content_type, path)


def read(
    data: bytes,
    is_request: bool,
    content_type: str = "",
    path: str = "",
    unwanted: re.Pattern[str] | None = None,
) -> Body:
    """`content_type` must keep its case, as a boundary does. `unwanted` is that of `json_text.parse`."""

    def read_text(data: bytes, content_type: str) -> Body:
        charset = charset_of(content_type)
        source, encoding = decode_text(data, charset)
        body = Body(source, is_request, encoding, unwanted, path)
        if body.is_json or not source:
            return body
        if is_form(source, content_type) and not (body.roots and "&" not in body.pieces[-1].text):
            return UrlEncoded(source, is_request, encoding, path, charset)
        if body.roots or (encoding[0][:4] != "utf_" and is_binary(data)):
            body.is_binary = not body.roots
        elif layout := layout_of(source, is_table_type(content_type)):
            return Table(source, is_request, encoding, path, layout)
        return body

    try:
        if (boundary := _boundary(data, content_type)) is not None:
            try:
                return Upload(data, split_parts(data, boundary), is_request, path, read_text)
            except (MalformedError, TooManyPartsError) as error:
                # Read as one text, a body hides nothing unless it has binary or encoded parts.
                if _ENCODED_PART.search(data) or is_binary(data):
                    raise UnreadableError(str(error)) from None
                source, encoding = decode_text(data)
                return Body(source, is_request, encoding, unwanted, path)
        return read_text(data, content_type.lower())
    except UnreadableError as error:
        source, encoding = decode(data)
        body = Body(source, is_request, encoding, unwanted, path)
        body.unreadable = str(error)
        return body


def _boundary(data: bytes, content_type: str) -> bytes | None:
    """The backend splits at the declared boundary if the body has it, whatever the body starts with."""
    first = _FIRST_PART.match(data)
    if declared := _BOUNDARY.search(content_type):
        boundary = declared[1].encode(errors="replace")
        # A quoted boundary may go on after a space or a comma.
        if (
            first
            and b'"%b"' % first[1] in content_type.encode(errors="replace")
            and first[1].startswith(boundary)
        ):
            return first[1]
        if data.startswith(b"--" + boundary) or b"\n--" + boundary in data:
            return boundary
    return first[1] if first else None
