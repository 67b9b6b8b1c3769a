"""Masks a response chunk by chunk, whatever its framing. Between chunks, all of its state is one string.

The engine takes an empty replacement for "unchanged", and would send the chunk unmasked. So a chunk must
always release something. `waiting` has the gateway hold most chunks that could not. For the others, an
event stream gets a filler that clients ignore, and plain text gives up one byte, masked.
"""

import codecs
import json
import re

from sidecar.policy.llm.framing import (
    BLANK_LINE,
    Frame,
    Framing,
    FramingError,
    aws_event_headers,
    aws_message,
    detect_framing,
    split,
    write_event,
)
from sidecar.policy.llm.stream import StreamEvent

from .channels import Channel, EventMasker, TooMuchStateError
from .documents import DocumentMasker
from .envelopes import envelope_of
from .nesting import BLANK, JSON
from .text import Cursor

# The state travels with every call. An unfinished event that outgrows this is masked as plain text.
_MOST_PENDING_BYTES = 256 * 1024
# Six characters can stand for a pending byte, and a call to the engine may have 4 MiB in all.
_MOST_STATE_CHARACTERS = 2 * 1024 * 1024
_FILLERS = {"sse": b":\n", "json": b" ", "aws": aws_message(aws_event_headers("padding"), b"{}")}
_SSE_HEAD = re.compile(rb"\s*(?:event: ?[a-z_.]*\s+)?data:")
_OTHER_LINE = re.compile(rb"(?<![^\r\n])(?!(?:\xef\xbb\xbf)?data:|event: ?[a-z_.]*[\r\n])[^\r\n]+")
_PLAIN_EVENT = re.compile(rb"(?:event: [a-z_.]*\n)?data:[^\r\n]*\n\n")
_ALL = ("",)
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class StreamMasker:
    """`feed` raises TooMuchStateError or FramingError if the stream has to be ended."""

    def __init__(
        self, documents: DocumentMasker, content_type: str, stored: str = "", path: str = ""
    ) -> None:
        self._path = path
        self._documents, self._content_type = documents, content_type
        state = json.loads(stored) if stored else {}
        self._is_new = not stored
        self._framing: Framing = state.get("framing", "text")
        self._pending: bytes = state.get("pending", "").encode("latin-1")
        self._in_array: bool = state.get("in_array", False)
        # This is set for plain text, and for the time of an event that is too large to wait for.
        self._cursor = Cursor(*state["cursor"]) if "cursor" in state else None
        # This many bytes of the held text have already gone out as masks.
        self._sent: int = state.get("sent", 0)
        channels = {key: Channel.from_json(each) for key, each in state.get("channels", {}).items()}
        self._events = EventMasker(documents, channels)

    def to_text(self) -> str:
        state = {
            "framing": self._framing,
            "pending": self._pending.decode("latin-1"),
            "in_array": self._in_array,
            "cursor": self._cursor,
            "sent": self._sent,
            "channels": {key: channel.to_json() for key, channel in self._events.channels.items()},
        }
        text = _to_json({key: value for key, value in state.items() if value})
        if len(text) > _MOST_STATE_CHARACTERS:
            raise TooMuchStateError
        return text

    def feed(self, chunk: bytes, is_last: bool) -> bytes:
        """Return the bytes to send. A chunk that has bytes always releases some."""
        if self._is_new:
            self._is_new = False
            self._framing = detect_framing(chunk, self._content_type) or self._framing_by_type()
            self._cursor = Cursor() if self._framing == "text" else None
        data, self._pending = self._pending + chunk, b""
        released = (
            self._feed_events(data, is_last) if self._cursor is None else self._feed_text(data, is_last)
        )
        if released or not chunk:
            return released
        if self._cursor is None and self._framing != "text":
            # Google's client takes a comment for JSON. Some others take a blank line for an empty event.
            is_gemini = self._framing == "sse" and "streamGenerateContent" in self._path
            return b"\n" if is_gemini else _FILLERS[self._framing]
        self._sent += 1
        return self._documents.text.mask.encode()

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
        is_text = is_text or (bool(data) and is_last) or len(data) > _MOST_PENDING_BYTES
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
