"""Follows the texts of a streamed LLM response, each choice, block and tool call apart.

A *channel* is one text that arrives in fragments, called deltas. Its name is a path such as `block/0/text/`,
and an event ends every channel whose name starts with one of its `ends`. Any other piece of an event is whole
in itself, like the text that a `.done` event repeats.

    reader = StreamReader("text/event-stream")
    for event in reader.feed(chunk):
        for delta in event.deltas:
            texts[delta.channel] += delta.piece.text
"""

import codecs
import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

from ..lazy import lazy
from .body import Body, Piece
from .framing import Frame, Framing, FramingError, detect_framing, split
from .json_text import ARRAY, OBJECT, STRING, Node, quote

# Where each API's deltas are, by the keys of their path.
_CHAT_DELTAS = {
    ("choices", *path.split("."))
    for path in (
        "text",
        "delta.content",
        "delta.content.text",
        "delta.refusal",
        "delta.reasoning",
        "delta.reasoning_content",
        "delta.reasoning_details.text",
        "delta.reasoning_details.summary",
        "delta.audio.transcript",
        "delta.function_call.arguments",
        "delta.tool_calls.function.arguments",
        "delta.tool_calls.custom.input",
    )
}
_GEMINI_DELTA = ("candidates", "content", "parts", "text")
_GEMINI_ARGUMENT = ("candidates", "content", "parts", "functionCall", "partialArgs", "stringValue")
_BLOCK_DELTAS = {
    ("delta", "text"),
    ("delta", "thinking"),
    ("delta", "partial_json"),
    ("delta", "toolUse", "input"),
    ("delta", "reasoningContent", "text"),
}
_ITEM_DELTAS = {("delta",), ("delta", "stdout"), ("delta", "stderr")}
_OLLAMA_DELTAS = {("message", "content"), ("message", "thinking"), ("response",), ("thinking",)}
# Gemini's Interactions and Cohere tell their deltas by the event's type. `{}` is the index of the event.
_TYPED_DELTAS = {
    ("step.delta", "delta", "text"): "step/{}/text/",
    ("step.delta", "delta", "content", "text"): "step/{}/thought/",
    ("step.delta", "delta", "arguments"): "step/{}/arguments/",
    ("content-delta", "delta", "message", "content", "text"): "block/{}/text/",
    ("content-delta", "delta", "message", "content", "thinking"): "block/{}/thinking/",
    ("tool-plan-delta", "delta", "message", "tool_plan"): "plan/",
    ("tool-call-delta", "delta", "message", "tool_calls", "function", "arguments"): "call/{}/",
    ("text-generation", "text"): "block/{}/text/",
    ("tool-calls-chunk", "text"): "plan/",
    ("tool-calls-chunk", "tool_call_delta", "text"): "plan/",
    ("tool-calls-chunk", "tool_call_delta", "parameters"): "call/{}/",
}
_TYPED_ENDS = {
    "step.stop": ("step/{}/",),
    "content-start": ("plan/",),
    "content-end": ("block/{}/",),
    "tool-call-start": ("plan/",),
    "tool-call-end": ("call/{}/",),
    "tool-calls-generation": ("plan/", "call/"),
}
_LAST_EVENTS = {
    *("interaction.completed", "interaction.cancelled", "message-end", "stream-end", "stream-error"),
    "message_delta",
    "message_stop",
    "error",
    "response.completed",
    "response.incomplete",
    "response.failed",
}

# An added event repeats these members of a real one. Clients would append any other, such as a tool's name.
_ADDRESS_KEYS = {"index", "thought", "jsonPath", "willContinue"}
_ENVELOPE_KEYS = _ADDRESS_KEYS | {
    *("id", "object", "created", "created_at", "model", "modelVersion", "responseId", "type", "done"),
    *("item_id", "output_index", "content_index", "summary_index", "sequence_number", "contentBlockIndex"),
    *("command_index", "event_type", "is_finished"),
}
_ANSWER = re.compile(r"(choices/[^/]*/delta/|)(?:content|response)/")
_START = attrgetter("start")


class Delta(NamedTuple):
    """A fragment of the text that `channel` names. It may end in the middle of a word or an escape."""

    channel: str
    piece: Piece


class StreamEvent:
    """One event: its `raw` bytes, its `deltas`, any `others` of its pieces, and the channels it `ends`."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.raw = frame, frame.raw

    # Parsing costs many times what passing an event on does, so it waits until something is asked.
    @lazy
    def body(self) -> Body:
        return Body(self.frame.data, is_request=False)

    @lazy
    def deltas(self) -> list[Delta]:
        root = self._root()
        strings = (piece for piece in self.body.pieces if piece.form == "string")
        return [Delta(channel, piece) for piece in strings if root and (channel := _channel(root, piece))]

    @lazy
    def others(self) -> list[Piece]:
        starts = {delta.piece.start for delta in self.deltas}
        return [piece for piece in self.body.pieces if piece.start not in starts]

    @lazy
    def ends(self) -> tuple[str, ...]:
        root = self._root()
        return _ends(root) if root else ("",) if self.frame.data.startswith("[DONE]") else ()

    def _root(self) -> Node | None:
        roots = self.body.roots
        return roots[0] if self.body.is_known and len(roots) == 1 and roots[0].kind == OBJECT else None

    def overtaken(self, opened: Iterable[str]) -> tuple[str, ...]:
        """Return the starts of the channels that this event moves on from, given those that it has opened.

        OpenAI's chat and Ollama mark no end of a thought or an answer. A client takes the start of the
        answer, or of a tool call, for it.
        """
        answers = [answer[1] for answer in map(_ANSWER.match, opened) if answer]
        calls = _calls_begun(self.body.roots[0]) if self.body.is_known else []
        thoughts = (start + name for start in answers + calls for name in ("reasoning", "thinking/"))
        return (*thoughts, *(f"{start}content/" for start in calls))

    def template(self, delta: Delta) -> tuple[str, str]:
        """Return the JSON before and after the string, for an event that only adds text to a channel."""
        before, after = "", ""
        node, path = self.body.roots[0], delta.piece.path
        for depth, step in enumerate(path):
            if node.kind == ARRAY:
                before, after = before + "[", "]" + after
            else:
                kept = [
                    f"{quote(child.key)}:{self.body.source[child.start : child.end]},"
                    for child in node.children
                    if child.kind < OBJECT and _is_repeated(child.key, path[:depth])
                ]
                if path[0] == "choices" and depth == 2:
                    kept.append('"finish_reason":null,')
                elif depth == 0 and node.get("logprobs"):
                    kept.append('"logprobs":[],')
                before, after = f"{before}{{{''.join(kept)}{quote(str(step))}:", "}" + after
            node = _child(node, step, delta.piece)
        return before, after


class StreamReader:
    """Reads one streamed response from its bytes, however they are cut.

    `framing` and `pending` are all of its state. To go on in another process, pass them to a new reader.
    """

    def __init__(self, content_type: str = "", framing: Framing | None = None, pending: bytes = b"") -> None:
        self._content_type = content_type
        self.framing, self.pending = framing, pending

    def feed(self, chunk: bytes, is_last: bool = False) -> list[StreamEvent]:
        """Return the events that this chunk completes. Bytes that fit no framing come as plain text."""
        return [StreamEvent(frame) for frame in self.frames(chunk, is_last)]

    def frames(self, chunk: bytes, is_last: bool) -> list[Frame]:
        self.pending += chunk
        self.framing = self.framing or detect_framing(self.pending, self._content_type)
        frames: list[Frame] = []
        try:
            while self.framing and self.framing != "text" and self.pending:
                found, self.pending = split(self.framing, self.pending, is_last)
                if not found:
                    break
                frames += found
        except FramingError:
            self.framing = "text"
        if is_last or self.framing == "text":
            # A character that is cut in two waits for its rest.
            whole = codecs.utf_8_decode(self.pending, "surrogateescape", is_last)[1]
            frames += split("text", self.pending[:whole])[0]
            self.pending = self.pending[whole:]
        return frames


def _is_repeated(key: str, path: tuple[str | int, ...]) -> bool:
    if not path:
        return key in _ENVELOPE_KEYS
    if key == "role":
        return path[0] != "choices"
    return key in _ADDRESS_KEYS or (key == "type" and "tool_calls" not in path)


def _child(node: Node, step: str | int, piece: Piece) -> Node:
    if isinstance(step, int):
        return node.children[step]
    return node.children[bisect_right(node.children, piece.start, key=_START) - 1]


def _channel(root: Node, piece: Piece) -> str | None:
    keys = tuple(step for step in piece.path if isinstance(step, str))
    if keys in _CHAT_DELTAS or keys == _GEMINI_DELTA:
        node, name = root, ""
        for step in piece.path:
            node = _child(node, step, piece)
            if isinstance(step, str):
                name += f"{step}/"
            elif name.endswith("/parts/"):
                name += "thought/" if node.text_of("thought") == "true" else "answer/"
            else:
                name += f"{node.text_of('index') or step}/"
        return name if node.kind == STRING else None
    if keys == _GEMINI_ARGUMENT:
        nodes = list(accumulate(piece.path, lambda node, step: _child(node, step, piece), initial=root))
        candidate = f"candidates/{nodes[2].text_of('index') or piece.path[1]}/"
        return _argument(candidate, nodes[-2]) if nodes[-1].kind == STRING else None
    node = root
    for step in piece.path:
        node = _child(node, step, piece)
    if keys != piece.path or node.kind != STRING:
        return None
    if typed := _TYPED_DELTAS.get((root.text_of("event_type") or root.text_of("type"), *keys)):
        return typed.format((root.get("tool_call_delta") or root).text_of("index"))
    if keys in _BLOCK_DELTAS:
        return f"block/{root.text_of('index') or root.text_of('contentBlockIndex')}/{keys[1]}/"
    if keys in _ITEM_DELTAS and (kind := root.text_of("type")).endswith(".delta"):
        return _part(root) + "/".join((kind.removesuffix(".delta"), *keys[1:], ""))
    if keys in _OLLAMA_DELTAS and root.get("done"):
        return f"{keys[-1]}/"
    return None


def _argument(candidate: str, fragment: Node) -> str:
    return f"{candidate}arguments/{quote(fragment.text_of('jsonPath'))}/"


def _item(root: Node) -> str:
    return f"item/{root.text_of('output_index') or root.text_of('item_id')}/"


def _part(root: Node) -> str:
    index = root.text_of("content_index") or root.text_of("command_index")
    return f"{_item(root)}{index}:{root.text_of('summary_index')}/"


def _ends(root: Node) -> tuple[str, ...]:
    members = {child.key: child for child in root.children}
    kind = named.text if (named := members.get("event_type") or members.get("type")) else ""
    if kind in _TYPED_ENDS:
        return tuple(each.format(root.text_of("index")) for each in _TYPED_ENDS[kind])
    if kind == "tool-calls-chunk" and (call := root.get("tool_call_delta")) and call.text_of("name"):
        return ("plan/",)
    if (
        kind in _LAST_EVENTS
        or "stopReason" in members
        or ("done" in members and members["done"].text == "true")
    ):
        return ("",)
    if kind.endswith(".done"):
        if kind == "response.output_item.done":
            return (_item(root),)
        return (
            _part(root) if kind.endswith("_part.done") else f"{_part(root)}{kind.removesuffix('.done')}/",
        )
    if kind == "content_block_stop" or (
        "contentBlockIndex" in members and not members.keys() & {"delta", "start"}
    ):
        return (f"block/{root.text_of('index') or root.text_of('contentBlockIndex')}/",)
    ends = []
    for key, reason in (("choices", "finish_reason"), ("candidates", "finishReason")):
        for position, choice in enumerate(members[key].children if key in members else ()):
            name = f"{key}/{choice.text_of('index') or position}/"
            if choice.text_of(reason):
                ends.append(name)
            elif key == "candidates":
                ends += _gemini_ends(choice, name)
    return tuple(ends)


def _calls_begun(root: Node) -> list[str]:
    """Return the start of the channels of each choice in which a tool call begins. Ollama's is empty."""
    messages = {"": root.get("message")}
    for position, choice in enumerate(_items(root, "choices")):
        messages[f"choices/{choice.text_of('index') or position}/delta/"] = choice.get("delta")
    return [
        start
        for start, message in messages.items()
        for call in _items(message, "tool_calls")
        if any(member.text_of("name") for member in call.children)
    ]


def _gemini_ends(candidate: Node, name: str) -> list[str]:
    """Gemini marks only an argument's end. A thought ends at the answer, and both end at any other part."""
    content = candidate.get("content")
    parts = _items(content, "parts")
    ends = [
        _argument(name, fragment)
        for part in parts
        for fragment in _items(part.get("functionCall"), "partialArgs")
        if fragment.text_of("willContinue") != "true"
    ]
    if any(
        (call := part.get("functionCall")) and call.text_of("willContinue") != "true" for part in parts[-1:]
    ):
        ends.append(f"{name}arguments/")
    if parts and not parts[-1].get("text"):
        ends.append(f"{name}content/parts/")
    elif parts and parts[-1].text_of("thought") != "true":
        ends.append(f"{name}content/parts/thought/")
    return ends


def _items(node: Node | None, key: str) -> list[Node]:
    member = node.get(key) if node else None
    return member.children if member else []
