"""Cuts a stream into events, and writes an event again with other data.

There are three framings: server-sent events; JSON objects, a line each or in one array; and AWS's binary
event stream. `split` keeps no state, so the caller decides where the unfinished rest waits. The `raw` bytes
of the events, followed by the rest, are always exactly the input.
"""

import base64
import re
import struct
from typing import Literal, NamedTuple
from zlib import crc32

from .json_text import parse, splice

Framing = Literal["sse", "json", "aws", "text"]

_BOM = b"\xef\xbb\xbf"
_SSE_STARTS = (b"data:", b"event:", b"id:", b"retry:", b":")
BLANK_LINE = re.compile(rb"\n\r\n?|\n\n|\r\r\n?")
_SSE_FIELD = re.compile(rb"(?:(?<![^\r\n])|(?<=\A\xef\xbb\xbf))(data|event)(?:: ?([^\r\n]*))?(\r\n?|\n|\Z)")
_LINE_END = re.compile(r"\r\n?|\n")

_JSON_START = re.compile(rb'\s*(?:\[\s*)?(?:\{\s*(?:(")|\Z)|\Z)')
_JSON_GAP = re.compile(rb"(?:\xef\xbb\xbf)?[\s,\[\]]*")
_JSON_TOKEN = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"?|(\{)|(\})', re.DOTALL)
_LINE_TAIL = re.compile(rb"\s*")

# An AWS message starts with its length, its headers' length and a CRC of those, and ends with a CRC of it
# all.
_PRELUDE = struct.Struct(">III")
_CRC_BYTES = 4
# InvokeModelWithResponseStream wraps the model's own event in base64.
_WRAPPED = re.compile(rb'\{\s*"bytes"\s*:')


class FramingError(ValueError):
    """The bytes cannot be the start of an event. The message quotes none of them."""


class Frame(NamedTuple):
    """`data` is empty if `raw` is only a comment or punctuation. `name` is its type, if it has one."""

    framing: Framing
    raw: bytes
    data: str = ""
    name: str = ""

    def with_data(self, data: str) -> bytes:
        """Return the bytes of this event with other data, and all else kept."""
        if self.framing == "sse":
            return _sse_with_data(self.raw, self.data, data)
        if self.framing == "aws":
            return _aws_with_data(self.raw, data)
        if self.framing == "text":
            return _encode(data)
        return _encode(data) + self.raw[len(self.raw.rstrip()) :]


def detect_framing(start: bytes, content_type: str = "") -> Framing | None:
    """Return the framing of a stream that starts so, or None if more bytes are needed to tell."""
    content_type = content_type.lower()
    if content_type.startswith("application/vnd.amazon.eventstream") or _has_prelude(start, 0):
        return "aws"
    if _BOM.startswith(start) or (start[0] == 0 and len(start) < _PRELUDE.size):
        return None
    start = start.removeprefix(_BOM)
    if (json_start := _JSON_START.match(start)) and json_start[1]:
        return "json"
    line = start.lstrip(b"\r\n")
    if content_type.startswith("text/event-stream") or line.startswith(_SSE_STARTS[:2]):
        return "sse"
    if json_start or any(field.startswith(line) for field in _SSE_STARTS[:2]):
        return None
    return "text"


def split(framing: Framing, data: bytes, is_last: bool = False) -> tuple[list[Frame], bytes]:
    """Return the whole events at the start of `data`, and the rest.

    Raises FramingError if `data` starts with something that can never become an event.
    """
    if framing == "text":
        return [Frame(framing, data, _decode(data))] if data else [], b""
    events = {"sse": _split_sse, "json": _split_json, "aws": _split_aws}[framing](data)
    rest = data[sum(len(event.raw) for event in events) :]
    if is_last and rest and framing == "sse":
        # The standard drops an event that lacks its blank line, but many clients read it.
        return [*events, _sse_event(rest)], b""
    return events, rest


def write_event(framing: Framing, name: str, data: str) -> bytes:
    """Return the bytes of a new event, whose data is one line."""
    if framing == "aws":
        payload = b'{"bytes":"%b"}' % base64.b64encode(_encode(data)) if name == "chunk" else _encode(data)
        return aws_message(aws_event_headers(name), payload)
    if framing == "sse":
        return _encode(f"event: {name}\ndata: {data}\n\n" if name else f"data: {data}\n\n")
    return _encode(f"{data}\n")


def _decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _split_sse(data: bytes) -> list[Frame]:
    events, start = [], 0
    for blank_line in BLANK_LINE.finditer(data):
        events.append(_sse_event(data[start : blank_line.end()]))
        start = blank_line.end()
    if start < len(data) and not data[start:].strip(b"\r\n"):
        events.append(Frame("sse", data[start:]))  # This is the LF of a CRLF that was cut in two.
    return events


def _sse_event(raw: bytes) -> Frame:
    lines, name = [], b""
    for field, value, _ in _SSE_FIELD.findall(raw):
        if field == b"data":
            lines.append(value)
        else:
            name = value
    return Frame("sse", raw, _decode(b"\n".join(lines)), _decode(name))


def _sse_with_data(raw: bytes, old: str, data: str) -> bytes:
    """Each data line takes one new line, and the last one takes any that are left over."""
    # Nearly every event is one line of data, which ends it.
    if raw.endswith(tail := b"data: %b\n\n" % _encode(old)) and not _LINE_END.search(data):
        head = raw[: -len(tail)]
        if head[-1:] in b"\n":
            return b"%bdata: %b\n\n" % (head, _encode(data))
    fields = [field for field in _SSE_FIELD.finditer(raw) if field[1] == b"data"]
    lines = [_encode(line) for line in _LINE_END.split(data)]
    parts: list[bytes] = []
    position = 0
    for index, field in enumerate(fields):
        parts.append(raw[position : field.start()])
        position = field.end()
        if own := lines[index : None if field is fields[-1] else index + 1]:
            value = ((field[3] or b"\n") + b"data: ").join(own)
            head = (
                raw[field.start() : field.start(2)]
                if field[2] is not None
                else b"data: "
                if value
                else b"data"
            )
            parts += (head, value, field[3])
    return b"".join(parts) + raw[position:]


def _split_json(data: bytes) -> list[Frame]:
    events: list[Frame] = []
    position = 0
    while position < len(data):
        if (gap := _JSON_GAP.match(data, position)) and gap[0]:
            events.append(Frame("json", gap[0]))
        elif data[position] != ord("{"):
            if events:
                break
            raise FramingError("The stream has something other than a JSON object.")
        elif end := _object_end(data, position):
            tail = _LINE_TAIL.match(data, end)
            events.append(
                Frame("json", data[position : tail.end() if tail else end], _decode(data[position:end]))
            )
        else:
            break
        position += len(events[-1].raw)
    return events


def _object_end(data: bytes, start: int) -> int:
    depth = 0
    for token in _JSON_TOKEN.finditer(data, start):
        if token.lastindex:
            depth += 1 if token.lastindex == 1 else -1
            if not depth:
                return token.end()
    return 0


def _has_prelude(data: bytes, start: int) -> bool:
    if len(data) - start < _PRELUDE.size:
        return False
    length, headers_length, crc = _PRELUDE.unpack_from(data, start)
    return bool(
        crc == crc32(data[start : start + 8]) and length >= _PRELUDE.size + headers_length + _CRC_BYTES
    )


def _split_aws(data: bytes) -> list[Frame]:
    events: list[Frame] = []
    position = 0
    while len(data) - position >= _PRELUDE.size:
        length, headers_length, _ = _PRELUDE.unpack_from(data, position)
        is_sound = _has_prelude(data, position)
        if is_sound and position + length > len(data):
            break
        raw = data[position : position + length]
        if not is_sound or crc32(raw[:-_CRC_BYTES]) != int.from_bytes(raw[-_CRC_BYTES:], "big"):
            if events:
                break
            raise FramingError("A message of the event stream fails its checksum.")
        payload = raw[_PRELUDE.size + headers_length : -_CRC_BYTES]
        wrapped = _unwrap(payload)
        events.append(
            Frame(
                "aws",
                raw,
                _decode(wrapped[0] if wrapped else payload),
                _aws_name(raw[: _PRELUDE.size + headers_length]),
            )
        )
        position += length
    return events


def _aws_name(head: bytes) -> str:
    _, found, rest = head.partition(b"\x0b:event-type\x07")
    return _decode(rest[2 : 2 + int.from_bytes(rest[:2], "big")]) if found else ""


def _unwrap(payload: bytes) -> tuple[bytes, int, int] | None:
    """Return the event inside a payload, and the span of its base64 string."""
    roots = parse(_decode(payload))[0] if _WRAPPED.match(payload) else []
    if not roots:
        return None
    node = roots[0].children[0]
    try:
        return base64.b64decode(node.text, validate=True), node.start, node.end
    except ValueError:
        return None


def _aws_with_data(raw: bytes, data: str) -> bytes:
    headers_end = _PRELUDE.size + _PRELUDE.unpack_from(raw)[1]
    headers, old, payload = raw[_PRELUDE.size : headers_end], raw[headers_end:-_CRC_BYTES], _encode(data)
    if wrapped := _unwrap(old):
        payload = _encode(splice(_decode(old), [(*wrapped[1:], f'"{base64.b64encode(payload).decode()}"')]))
    return aws_message(headers, payload)


def aws_message(headers: bytes, payload: bytes) -> bytes:
    """Return one message of an AWS event stream."""
    lengths = struct.pack(">II", _PRELUDE.size + len(headers) + len(payload) + _CRC_BYTES, len(headers))
    message = lengths + struct.pack(">I", crc32(lengths)) + headers + payload
    return message + struct.pack(">I", crc32(message))


def aws_event_headers(event_type: str) -> bytes:
    """Return the encoded headers of a JSON event of this type."""
    return aws_headers(
        {":event-type": event_type, ":content-type": "application/json", ":message-type": "event"}
    )


def aws_headers(headers: dict[str, str]) -> bytes:
    # Each is a name, the code 7 for a string, and a value.
    return b"".join(
        struct.pack(f">B{len(name)}sBH", len(name), name.encode(), 7, len(_encode(value))) + _encode(value)
        for name, value in headers.items()
    )
