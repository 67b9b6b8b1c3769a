"""Screens one response: holds each tool call until it has been checked, and filters MCP's lists of tools."""

import logging
import re
import time
from collections.abc import Iterator

from sidecar.policy import Event, Events, Refuse
from sidecar.policy.events import MAX_EVENT_BYTES
from sidecar.policy.llm.calls import CallReader
from sidecar.policy.llm.formats import read_response
from sidecar.policy.llm.framing import write_event
from sidecar.policy.llm.json_text import quote
from sidecar.policy.llm.tools import ToolCall, may_have_tools, members

from .rules import Rules

logger = logging.getLogger(__name__)

# This is about 250 of OpenAI's events, or a few seconds. A call that goes on for longer is writing a file,
# and its client should not take the silence for a dead stream.
_PATIENT_BYTES = 64 << 10
# Behind Envoy no reply limits what is held. This is about 64,000 of OpenAI's events.
_MOST_BYTES_HELD = 16 << 20
# A check waits this long for a helper process. It is the gateway's default timeout for a call.
_WAIT_SECONDS = 30
_LIKE_JSON = re.compile(r"\s*(?!\[DONE\]\s*\Z)[\[{]")
_PING = re.compile(r'\{"type": ?"ping"\s*\}\s*')


class Screen:
    def __init__(self, rules: Rules, events: Events, expects_calls: bool) -> None:
        self._rules, self._events = rules, events
        self._calls = CallReader()
        self._held: list[bytes] = []
        self._first_held: Event | None = None
        self._held_bytes = self._call_bytes = 0
        self._unframed = bytearray()
        response = events.response
        is_declared = any(each in response.content_type for each in ("json", "event-stream", "eventstream"))
        self._must_read = response.status == 200 and (is_declared or expects_calls)

    def feed(self, event: Event) -> Iterator[bytes]:
        """Yields what may go to the client now, and raises Refuse at a denied call."""
        if event.frame.framing == "text":
            yield from self._feed_unframed(event)
            return
        # A keep-alive may overtake a call that is held. Nothing else may.
        is_keep_alive = event.frame.framing == "sse" and (not event.data or _PING.fullmatch(event.data))
        if is_keep_alive or not (self._calls.is_open or may_have_tools(event.data)):
            yield event.raw
            return
        if _LIKE_JSON.match(event.data) and not event.body.is_json:
            raise _unreadable()
        whole = self._calls.feed(event).whole
        event = self._without_denied_tools(event)
        self._first_held = self._first_held or event
        self._held.append(event.raw)
        self._held_bytes += len(event.raw)
        self._call_bytes = self._call_bytes + len(event.raw) if self._calls.is_open else 0
        yield from self._check(whole)
        if not self._calls.is_open or (
            self._call_bytes > _PATIENT_BYTES
            and all(map(self._rules.allows_any_arguments, self._calls.open_calls))
        ):
            yield self._release()
        elif self._held_bytes > (_MOST_BYTES_HELD if self._events.can_hold else MAX_EVENT_BYTES):
            raise Refuse(502, "A tool call is too large to check.", code="tool_call_too_large")

    def finish(self) -> Iterator[bytes]:
        if self._unframed:
            # JSON such as `{}` or `[1]` is no event, and can have no tools.
            body = read_response(bytes(self._unframed))
            if self._unframed.strip() and (not body.is_json or body.tools or body.tool_calls):
                raise _unreadable()
        yield from self._check(self._calls.finish())
        yield self._release() + self._unframed

    def _feed_unframed(self, event: Event) -> Iterator[bytes]:
        if not (self._must_read or self._held):
            yield event.raw
            return
        self._unframed += event.raw
        if len(self._unframed) > MAX_EVENT_BYTES:
            raise _unreadable()

    def _release(self) -> bytes:
        held, self._held, self._first_held, self._held_bytes = self._held, [], None, 0
        return b"".join(held)

    def _check(self, calls: list[ToolCall]) -> Iterator[bytes]:
        for call in calls:
            if denial := self._rules.check(call, _Deadline().has_passed):
                # The name and the violations are parts of the call, so they are for the operator alone.
                logger.warning(
                    "The model's call of %.80r %s. %r", call.name, denial.reason, denial.violations
                )
                yield from self._text_before_the_call()
                raise Refuse(403, f"The model's call {denial.reason}.", code=denial.code)

    def _text_before_the_call(self) -> Iterator[bytes]:
        """One event may have both, as Gemini's often do. A whole document must not get a second one."""
        event, events = self._first_held, self._events
        if event is None or not (
            events.framing == "sse" or events.in_array or "ndjson" in events.response.content_type
        ):
            return
        for delta in event.deltas:
            if delta.piece.text and delta.piece.path[-1] in ("text", "content"):
                before, after = event.template(delta)
                yield write_event(event.frame.framing, event.name, before + quote(delta.piece.text) + after)
                yield b"," if events.in_array else b""

    def _without_denied_tools(self, event: Event) -> Event:
        """It goes by the shape and not by the id, since a resumed stream does not say what was asked."""
        body = event.body
        is_rpc = any(
            members(each, "result", "params") for root in body.roots for each in (root, *root.children)
        )
        denied = [tool for tool in body.tools if not self._rules.allows(tool)] if is_rpc else []
        return event.with_data(body.without(denied).decode(errors="surrogateescape")) if denied else event


class _Deadline:
    """A stream outlasts the gateway's call that began it, so that call's cancellation is no guide."""

    def __init__(self) -> None:
        self._at = time.monotonic() + _WAIT_SECONDS

    def has_passed(self) -> bool:
        return time.monotonic() > self._at


def _unreadable() -> Refuse:
    return Refuse(502, "The response cannot be checked for tool calls.", code="invalid_body")
