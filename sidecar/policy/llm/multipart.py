"""Splits a multipart body. It refuses one that the upstream's parser might split differently."""

import re
from typing import NamedTuple

# These two bound the work of parsing. Both are far above what an ordinary form needs.
_MAX_PARTS = 1000
_MAX_HEAD_BYTES = 8192
_TOKEN = r"[!#$%&'*+.^_`|~0-9A-Za-z-]+"
# A value is printable ASCII without quotes, backslashes or semicolons, on which parsers disagree.
_PARAMETER = re.compile(rf'[ \t]*;[ \t]*({_TOKEN})=(?:"([ !#-:<-\[\]-~]*)"|([!#-+\--:<-\[\]-~]+))')
_MULTIPART = re.compile(rf"multipart/[a-z-]+((?:{_PARAMETER.pattern})+);?", re.IGNORECASE | re.ASCII)
# Some parsers trim, unquote or decode such a boundary, and would then split the body elsewhere.
_UNSTABLE_BOUNDARY = re.compile(r"^[ <']| $|=\?|%[0-9A-Fa-f]{2}|\(")
# Another parameter, such as `name`, makes a file of the part for some parsers.
_FIELD_TYPE = re.compile(rf'text/plain(?:[ \t]*;[ \t]*charset=(?:{_TOKEN}|"{_TOKEN}"))?[ \t;]*')
_HEADER = re.compile(rf"({_TOKEN}):([^\r\n]*)")
_FIELD = re.compile(rf'form-data;[ \t]*name=(?:"[^"\\;]*"|{_TOKEN});?')


class MalformedError(ValueError):
    """The body is not strict multipart. The message quotes nothing from it, so a client may see it."""


class TooManyPartsError(ValueError):
    """There are more files or parts than we check."""


class Part(NamedTuple):
    """The headers, in lower case, start at `head` of the body. The content is at `start:end`."""

    headers: dict[str, str]
    head: int
    start: int
    end: int

    @property
    def is_field(self) -> bool:
        """Whatever is not clearly a plain form field counts as a file."""
        is_plain = _FIELD_TYPE.fullmatch(self.headers.get("content-type", "text/plain"))
        return bool(is_plain and _FIELD.fullmatch(self.headers.get("content-disposition", "")))


def find_files(body: bytes, content_types: list[str], max_files: int) -> list[bytes]:
    """Return the files of a multipart body that are not empty, or else the body itself."""
    if not any(map(_may_be_multipart, content_types)):
        return [body]
    parts = split_parts(body, _boundary(content_types))
    files = [body[part.start : part.end] for part in parts if part.start < part.end and not part.is_field]
    if len(files) > max_files:
        raise TooManyPartsError(f"The body has more than {max_files} files.")
    return files


def split_parts(body: bytes, boundary: bytes) -> list[Part]:
    delimiter = b"--" + boundary
    preamble, *between = body.split(delimiter, _MAX_PARTS + 2)
    if len(between) > _MAX_PARTS + 1:
        raise TooManyPartsError(f"The body has more than {_MAX_PARTS} parts.")
    # Data outside the parts would reach the upstream unchecked.
    if preamble not in (b"", b"\r\n") or not between or between.pop().rstrip(b"\r\n") != b"--":
        raise MalformedError("The body must start and end with its boundary.")
    parts, position = [], len(preamble)
    for data in between:
        parts.append(_part(data, position + len(delimiter)))
        position += len(delimiter) + len(data)
    return parts


def _may_be_multipart(content_type: str) -> bool:
    """Some parsers look for these two words anywhere in the header."""
    text = content_type.lstrip().lower()
    return text.startswith("multipart/") or ("multipart" in text and "boundary" in text)


def _boundary(content_types: list[str]) -> bytes:
    match = _MULTIPART.fullmatch(content_types[0].strip()) if len(content_types) == 1 else None
    # Some parsers take the first parameter that has the word anywhere in it.
    named = [each for each in _PARAMETER.finditer(match[1] if match else "") if "boundary" in each[0].lower()]
    if len(named) == 1 and named[0][1].lower() == "boundary":
        value = named[0][2] or named[0][3]
        if value and "boundary=" not in value.lower() and not _UNSTABLE_BOUNDARY.search(value):
            return value.encode()
    raise MalformedError("The content type must name exactly one plain boundary.")


def _part(part: bytes, position: int) -> Part:
    head_end = part.find(b"\r\n\r\n", 0, _MAX_HEAD_BYTES)
    if head_end < 0 or not part.startswith(b"\r\n") or not part.endswith(b"\r\n"):
        raise MalformedError("A part is malformed.")
    headers = _headers(part[:head_end])
    content_type = headers.get("content-type", "text/plain")
    if _may_be_multipart(content_type):
        raise MalformedError("Nested multipart is not supported.")
    encoding = headers.get("content-transfer-encoding", "binary")
    if encoding not in ("binary", "8bit", "7bit") or "content-encoding" in headers:
        raise MalformedError("Encoded parts are not supported.")
    start = position + head_end + 4
    return Part(headers, position, start, max(start, position + len(part) - 2))


def _headers(head: bytes) -> dict[str, str]:
    headers: dict[str, str] = {}
    for line in head.lower().decode("latin-1").split("\r\n")[1:]:
        match = _HEADER.fullmatch(line)
        if match is None or match[1] in headers:
            raise MalformedError("A part has a malformed or repeated header.")
        headers[match[1]] = match[2].strip(" \t")
    return headers
