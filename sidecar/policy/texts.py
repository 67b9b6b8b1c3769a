"""Finds the texts that a guard judges in requests, responses and streams, and cuts them into windows."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

from .llm.body import Body, Message, Piece
from .llm.escapes import unescape, unfinished_escape
from .llm.formats import read_response
from .llm.framing import detect_framing
from .llm.shapes import fold
from .llm.stream import StreamEvent, StreamReader
from .refusals import Refuse

# OpenAI allows this many choices. Beyond it, the text that has been quiet longest is treated as ended.
_MOST_CHANNELS = 128
# The members of a request that hold a conversation. Any other list, such as a batch, has no past.
_HISTORIES = frozenset(["messages", "input", "contents", fold("chat_history")])
_SURROGATE = re.compile("[\ud800-\udfff]")


def overlapping(text: str, size: int) -> Iterator[str]:
    """Yields windows of at most `size` characters, each of which repeats a quarter of that or more."""
    start = 0
    while len(text) - start > size:
        end = _word_start(text, start + size, size)
        yield text[start:end]
        start = _word_start(text, end - size // 4, size)
    if text:
        yield text[start:]


def end_of(text: str, size: int) -> str:
    """The part of a text that its next window repeats."""
    return text[_word_start(text, len(text) - size // 4, size) :] if len(text) > size // 2 else text


def _word_start(text: str, place: int, size: int) -> int:
    """A cut inside a word would make another of it, as "ass" of "class", so it moves back a little."""
    return max(text.rfind(space, place - size // 8, place) for space in " \n") + 1 or place


def latest_turn(body: Body) -> list[Message]:
    """Returns a request's messages without those of earlier turns. System and unknown text has no turn.

    Each list has a latest turn of its own, since the provider may read one and ignore a decoy beside it.
    """
    members = [member for root in body.roots for member in root.children]
    starts = [member.start for member in members]
    messages, histories = body.messages(), defaultdict(list)
    for message in messages:
        first = message.pieces[0]
        place = bisect_right(starts, first.start) - 1
        is_listed = place >= 0 and len(first.path) > 1 and isinstance(first.path[1], int)
        if is_listed and fold(members[place].key) in _HISTORIES:
            histories[place].append(message)
    # Cohere's first API has the new message beside the history, and not at its end.
    has_message = any(each.pieces[0].path == ("message",) and each.text.strip() for each in messages)
    past: set[int] = set()
    for place, history in histories.items():
        past.update(_earlier_turns(history, has_message and members[place].key == "chat_history"))
    return [m for m in messages if m.role in ("system", "unknown") or m.pieces[0].message not in past]


def _earlier_turns(history: list[Message], is_followed: bool) -> Iterator[int]:
    """Yields the numbers of the messages up to the last answer after which the user has said something.

    So the latest turn has all that the user sent since, and all that follows: tool calls, their results, and
    the start of an answer. A blank message is neither a question nor an answer.
    """
    spoken = [(each.pieces[0].message, each.role) for each in history if each.text.strip()]
    asked = {number for number, role in spoken if role == "user"}
    last_question = math.inf if is_followed else max(asked, default=0)
    answers = (n for n, role in spoken if role == "assistant" and n < last_question and n not in asked)
    last_answer = max(answers, default=0)
    return (number for each in history if 0 < (number := each.pieces[0].message) <= last_answer)


def response_texts(data: bytes, content_type: str) -> Iterator[list[str]]:
    """Yields the parts of each text in a whole response, which may be a stream that was held to its end."""
    if detect_framing(data, content_type) in ("text", None):
        body = read_response(data, content_type=content_type)
        if body.unreadable:
            raise Refuse(502, body.unreadable, code="unreadable_body")
        if not body.is_binary:
            yield from _whole_texts(body.pieces)
        return
    channels = defaultdict(list)
    for event in StreamReader(content_type).feed(data, is_last=True):
        for delta in event.deltas:
            channels[delta.channel].append(delta.piece.text)
        yield from _whole_texts(event.others)
    for fragments in channels.values():
        yield [_plain("".join(fragments))]


class StreamTexts:
    """Follows each choice, block and tool call of one stream apart. `cut` is a guard's `stream_windows`."""

    def __init__(self, cut: Callable[[Any, str, bool], tuple[Iterable[Hashable], Any]]) -> None:
        self._cut = cut
        # Each channel has the tail that `cut` gave, and the start of an escape that is not yet whole.
        self._open: dict[str, tuple[Any, str]] = {}

    def read(self, events: Iterable[StreamEvent]) -> list[Hashable]:
        """Returns the windows that these events add."""
        windows: list[Hashable] = []
        for event in events:
            if event.frame.framing == "text":
                windows += self._add("", event.frame.data)
                continue
            for delta in event.deltas:
                windows += self._add(delta.channel, delta.piece.text)
            for parts in _whole_texts(event.others):
                windows += self._cut(None, "\n".join(parts), True)[0]
            windows += self._end([name for name in self._open if name.startswith(event.ends)])
            windows += self._end(list(self._open)[:-_MOST_CHANNELS])
        return windows

    def end(self) -> list[Hashable]:
        """Returns the windows that the end of the stream adds."""
        return self._end(list(self._open))

    def _add(self, channel: str, fragment: str) -> Iterable[Hashable]:
        tail, escape = self._open.pop(channel, (None, ""))
        source = escape + fragment
        whole = unfinished_escape(source)
        windows, tail = self._cut(tail, _plain(source[:whole]), False)
        self._open[channel] = tail, source[whole:]
        return windows

    def _end(self, channels: list[str]) -> list[Hashable]:
        ended = map(self._open.pop, channels)
        return [window for tail, escape in ended for window in self._cut(tail, _plain(escape), True)[0]]


def _plain(text: str) -> str:
    """Tokenizers and encoders raise an error for half a character."""
    return _SURROGATE.sub("\ufffd", unescape(text))


def _whole_texts(pieces: list[Piece]) -> Iterable[list[str]]:
    """Neither an echo of the system prompt nor the tokens that the model did not choose count."""
    messages = defaultdict(list)
    for piece in pieces:
        if piece.text == "[DONE]":
            continue  # This ends OpenAI's streams, and is not worth a call of a model.
        if piece.role != "system" and piece.form != "number" and "logprobs" not in piece.path:
            messages[piece.message, piece.role].append(piece.plain)
    return messages.values()
