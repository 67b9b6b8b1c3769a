"""Refuses LLM requests and responses that hold offensive text. One model call judges a batch of requests.

`words` picks the words to weigh, and `judge` makes the model's rows of them.
"""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass

from sidecar.policy import Events, Guard, GuardParams, param
from sidecar.policy.llm.framing import FramingError, detect_framing, split

from .judge import Judge, Row, Tail

# The model is imported only by setup, but a missing package should be reported at startup.
for _package in ("profanity_check", "wordfreq"):
    if importlib.util.find_spec(_package) is None:
        raise ModuleNotFoundError(f"No module named {_package!r}", name=_package)


@dataclass
class Params(GuardParams):
    threshold: float = param(
        0.5, "A message with this score or more is refused.", exclusiveMinimum=0, maximum=1
    )
    window_threshold: float = param(
        0.99,  # Chosen on the tuning set.
        "A run of one to three words with this score or more is refused, whatever is around it. "
        "1 turns this off.",
        exclusiveMinimum=0,
        maximum=1,
    )


class TextModeration(Guard[Params]):
    request_reason = "A message was judged offensive."
    response_reason = "The response was judged offensive."
    judge: Judge

    @classmethod
    def setup(cls) -> None:
        cls.judge = Judge(cls.params.threshold, cls.params.window_threshold)

    @classmethod
    def batch(cls, rows: Sequence[Row]) -> list[bool]:
        return cls.judge.offends(rows)

    def windows(self, parts: Sequence[str]) -> list[Row]:
        return self.judge.rows(parts)

    def stream_windows(self, tail: Tail | None, text: str, is_last: bool) -> tuple[set[Row], Tail]:
        return self.judge.follow(tail or Tail([], ""), text + " ." if is_last else text)

    def units(self, events: Events) -> Events:
        """This policy promises to change no stream, so it takes the events as the provider cut them."""
        return events

    @classmethod
    def needs_more(cls, data: bytes) -> bool:
        """The gateway waits for the end of an event, since holding its start here could cost a filler."""
        framing = detect_framing(data.lstrip(b"\r\n,"))  # A comma parts the events of a JSON array.
        try:
            return bool(split(framing, data)[1] if framing else data)
        except FramingError:
            return False
