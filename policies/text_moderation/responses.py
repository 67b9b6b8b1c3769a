"""Finds the rows to score in a response, whether it is held whole or checked as it streams.

A stream is never changed or delayed beyond the end of an event. Each of its texts keeps its last few words,
so that a window can span events. A word is scored once it has ended, since "ass" may become "assistant".
"""

import json
import string
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

from sidecar.policy.llm.body import Piece
from sidecar.policy.llm.escapes import unescape, unfinished_escape
from sidecar.policy.llm.framing import Framing, FramingError, detect_framing, split
from sidecar.policy.llm.sniffing import is_binary
from sidecar.policy.llm.stream import StreamEvent, StreamReader

from .judge import Judge, Row
from .words import CONTEXT_WORDS, fold, tokenize

# This holds a window with its context on both sides.
_KEPT_TOKENS = 4 * CONTEXT_WORDS
# No word that the model knows is longer, so a longer run can be scored in overlapping pieces.
_LONGEST_WORD = 32
# OpenAI allows this many choices. Beyond it, the text that has been quiet longest is treated as ended.
_MOST_CHANNELS = 128
_WORD_CHARACTERS = string.ascii_lowercase + string.digits


def whole_rows(judge: Judge, data: bytes, content_type: str) -> set[Row]:
    """Return the rows of a whole response, which may be a stream that the gateway has held to its end."""
    if _is_media(data, content_type):
        return set()
    rows: set[Row] = set()
    channels = defaultdict(list)
    for event in StreamReader(content_type).feed(data, is_last=True):
        for delta in event.deltas:
            channels[delta.channel].append(delta.piece.text)
        for parts in _whole_texts(event.others):
            rows.update(judge.rows(parts))
    for fragments in channels.values():
        rows.update(judge.rows([unescape("".join(fragments))]))
    return rows


def ends_inside_an_event(data: bytes) -> bool:
    framing = detect_framing(data)
    try:
        return bool(split(framing, data)[1] if framing else data)
    except FramingError:
        return False


@dataclass
class Stream:
    """All that is remembered of one stream. It travels in the request's metadata, as JSON."""

    framing: Framing | None = None
    is_media: bool = False
    # The bytes of an unfinished event, a character each.
    pending: str = ""
    # For each text, its last tokens and its unfinished word.
    tails: dict[str, tuple[list[str], str]] = field(default_factory=dict)

    @classmethod
    def load(cls, stored: str) -> "Stream":
        return cls(**json.loads(stored)) if stored else cls()

    def dump(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    def advance(self, judge: Judge, chunk: bytes, is_last: bool, content_type: str) -> set[Row]:
        """Return the windows that this chunk completes."""
        if self.framing is None and not self.pending:
            self.is_media = self.is_media or _is_media(chunk, content_type)
        if self.is_media:
            return set()
        reader = StreamReader(content_type, self.framing, self.pending.encode("latin-1"))
        rows: set[Row] = set()
        for event in reader.feed(chunk, is_last):
            rows |= self._read(judge, event)
        self.framing, self.pending = reader.framing, reader.pending.decode("latin-1")
        return rows | self._end(judge, list(self.tails)) if is_last else rows

    def _read(self, judge: Judge, event: StreamEvent) -> set[Row]:
        if event.frame.framing == "text":
            return self._add(judge, "", event.frame.data)
        rows: set[Row] = set()
        for delta in event.deltas:
            rows |= self._add(judge, delta.channel, delta.piece.text)
        for parts in _whole_texts(event.others):
            rows |= judge.windows(tokenize(fold("\n".join(parts))))
        rows |= self._end(judge, [name for name in self.tails if name.startswith(event.ends)])
        return rows | self._end(judge, list(self.tails)[:-_MOST_CHANNELS])

    def _add(self, judge: Judge, channel: str, fragment: str) -> set[Row]:
        old, unfinished = self.tails.pop(channel, ([], ""))
        source = unfinished + fragment
        cut = unfinished_escape(source)
        text = fold(unescape(source[:cut]))
        ended = text.rstrip(_WORD_CHARACTERS)
        word = text[len(ended) :]
        tokens = old + tokenize(text if len(word) > _LONGEST_WORD else ended)
        kept = [token[-_LONGEST_WORD:] for token in tokens[-_KEPT_TOKENS:]]
        self.tails[channel] = kept, word[-_LONGEST_WORD:] + source[cut:]
        # The first kept tokens have lost their own context, and were scored while they had it.
        start = CONTEXT_WORDS if len(old) == _KEPT_TOKENS else 0
        windows = judge.windows(tokens, start)
        return windows - judge.windows(old, start) if windows else windows

    def _end(self, judge: Judge, channels: list[str]) -> set[Row]:
        rows: set[Row] = set()
        for channel in channels:
            rows |= self._add(judge, channel, " .")
            del self.tails[channel]
        return rows


def _is_media(start: bytes, content_type: str) -> bool:
    return detect_framing(start, content_type) in ("text", None) and is_binary(start)


def _whole_texts(pieces: list[Piece]) -> Iterable[list[str]]:
    """Neither an echo of the system prompt nor the tokens that the model did not choose count."""
    messages = defaultdict(list)
    for piece in pieces:
        if piece.role != "system" and piece.form != "number" and "logprobs" not in piece.path:
            messages[piece.message, piece.role].append(piece.plain)
    return messages.values()
