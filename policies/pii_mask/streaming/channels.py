"""Masks the events of a streamed response, holding back each text's undecided end until the text goes on.

No event waits or is dropped. Only its text is cut short, and the rest moves to the channel's next event.
If the channel ends first, an event is added just before the end, so that the client's text is whole.
The same is done for a thought or an answer that the stream moves on from, so that the texts stay in order.
"""

import re
from dataclasses import dataclass, field

from sidecar.policy.llm.json_text import ARRAY, Edit, Node, splice
from sidecar.policy.llm.stream import Delta, StreamEvent

from ..masking.documents import (
    IN_THINKING,
    DocumentMasker,
    edit_of,
    emptied,
    overlay,
    source_of,
    thinking_in,
    token_lists,
)
from ..masking.nesting import IN_STRING
from ..masking.text import Cursor, TextMasker
from .envelopes import Envelope

# OpenAI allows 128 choices, and each may have reasoning, content and tool calls under way.
MOST_CHANNELS = 512
# This leaves 4 KiB for each of them, and one usually takes a few hundred characters.
_MOST_KEPT_CHARACTERS = 2 * 1024 * 1024
# A token with 20 alternatives takes about 1.5 KB, and prose holds back two or three.
_MOST_LOGPROB_CHARACTERS = 16 * 1024
_SEQUENCE_NUMBER = re.compile(r'(?<="sequence_number":)[0-9]+')
_NO_LOGPROBS, _UNFINISHED = '"logprobs":[],', '"finish_reason":null,'


class TooMuchStateError(Exception):
    """The stream cannot be followed within the bounds on its state."""


@dataclass
class Channel:
    masker: TextMasker
    cursor: Cursor = field(default=Cursor(nesting=IN_STRING))
    # The event's name, and its JSON before and after the text, for the event that may have to be added.
    template: tuple[str, ...] = ()
    # Log probabilities wait with their text. Each is how much of its text is still held, and its JSON.
    logprobs: list[tuple[int, str]] = field(default_factory=list)
    # This is the envelope of the last event that did nothing but add to this text.
    envelope: tuple[str, str] | None = None


class EventMasker:
    def __init__(self, documents: DocumentMasker) -> None:
        self._documents = documents
        self.channels: dict[str, Channel] = {}
        self._has_grown = False  # since `check_size`

    def check_size(self) -> None:
        """The upstream chooses how long a channel's name, template and log probabilities are."""
        if not self._has_grown:
            return
        self._has_grown, size = False, 0
        for key, channel in self.channels.items():
            size += (
                len(key) + sum(map(len, channel.template)) + sum(len(each) for _, each in channel.logprobs)
            )
        if size > _MOST_KEPT_CHARACTERS:
            raise TooMuchStateError

    def mask_repeat(self, data: str, envelope: Envelope) -> str | None:
        """Return the event's new data, or None if its envelope is not one that `mask` has remembered."""
        for channel in self.channels.values():
            if channel.envelope == envelope.rest and not channel.logprobs:
                text, _ = self._feed(channel, data[envelope.start : envelope.end], is_last=False)
                return data[: envelope.start] + text + data[envelope.end :]
        return None

    def mask(
        self, event: StreamEvent, ends: tuple[str, ...], envelope: Envelope | None
    ) -> tuple[list[tuple[str, str]], str]:
        """Return the name and data of each event to add before this one, and this one's new data."""
        body, self._has_grown = event.body, True
        edits = self._documents.edits(body, event.others) if event.others else []
        lists = token_lists(body)
        carried: dict[int, Edit] = {}
        last_deltas = {delta.channel: delta for delta in event.deltas}
        opened = [key for key in last_deltas if key not in self.channels]
        for delta in event.deltas:
            is_last = delta.channel.startswith(ends) and last_deltas[delta.channel] is delta
            channel = self._open(event, delta)
            old, entries = source_of(body, delta.piece), _logprobs(event, delta) if lists else None
            if entries or channel.logprobs:
                written = body.source[entries.start + 1 : entries.end - 1].strip() if entries else ""
                unlisted = len(channel.cursor.held) - sum(length for length, _ in channel.logprobs)
                channel.logprobs += [(unlisted, "")] * bool(unlisted) + [(len(old), written)]
            new, released = self._feed(channel, old, is_last)
            if new != old:
                edits.append(edit_of(body, delta.piece, new))
            if entries:
                carried[entries.start] = (entries.start, entries.end, f"[{released}]")
            is_only_text = len(event.deltas) == 1 and not (event.others or ends or lists)
            if is_only_text and envelope and envelope.start == delta.piece.start + 1:
                channel.envelope = envelope.rest
        added = self._finish_sentences(event, opened)
        if ends:
            added += self.flush(ends, body.roots[0].text_of("sequence_number") if body.roots else "")
        if lists and (edits or carried or any(channel.cursor.held for channel in self.channels.values())):
            edits = overlay(edits, [edit for node in lists for edit in _without_tokens(node, carried)])
        return added, splice(body.source, sorted(edits)) if edits else body.source

    def flush(self, ends: tuple[str, ...], sequence_number: str = "") -> list[tuple[str, str]]:
        """End these channels, and return an event for each that still holds text."""
        ended = {key: self.channels.pop(key) for key in list(self.channels) if key.startswith(ends)}
        return [self._release(key, each, sequence_number) for key, each in ended.items() if each.cursor.held]

    def _finish_sentences(self, event: StreamEvent, opened: list[str]) -> list[tuple[str, str]]:
        """A channel that is overtaken might yet go on, so it releases only what ends like a sentence."""
        finished = {key for key, each in self.channels.items() if each.cursor.held.endswith(".")}
        finished -= {delta.channel for delta in event.deltas}
        starts = event.overtaken(opened) if finished else ()
        return [self._release(key, self.channels[key]) for key in sorted(finished) if key.startswith(starts)]

    def _release(self, key: str, channel: Channel, sequence_number: str = "") -> tuple[str, str]:
        """Return the name and data of an event with all that the channel holds."""
        text, logprobs = self._feed(channel, "", is_last=True)
        name, before, after = channel.template
        if sequence_number.isdigit():
            before = _SEQUENCE_NUMBER.sub(sequence_number, before)
        if logprobs and _UNFINISHED in before:
            member = key.split("/")[-2]
            before = before.replace(_UNFINISHED, f'{_UNFINISHED}"logprobs":{{"{member}":[{logprobs}]}},')
        elif logprobs:
            before = before.replace(_NO_LOGPROBS, f'"logprobs":[{logprobs}],')
        return name, f'{before}"{text}"{after}'

    def _open(self, event: StreamEvent, delta: Delta) -> Channel:
        if delta.channel not in self.channels:
            if len(self.channels) >= MOST_CHANNELS:
                raise TooMuchStateError
            channel = Channel(self._documents.text, template=(event.frame.name, *event.template(delta)))
            if self._documents.thinking and delta.piece.start in (thinking_in(event.body) or ()):
                channel.masker, channel.cursor = self._documents.thinking, IN_THINKING
            self.channels[delta.channel] = channel
        return self.channels[delta.channel]

    def _feed(self, channel: Channel, more: str, is_last: bool) -> tuple[str, str]:
        """Return the text to release, and the log probabilities of the tokens that have left unchanged."""
        source = channel.cursor.held + more
        text, channel.cursor = channel.masker.feed(channel.cursor, more, is_last)
        if not channel.logprobs:
            return text, ""
        left = len(source) - len(channel.cursor.held)
        is_clean = text == source[:left]
        if sum(len(written) for _, written in channel.logprobs[:-1]) > _MOST_LOGPROB_CHARACTERS:
            channel.logprobs = [(length, "") for length, _ in channel.logprobs]
        released, waiting = [], []
        for length, written in channel.logprobs:
            kept = written if is_clean or left <= 0 else ""
            if length > left:
                waiting.append((length - max(left, 0), kept))
            elif kept:
                released.append(kept)
            left -= length
        channel.logprobs = waiting
        return text, ",".join(released)


def _logprobs(event: StreamEvent, delta: Delta) -> Node | None:
    """Return the array that has an entry for each token of this delta, in the APIs that have one."""
    root, path = event.body.roots[0], delta.piece.path
    node = root.get("logprobs")
    if path[0] == "choices":
        choices = root.get("choices")
        listed = choices.children[path[1] : path[1] + 1] if choices and isinstance(path[1], int) else []
        node = listed[0].get("logprobs") if listed else None
        node = node.get(str(path[-1])) if node and path[-1] in ("content", "refusal") else None
    return node if node and node.kind == ARRAY else None


def _without_tokens(node: Node, carried: dict[int, Edit]) -> list[Edit]:
    if node.start in carried:
        return [carried[node.start]]
    if any(child.start in carried for child in node.children):
        return [carried.get(child.start) or emptied(child) for child in node.children]
    return [emptied(node)]
