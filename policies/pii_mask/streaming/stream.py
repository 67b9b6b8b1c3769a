"""Masks a response chunk by chunk, whatever its framing.

WSO2's engine must be sent something for each chunk. `waiting` has it hold most chunks that could release
nothing. For the others, the library gives an event stream a filler. Plain text has no filler that would leave
it whole, so it gives up one byte, masked.
"""

import codecs
import re

from sidecar.policy.llm.framing import (
    BLANK_LINE,
    Frame,
    Framing,
    FramingError,
    detect_framing,
    split,
    write_event,
)
from sidecar.policy.llm.json_text import ARRAY
from sidecar.policy.llm.sniffing import is_binary, wide_encoding
from sidecar.policy.llm.stream import StreamEvent
from sidecar.policy.llm.tables import TableReader, is_table_type

from ..masking.documents import DocumentMasker, emptied, overlay, read_body, token_lists
from ..masking.nesting import BLANK, JSON
from ..masking.text import Cursor
from .channels import EventMasker
from .envelopes import envelope_of
from .waiting import MOST_HELD_BYTES, PARSED_BYTES, ends_inside_json

# An unfinished event is parsed in vain for at most this many times its size, so that its cost stays linear.
_MOST_PARSES = 8
_SSE_HEAD = re.compile(rb"\s*(?:event: ?[a-z_.]*\s+)?data:")
_OTHER_LINE = re.compile(rb"(?<![^\r\n])(?!(?:\xef\xbb\xbf)?data:|event: ?[a-z_.]*[\r\n])[^\r\n]+")
_PLAIN_EVENT = re.compile(rb"(?:event: [a-z_.]*\n)?data:[^\r\n]*\n\n")
_ALL = ("",)
# This lasts for a row that comes in as many chunks. It was chosen by hand.
_SPARE_BYTES = 64


def mask_buffered(documents: DocumentMasker, data: bytes, content_type: str) -> bytes:
    """Masks a whole response. It may be a buffered stream, whose values are still spread over its events."""
    if "json" in content_type and data.strip().removeprefix(b"-").isdigit():
        # A lone number must stay a number.
        return mask_buffered(documents, b"[%b]" % data, content_type)[1:-1]
    framing = detect_framing(data, content_type)
    if framing not in ("sse", "aws"):
        if (
            framing != "json"
            and is_binary(data)
            and not data.startswith(b"--")
            and "utf-16" not in content_type
        ):
            return data
        body = read_body(data, documents.text.detector, False, content_type)
        if framing != "json" or not body.is_known or (len(body.roots) == 1 and body.roots[0].kind != ARRAY):
            edits = documents.edits(body, body.pieces)
            return body.apply(overlay(edits, list(map(emptied, token_lists(body))))) if edits else data
    return StreamMasker(documents, content_type).feed(data, is_last=True)


class StreamMasker:
    """`feed` raises TooMuchStateError or FramingError if the stream has to be ended."""

    def __init__(self, documents: DocumentMasker, content_type: str, can_hold: bool = True) -> None:
        self._documents, self._content_type, self._can_hold = documents, content_type, can_hold
        self._events = EventMasker(documents)
        self.has_begun = self._is_binary = self._in_array = False
        self._framing: Framing = "text"
        self._pending = b""  # the start of an event, or of a character
        self._parsed_in_vain = 0
        # This is set for plain text, and for the time of an event that is too large to wait for.
        self._cursor: Cursor | None = None
        # This many bytes of the held text have already gone out as masks.
        self._sent = 0
        self._table: TableReader | None = None

    def feed(self, chunk: bytes, is_last: bool) -> bytes:
        """Return the bytes to send, which may be none."""
        if chunk and not self.has_begun:
            framing = detect_framing(chunk, self._content_type)
            self.has_begun, self._is_binary = True, framing in ("text", None) and is_binary(chunk)
            self._framing = framing or self._framing_by_type()
            self._cursor = Cursor() if self._framing == "text" else None
            # A table goes row by row. So does UTF-16, in which spreadsheets save theirs as plain text.
            if self._framing == "text" and (is_table_type(self._content_type) or wide_encoding(chunk)):
                self._table = TableReader(self._content_type)
        if self._is_binary or not self.has_begun:
            return chunk
        if self._table:
            return self._feed_table(self._table, chunk, is_last)
        data, self._pending = self._pending + chunk, b""
        if self._cursor is not None:
            released = self._feed_text(data, is_last)
        elif not is_last and self._is_still_unfinished(data, len(data) - len(chunk)):
            released, self._pending = b"", data
        else:
            released = self._feed_events(data, is_last)
            is_in_vain = not released and len(data) > PARSED_BYTES
            self._parsed_in_vain = self._parsed_in_vain + len(data) if is_in_vain else 0
        self._events.check_size()
        if released or not chunk or self._can_hold or (self._cursor is None and self._framing != "text"):
            return released
        self._sent += 1
        return self._documents.text.mask.encode()

    def _feed_table(self, table: TableReader, chunk: bytes, is_last: bool) -> bytes:
        """A filler would end up in a cell, so some masked bytes are kept for chunks that complete no row."""
        if rows := table.feed(chunk, is_last):
            self._pending += rows.apply(self._documents.edits(rows, rows.pieces))
        ready = self._pending
        end = len(ready) if is_last or self._can_hold else max(1, len(ready) - _SPARE_BYTES)
        self._pending = ready[end:]
        return ready[:end]

    def _is_still_unfinished(self, data: bytes, seen: int) -> bool:
        """Spares a large event, whose first `seen` bytes came earlier, a new parse for each of its chunks."""
        if seen <= PARSED_BYTES or len(data) > MOST_HELD_BYTES or self._framing == "aws":
            return False
        if self._framing == "sse":
            return not BLANK_LINE.search(data, seen - len(b"\r\n\r"))
        if self._parsed_in_vain > _MOST_PARSES * len(data):
            return True
        return ends_inside_json(data) and ends_inside_json(data.rstrip(b", \r\n"))

    def _framing_by_type(self) -> Framing:
        return (
            "sse"
            if "event-stream" in self._content_type
            else "json"
            if "json" in self._content_type
            else "text"
        )

    def _feed_text(self, data: bytes, is_last: bool) -> bytes:
        rest = b""
        if self._framing == "sse":
            # The large event ends at a blank line, whose first half may have come with the chunk before.
            before = "".join((self._cursor or Cursor())[:2])[-1:].encode(errors="replace")
            if end := BLANK_LINE.search(before + data):
                data, rest = data[: end.end() - len(before)], data[end.end() - len(before) :]
        ends = is_last or (self._framing == "sse" and end is not None)
        text, used = codecs.utf_8_decode(data, "surrogateescape", ends)
        text, cursor = self._documents.text.feed(self._cursor or Cursor(), text, ends)
        self._cursor, self._pending = None if ends else cursor, data[used:]
        released = _encode(text)
        released, self._sent = released[self._sent :], max(0, self._sent - len(released))
        return released + self._feed_events(rest, is_last) if rest else released

    def _feed_events(self, data: bytes, is_last: bool) -> bytes:
        parts: list[bytes] = []
        is_text = False
        try:
            while data:
                frames, data = split(self._framing, data, is_last)
                if not frames:
                    break
                parts += [self._mask(each, is_last and not data and each is frames[-1]) for each in frames]
        except FramingError:
            is_text = True
        is_text = is_text or (bool(data) and is_last) or len(data) > MOST_HELD_BYTES
        if is_text and self._framing == "aws":
            raise FramingError("The event stream is damaged, or has a message that is too large.")
        if is_text or is_last:
            parts += map(self._added, self._events.flush(_ALL))
        if not is_text:
            self._pending = data
            return b"".join(parts)
        self._cursor = Cursor("[", "", JSON) if self._in_array else Cursor(nesting=BLANK)
        if self._framing == "sse" and (head := _SSE_HEAD.match(data)):
            parts.append(head[0])
            data = data[head.end() :]
        return b"".join(parts) + self._feed_text(data, is_last)

    def _mask(self, frame: Frame, is_last: bool) -> bytes:
        if self._framing == "json" and not frame.data:
            self._in_array |= b"[" in frame.raw
            if b"]" not in frame.raw:
                return frame.raw
            return b"".join(b"," + _encode(data) for _, data in self._events.flush(_ALL)) + frame.raw
        added: list[tuple[str, str]] = []
        envelope = None if is_last else envelope_of(frame.data)
        data = self._events.mask_repeat(frame.data, envelope) if envelope else None
        if data is None:
            event = StreamEvent(frame)
            ends = _ALL if is_last or self._is_whole(event) else event.ends
            added, data = self._events.mask(event, ends, envelope)
        raw = frame.raw if data == frame.data else frame.with_data(data)
        if self._framing == "sse" and not _PLAIN_EVENT.fullmatch(raw):
            raw = _OTHER_LINE.sub(self._mask_line, raw)
        return b"".join(map(self._added, added)) + raw if added else raw

    def _is_whole(self, event: StreamEvent) -> bool:
        """An ordinary JSON document can look like a delta, and must not have an event added to it."""
        if (
            self._framing != "json"
            or not event.deltas
            or not self._content_type.startswith("application/json")
        ):
            return False
        root = event.body.roots[0]
        is_ollama = root.get("done") and root.get("model")
        return not (
            is_ollama
            or root.get("event_type")  # Cohere's first API
            or root.text_of("object").endswith("chunk")
            or (self._in_array and root.get("candidates"))
        )

    def _mask_line(self, line: re.Match[bytes]) -> bytes:
        text = line[0].decode("utf-8", "surrogateescape")
        return _encode(self._documents.text.feed(Cursor(), text, is_last=True)[0])

    def _added(self, event: tuple[str, str]) -> bytes:
        name, data = event
        if self._in_array:
            return _encode(f"{data},\n")
        return write_event(self._framing, name, data)


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
