"""Counts the tokens of an exchange."""

from dataclasses import dataclass
from typing import Any

from .stream import StreamReader


@dataclass(frozen=True)
class Usage:
    input: int = 0
    output: int = 0

    @property
    def total(self) -> int:
        return self.input + self.output


class Tally:
    """Follows a response's bytes, streamed or whole. `context` is the SDK's, of a response phase."""

    def __init__(self, context: Any) -> None:
        self._reader, self._usage = StreamReader(), Usage()
        self._model: str | None = None

    def feed(self, data: bytes, is_last: bool) -> None:
        for root in (root for event in self._reader.feed(data, is_last) for root in event.body.roots):
            self._model = root.text_of("model") or self._model
            if (usage := root.get("usage")) and usage.children:
                self._usage = Usage(
                    *(int(usage.text_of(f"{k}_tokens") or 0) for k in ("prompt", "completion"))
                )

    def result(self) -> tuple[Usage, str | None]:
        """The usage so far, and the model."""
        return self._usage, self._model
