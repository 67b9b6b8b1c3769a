"""Drives a policy's `stream` generator with the gateway's chunks, and decides what is sent for each.

The generator is async, but it is stepped by hand: when its `Events` run dry it awaits `STARVED`, the call
returns, and the next chunk resumes it. So an idle stream costs a few objects, and neither a thread nor a
task.

Behind WSO2 an empty body means "unchanged", and an error forwards the chunk. Both would release what the
policy meant to hold. So a chunk that has bytes always gets some back, and no exception leaves a chunk's hook.
"""

import types
from collections.abc import AsyncGenerator, Callable, Generator
from typing import Any

from .events import CLOSED, STARVED, Event, Events
from .llm.framing import aws_event_headers, aws_message

_FILLERS = {"sse": b":\n", "aws": aws_message(aws_event_headers("padding"), b"{}")}


class Stream:
    def __init__(self, hook: Callable[[Events], AsyncGenerator[Any, None]], events: Events) -> None:
        self.events = events
        self.has_returned = False  # The generator has, so nothing more will be sent.
        self.after_item = False  # What was yielded last ends with a JSON object, and not with a comma.
        self._generator = hook(events)
        self._step: Any = None  # the generator's `__anext__`, while it waits for a chunk
        self._output: list[bytes] = []

    @types.coroutine
    def feed(self, chunk: bytes, is_last: bool) -> Generator[Any, Any, None]:
        """Runs the generator until it has read all there is. Whatever else it awaits is passed on."""
        self.events.feed(chunk, is_last)
        answer: Any = None
        thrown: BaseException | None = None
        while not self.has_returned:
            step = self._step = self._step or self._generator.__anext__()
            try:
                awaited = step.send(answer) if thrown is None else step.throw(thrown)
            except StopIteration as yielded:
                self._step = answer = thrown = None
                self._output.append(_bytes_of(yielded.value))
            except StopAsyncIteration:
                self._step, self.has_returned = None, True
            except BaseException:
                self._step, self.has_returned = None, True
                raise
            else:
                if awaited is STARVED:
                    return
                try:
                    answer, thrown = (yield awaited), None
                except BaseException as error:
                    thrown = error

    def take_output(self) -> bytes:
        output, self._output = b"".join(self._output), []
        if self.events.in_array and (end := output.rstrip()[-1:]):
            self.after_item = end == b"}"
        return output

    def filler(self) -> bytes:
        """Bytes that may stand between two events, and that clients ignore."""
        framing = self.events.framing
        if framing is None and self.events.response.content_type.startswith("text/event-stream"):
            framing = "sse"
        if framing == "sse" and "streamGenerateContent" in self.events.response.request_target:
            return b"\n"  # Google's client takes a comment for JSON. Others take a blank line for an event.
        return _FILLERS.get(framing or "", b" ")

    @types.coroutine
    def close(self) -> Generator[Any, Any, None]:
        """Unwinds a generator that has not returned, so that its `finally` blocks run."""
        step, self._step = self._step, None
        if step is None:
            yield from self._generator.aclose().__await__()
            return
        try:
            awaited = step.send(CLOSED)
            while awaited is not STARVED:
                awaited = step.send((yield awaited))
        except (GeneratorExit, StopIteration, StopAsyncIteration):
            pass


def _bytes_of(value: object) -> bytes:
    if isinstance(value, Event):
        return value.raw
    if isinstance(value, bytes):
        return value
    raise TypeError(f"stream must yield events or bytes, not {type(value).__name__}; see Event.rewrite")
