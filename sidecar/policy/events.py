"""The events of a response, as a policy's `stream` hook takes them."""

import codecs
import json
import re
import types
from collections import deque
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from typing import Any

from .lazy import lazy
from .llm.body import Piece
from .llm.framing import Frame, Framing, FramingError, detect_framing, split, write_event
from .llm.json_text import quote
from .llm.sniffing import is_binary
from .llm.stream import StreamEvent, StreamReader
from .messages import Response
from .refusals import Refuse

# `Events` awaits this when it has nothing more, and so hands control back to the gateway's call.
STARVED = object()
# It is answered with this if no more will come, because the exchange has ended early.
CLOSED = object()
# A reply to WSO2's engine may have 4 MiB, and an event that was held has to fit one.
MAX_EVENT_BYTES = 3 << 20
# A longer run is no word or sentence, and holding it would stall the stream. Both were chosen by hand.
_LONGEST_WORD, _LONGEST_SENTENCE = 256, 2048
# OpenAI allows this many choices. Beyond it, the text that has been quiet longest is released.
_MOST_CHANNELS = 128
# Each matches a text up to the end of its last whole unit.
_WHOLE_WORDS = re.compile(r"(?s).*[\s\u3001\u3002\uff01\uff0c\uff1f]")
# A run that has grown too long to hold, as JSON without spaces does, is cut at least outside its letters.
_WHOLE_LETTERS = re.compile(r"(?s).*[^\w'\u2019\\-]")
_WHOLE_SENTENCES = re.compile(r"(?s).*(?:[.!?]\s|[\n\u3002\uff01\uff1f])")
# Beyond this size, parsing all the bytes again for each chunk would cost more than a filler does.
_GUESSED_BYTES = 8 << 10


class Event(StreamEvent):
    """One event of a stream. A JSON response that is not streamed is one event, and plain text one a chunk.

    `raw` is its bytes, `data` its payload, and `name` its type in server-sent events.
    """

    @property
    def data(self) -> str:
        return self.frame.data

    @property
    def name(self) -> str:
        return self.frame.name

    @lazy
    def json(self) -> Any:
        """The parsed payload, to read, or None if it is not JSON, as `[DONE]` is not."""
        try:
            return json.loads(self.data)
        except (ValueError, RecursionError):
            return None

    @property
    def text(self) -> str:
        """What the model writes in this event, tool arguments included. It may be half a word, or ""."""
        return "\n".join(piece.text for piece in self.body.pieces if _is_text(piece))

    def rewrite(self, change: Callable[[str], str]) -> "Event":
        """Returns this event with `change` applied to each of its texts, and all other bytes kept."""
        return self._with_texts({piece: change(piece.text) for piece in self.body.pieces if _is_text(piece)})

    def with_data(self, data: Any) -> "Event":
        """Returns this event with another payload: text, or a value to write as JSON."""
        text = data if isinstance(data, str) else json.dumps(data, separators=(",", ":"))
        return (
            self
            if text == self.data
            else Event(self.frame._replace(raw=self.frame.with_data(text), data=text))
        )

    def _with_texts(self, texts: dict[Piece, str]) -> "Event":
        edits = [self.body.edit(piece, text) for piece, text in texts.items() if text != piece.text]
        return self.with_data(self.body.apply(edits).decode("utf-8", "surrogateescape")) if edits else self


def _is_text(piece: Piece) -> bool:
    """Some APIs repeat the system prompt in their events."""
    return piece.form in ("string", "raw") and piece.role != "system" and piece.text != "[DONE]"


@types.coroutine
def _starve() -> Generator[object, object, None]:
    # Raised here, it unwinds every generator that waits. Thrown in from outside, it would skip inner ones.
    if (yield STARVED) is CLOSED:
        raise GeneratorExit


class Events:
    """What `stream` reads with `async for`. It is driven by the gateway's calls, and needs no event loop.

    A provider may cut its text anywhere, even inside a word. To search it, read `words()` or `sentences()`.
    `response` has the status and headers, which have been sent already.
    """

    def __init__(self, response: Response, can_hold: bool) -> None:
        self.response = response
        # If this is false, the gateway must be sent something for each chunk. One that yields nothing then
        # costs a filler that clients ignore, or in plain text a space.
        self.can_hold = can_hold
        self.has_ended = False  # The last chunk has come, though it may not have been read.
        self.is_media = False
        self.in_array = False  # The events are the items of a JSON array.
        self._reader = StreamReader(response.content_type)
        self._chunks: deque[bytes] = deque()
        self._frames: deque[Frame] = deque()
        self._start = b""
        self._is_decoded = False  # The first bytes have shown that it is.

    @property
    def framing(self) -> Framing | None:
        return self._reader.framing or detect_framing(self._start, self.response.content_type)

    @property
    def is_drained(self) -> bool:
        """Whether every event that has come was read, so that the next must be waited for."""
        return not (self._frames or self._chunks)

    def __aiter__(self) -> "Events":
        return self

    async def __anext__(self) -> Event:
        while not self._frames:
            if self._chunks:
                self._split(self._next_chunk())
            elif self.has_ended:
                raise StopAsyncIteration
            else:
                await _starve()
        frame = self._frames.popleft()
        if frame.framing == "json" and not frame.data:
            self.in_array |= b"[" in frame.raw
        return Event(frame)

    def __iter__(self) -> Iterator[Event]:
        raise TypeError("write `async def stream`, and read its events with `async for`")

    async def chunks(self, even_if_encoded: bool = False) -> AsyncIterator[bytes]:
        """The bytes as they come, for a policy that cuts them up itself. The last may be empty.

        A stream that the gateway could not decode is refused, unless `even_if_encoded` is set to pass it on.
        """
        while self._chunks or not self.has_ended:
            if self._chunks:
                yield self._chunks.popleft() if even_if_encoded else self._next_chunk()
            else:
                await _starve()

    def words(self) -> AsyncIterator[Event]:
        """The same events, with text moved so that none ends inside a word, which runs to the next space."""
        return self._whole(_WHOLE_WORDS, _LONGEST_WORD)

    def sentences(self) -> AsyncIterator[Event]:
        """The same, so that no text ends inside a sentence or a line. Use it to search for phrases."""
        return self._whole(_WHOLE_SENTENCES, _LONGEST_SENTENCE)

    def feed(self, chunk: bytes, is_last: bool) -> None:
        if len(self._start) < _LONGEST_WORD:
            self._start += chunk[: 8 * _LONGEST_WORD]
            self.is_media = self.framing in ("text", None) and is_binary(self._start)
        self._chunks.append(chunk)
        self.has_ended = is_last

    def _next_chunk(self) -> bytes:
        if not self._is_decoded and self._chunks[0]:
            if not self.response.is_decoded(self._chunks[0]):
                raise self.response.undecodable()
            self._is_decoded = True
        return self._chunks.popleft()

    def _split(self, chunk: bytes) -> None:
        if self.is_media:
            chunk, self._reader.pending = self._reader.pending + chunk, b""
            self._frames += [Frame("text", chunk)] if chunk else []
            return
        self._frames += self._reader.frames(chunk, self.has_ended and not self._chunks)
        if len(self._reader.pending) > MAX_EVENT_BYTES:
            raise Refuse(502, "An event is too large to check.", code="event_too_large")

    async def _whole(self, whole: re.Pattern[str], longest: int) -> AsyncIterator[Event]:
        # For each channel: its unfinished end, and how to write an event that carries it.
        held: dict[str, tuple[str, Callable[[str], Event]]] = {}

        def release(starts: tuple[str, ...]) -> Iterator[Event]:
            for channel in [each for each in held if each.startswith(starts)]:
                text, write = held.pop(channel)
                yield write(text)
                if self.in_array:
                    yield Event(Frame("json", b",\n"))

        async for event in self:
            fragments = _fragments(event)
            ends = ("",) if event.frame.framing == "json" and self._is_document(event) else event.ends
            joined = {}
            for channel, piece in fragments:
                text = held.pop(channel, ("",))[0] + piece.text
                cut = match.end() if (match := whole.match(text)) else 0
                if len(text) - cut > longest and (match := _WHOLE_LETTERS.match(text)):
                    cut = match.end()
                if channel.startswith(ends) or len(text) - cut > longest:
                    cut = len(text)
                joined[piece] = text[:cut]
                if cut < len(text):
                    held[channel] = text[cut:], _writer(event, channel, piece)
            if self.in_array and event.raw.lstrip(b" \r\n,").startswith(b"]") and held:
                for each in list(release(("",)))[::2]:
                    yield Event(Frame("json", b",\n"))
                    yield each
            passed = event.overtaken(channel for channel, _ in fragments) if held else ()
            for each in release((*ends, *passed, *list(held)[:-_MOST_CHANNELS])):
                yield each
            yield event._with_texts(joined)
        for each in release(("",)):
            yield each

    def _is_document(self, event: Event) -> bool:
        """A whole JSON response can look like a delta, and must not have an event added to it."""
        is_last = self.has_ended and not (self._chunks or any(frame.data for frame in self._frames))
        return bool(event.data) and is_last


def _fragments(event: Event) -> list[tuple[str, Piece]]:
    if event.frame.framing == "text":
        return [("", Piece(event.data, "unknown", 0, "raw", (), 0, len(event.data)))] if event.data else []
    return [(delta.channel, delta.piece) for delta in event.deltas]


def _writer(event: Event, channel: str, piece: Piece) -> Callable[[str], Event]:
    """Returns a function that makes an event which only adds text to this channel."""
    framing, name = event.frame.framing, event.name

    def write(text: str) -> Event:
        if framing == "text":
            return Event(Frame(framing, text.encode("utf-8", "surrogateescape"), text))
        before, after = event.template(next(each for each in event.deltas if each.piece is piece))
        data = before + quote(text) + after
        return Event(Frame(framing, write_event(framing, name, data), data, name))

    return write


def may_be_cut(data: bytes) -> bool:
    """Guesses whether these bytes hold no whole event, or in plain text no whole word."""
    if len(data) > _GUESSED_BYTES or data.endswith((b"\n\n", b"}\n")):
        return False
    framing = detect_framing(data)
    if framing == "text":
        # Bytes with no word's end would all be held. With one, the hook has something to send.
        return not is_binary(data) and not _WHOLE_WORDS.match(codecs.utf_8_decode(data, "replace", False)[0])
    try:
        return framing is None or (
            not any(frame.data for frame in split(framing, data)[0]) and b"]" not in data[-4:]
        )
    except FramingError:
        return False
