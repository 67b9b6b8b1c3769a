"""Puts a stream's tool calls together, and says which events are parts of which call."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..refusals import Refuse
from .json_text import Node
from .stream import StreamEvent
from .tools import NAMED_KINDS, ToolCall, Trail, call_at, last_text, may_have_tools, members, walk

# A reply to WSO2's engine may have 4 MiB, so a guard could not release a larger call that it had held.
_MOST_CHARACTERS = 3 << 20
# This is eight times the tools that OpenAI lets one request offer.
_MOST_CALLS = 1024
_PATH_STEP = re.compile(r"""\[(\d{1,9})\]|\[['"]([^\[\]]*)['"]\]|\.([^.\[]+)""")


class CallStep(NamedTuple):
    """`keys` names the calls of which an event has a part. `whole` are the calls that it completes."""

    keys: list[str]
    whole: list[ToolCall]


@dataclass
class _Draft:
    call: ToolCall  # as its first event gave it
    fragments: list[str] = field(default_factory=list)
    values: list[tuple[str, Any]] = field(default_factory=list)  # Gemini sends values by their JSONPath.
    size: int = 0

    def finish(self) -> ToolCall:
        call, arguments = self.call, "".join(self.fragments)
        if self.values:
            try:
                arguments = json.dumps(_assembled(self.values))
            except (LookupError, TypeError, AttributeError, RecursionError):
                call = replace(call, is_ambiguous=True)
        # Some clients add the fragments to what the first event gave, and some replace that.
        is_doubled = bool(arguments) and call.arguments not in ("", "{}")
        is_ambiguous = call.is_ambiguous or is_doubled or not call.name
        return replace(call, arguments=arguments or call.arguments, is_ambiguous=is_ambiguous, trail=())


class CallReader:
    """Give it each event of one stream in order, and call `finish` at the end.

    To keep a call from the client, hold each event whose step has `keys`, until those calls are `whole`.
    """

    def __init__(self) -> None:
        self._drafts: dict[str, _Draft] = {}  # by the place of the call, named as the channels are
        self._repeatable: dict[int, str] = {}
        self._count = self._size = 0
        self._step = CallStep([], [])

    @property
    def is_open(self) -> bool:
        """Whether a call has begun and is not yet whole."""
        return bool(self._drafts)

    @property
    def open_calls(self) -> list[ToolCall]:
        """Those calls, with their names as far as they have come, and without their arguments."""
        return [draft.call for draft in self._drafts.values()]

    def feed(self, event: StreamEvent) -> CallStep:
        step = self._step = CallStep([], [])
        if not (self._drafts or may_have_tools(event.frame.data)):
            return step
        body = event.body
        taken = {node for root in body.roots for node in self._read_parts((root,), body.source)}
        for call in body.tool_calls:
            if call.trail[-1] not in taken and not call.is_past:
                self._read_whole(call)
        if self._drafts and (ends := event.ends):
            for place in [each for each in self._drafts if each.startswith(ends)]:
                # The end of a block is a part of its call, but the end of a choice or a stream is not.
                self._close(place, is_part=place in ends)
        if self._size > _MOST_CHARACTERS or len(self._drafts) > _MOST_CALLS:
            raise Refuse(502, "A tool call is too large to check.", code="tool_call_too_large")
        return CallStep(list(dict.fromkeys(step.keys)), step.whole)

    def finish(self) -> list[ToolCall]:
        """Returns the calls that the stream left unfinished, as far as they came."""
        self._step = CallStep([], [])
        for place in list(self._drafts):
            self._close(place)
        return self._step.whole

    def _read_parts(self, top: Trail, source: str) -> Iterator[Node]:
        """Yields the nodes that look like whole calls, but are only parts."""
        root = top[-1]
        for position, choice in enumerate(walk(top, "choices")):
            start = f"choices/{last_text(choice[-1], 'index') or position}/"
            for key in ("toolcalls", "functioncall"):
                for number, trail in enumerate(walk(choice, f"delta.{key}")):
                    if part := call_at(trail, source, is_call=True):
                        self._read_chat(f"{start}{key}/{last_text(trail[-1], 'index') or number}/", part)
        for position, candidate in enumerate(walk(top, "candidates")):
            place = f"candidates/{last_text(candidate[-1], 'index') or position}/call/"
            for trail in walk(candidate, "content.parts"):
                if self._read_gemini(place, trail, source):
                    yield trail[-1]
        self._read_block(f"block/{last_text(root, 'index', 'contentblockindex')}/", top, source)
        kind, index = last_text(root, "type", "eventtype"), last_text(root, "index")
        if kind.startswith(("step.", "content.")):
            yield from self._read_step(f"step/{index}/", kind, top, source)
        elif kind.startswith("tool-call"):
            self._read_cohere(index, kind, top, source)
        elif kind.startswith("response."):
            place = f"item/{last_text(root, 'outputindex') or last_text(root, 'itemid')}/"
            yield from self._read_item(place, kind, top, source)

    def _read_chat(self, place: str, part: ToolCall) -> None:
        draft = self._drafts.get(place)
        # Some servers give every call the index 0, and tell them apart by their ids. A new id before any
        # arguments may as well carry the rest of a name.
        if draft is None or (
            draft.fragments and part.name and part.id and draft.call.id not in ("", part.id)
        ):
            draft = self._open(place, replace(part, arguments=""))
        call = draft.call
        if part.name and part.name != call.name:
            # Some clients join the parts of a name, and some keep the last.
            self._add(draft, "", len(part.name))
            call = replace(
                call, name=call.name + part.name, is_ambiguous=call.is_ambiguous or bool(call.name)
            )
        draft.call = replace(call, is_ambiguous=True) if part.is_ambiguous else call
        self._add(draft, part.arguments)

    def _read_block(self, place: str, top: Trail, source: str) -> None:
        for trail in walk(top, "contentblock") + walk(top, "start"):
            if call := call_at(trail, source):
                self._open(place, call)
        fragments = [each for trail in walk(top, "delta") for each in members(trail[-1], "partialjson")]
        fragments += [each for trail in walk(top, "delta.tooluse") for each in members(trail[-1], "input")]
        for fragment in fragments:
            self._add(self._drafts.get(place) or self._open(place, ToolCall("")), fragment.text)

    def _read_cohere(self, index: str, kind: str, top: Trail, source: str) -> None:
        for trail in walk(top, "delta.message.toolcalls") + walk(top, "toolcalldelta"):
            part = call_at(trail, source, is_call=True)
            # In the first version of the API, a delta may have only the text of the model's plan.
            if part and (part.name or part.arguments or kind != "tool-calls-chunk"):
                self._read_chat(f"cohere/{index or last_text(trail[-1], 'index') or 0}/", part)
        if kind == "tool-call-end" and (place := f"cohere/{index or 0}/") in self._drafts:
            self._close(place, is_part=True)
        elif kind == "tool-calls-generation":
            for place in list(self._drafts):
                self._close(place, is_part=True)

    def _read_step(self, place: str, kind: str, top: Trail, source: str) -> Iterator[Node]:
        """Reads Gemini's Interactions API, whose first version said `content` for `step`."""
        for trail in walk(top, "step") + walk(top, "content") + walk(top, "delta"):
            draft = self._drafts.get(place)
            if call := call_at(trail, source):
                yield trail[-1]
                if draft is None or kind.endswith(".start"):
                    self._open(place, call)
                else:
                    draft.call = replace(draft.call, name=draft.call.name or call.name)
                    self._settle(draft, call)
            elif last_text(trail[-1], "type") == "arguments_delta":
                draft = draft or self._open(place, ToolCall(""))
                for fragment in members(trail[-1], "arguments", "partialarguments"):
                    self._add(draft, fragment.text)
        if kind.endswith(".stop") and place in self._drafts:
            self._close(place, is_part=True)

    def _read_item(self, place: str, kind: str, top: Trail, source: str) -> Iterator[Node]:
        draft, root = self._drafts.get(place), top[-1]
        is_input = "_call_arguments." in kind or "_call_input." in kind
        if is_input:
            draft = draft or self._open(place, ToolCall(""))
            if kind.endswith(".delta"):
                self._add(draft, last_text(root, "delta"))
            else:
                arguments = last_text(root, "arguments", "input")
                self._settle(draft, ToolCall(last_text(root, "name"), arguments=arguments))
        for trail in walk(top, "item"):
            if call := call_at(trail, source):
                yield trail[-1]
                if draft is None or kind.endswith(".added"):
                    draft = self._open(place, call)
                else:
                    self._settle(draft, call)
        if draft:
            self._step.keys.append(draft.call.key)

    def _settle(self, draft: _Draft, again: ToolCall) -> None:
        """Some APIs repeat a call at its end. A client may read either, so the two must agree."""
        call, so_far = draft.call, "".join(draft.fragments)
        differs = (
            again.is_ambiguous or again.name not in ("", call.name) or again.group not in ("", call.group)
        )
        # A built-in tool's call begins with a sketch of its arguments.
        if call.kind in NAMED_KINDS:
            differs |= so_far not in ("", again.arguments) or call.arguments not in (
                "",
                "{}",
                again.arguments,
            )
        draft.call = replace(call, arguments="", is_ambiguous=call.is_ambiguous or differs)
        draft.fragments = []
        self._add(draft, again.arguments, -len(so_far))

    def _read_gemini(self, place: str, trail: Trail, source: str) -> bool:
        calls = members(trail[-1], "functioncall")
        if not calls or not (call := call_at(trail, source)):
            return False
        goes_on = "true" in (calls[-1].text_of("willContinue"), calls[-1].text_of("will_continue"))
        parts = walk((calls[-1],), "partialargs")
        draft = None if call.name else self._drafts.get(place)
        if not (goes_on or parts or draft):
            return False
        draft = draft or self._open(place, call)
        for part in (each[-1] for each in parts):
            for value in (each for each in part.children if each.key.lower().endswith("value")):
                is_null = value.key.startswith("null")
                draft.values.append((last_text(part, "jsonpath"), None if is_null else _value(value, source)))
            self._add(draft, "", part.end - part.start)
        self._step.keys.append(draft.call.key)
        if not goes_on:
            self._close(place)
        return True

    def _read_whole(self, call: ToolCall) -> None:
        """The last event of the Responses API has all the calls again, and they keep their keys."""
        key = self._repeatable.get(_identity(call)) if call.id and not call.is_ambiguous else None
        if key is None:
            key = self._new_key()
            self._step.whole.append(replace(call, key=key))
        self._step.keys.append(key)

    def _new_key(self) -> str:
        self._count += 1
        return str(self._count)

    def _open(self, place: str, call: ToolCall) -> _Draft:
        if place in self._drafts:
            self._close(place)
        draft = self._drafts[place] = _Draft(replace(call, key=self._new_key(), trail=()))
        self._add(draft, "", len(place) + len(call.name) + len(call.id) + len(call.arguments))
        return draft

    def _add(self, draft: _Draft, fragment: str, more: int = 0) -> None:
        if fragment:
            draft.fragments.append(fragment)
        draft.size += len(fragment) + more
        self._size += len(fragment) + more
        self._step.keys.append(draft.call.key)

    def _close(self, place: str, is_part: bool = False) -> None:
        draft = self._drafts.pop(place)
        self._size -= draft.size
        self._step.whole.append(call := draft.finish())
        if is_part:
            self._step.keys.append(call.key)
        if place.startswith(("item/", "step/")) and len(self._repeatable) < _MOST_CALLS:
            self._repeatable[_identity(call)] = call.key


def _identity(call: ToolCall) -> int:
    return hash((call.id, call.kind, call.group, call.name, call.arguments))


def _value(node: Node, source: str) -> Any:
    try:
        return json.loads(source[node.start : node.end], strict=False)
    except (ValueError, RecursionError):
        return node.text


def _assembled(values: list[tuple[str, Any]]) -> Any:
    """Builds arguments from values at paths such as `$.to[0].name`. The strings at one path are joined."""
    joined: dict[str, list[Any]] = {}
    for path, value in values:
        joined.setdefault(path, []).append(value)
    top: dict[str, Any] = {}
    for path, parts in joined.items():
        holder: Any = top
        key: Any = "$"
        for index, quoted, name in _PATH_STEP.findall(path):
            holder = _slot(holder, key, [] if index else {})
            key = int(index) if index else quoted or name
        _slot(holder, key, None)
        holder[key] = "".join(parts) if isinstance(parts[0], str) else parts[-1]
    return top["$"]


def _slot(holder: Any, key: Any, empty: Any) -> Any:
    if isinstance(holder, dict):
        return holder.setdefault(key, empty)
    if key == len(holder):
        holder.append(empty)
    return holder[key]
