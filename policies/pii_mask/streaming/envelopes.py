"""Recognises an event that differs from an earlier one only in its text, so that it need not be parsed.

Most events of a stream do, and parsing is half of what an event costs. An event's *envelope* is all of it but
that text and the labels that change with every event. A wrong guess at the text gives an envelope that is
never remembered, so the event is parsed as usual.
"""

import re
from typing import NamedTuple

# The text must be a valid JSON string. One with a backslash written as a code needs `documents.source_of`.
_TEXT = re.compile(
    r'"(?:content|text|delta|arguments|partial_json|input|thinking|reasoning|reasoning_content|response)": ?'
    r'"((?:[^"\\]|\\["\\/bfnrt]|\\u(?!005)[0-9a-fA-F]{4}){1,256})"'
)
# Each of these values is one that the reader takes for a label.
_CHANGING_LABEL = re.compile(
    r'"(?:sequence_number": ?(?:0|[1-9][0-9]*)|obfuscation": ?"[0-9]*[A-Za-z][A-Za-z0-9]*"'
    r'|created_at": ?"[0-9-]{10}T[0-9:.Z+-]*")'
)
# Each channel keeps an envelope, so its size has a bound. An event with only a token is a tenth of this.
_LONGEST_EVENT = 4096


class Envelope(NamedTuple):
    """The text is at `start:end` of the event. `rest` is what comes before and after it."""

    rest: tuple[str, str]
    start: int
    end: int


def envelope_of(data: str) -> Envelope | None:
    if len(data) > _LONGEST_EVENT or not (text := _TEXT.search(data)):
        return None
    start, end = text.span(1)
    before = _CHANGING_LABEL.sub(_without_value, data[:start])
    after = _CHANGING_LABEL.sub(_without_value, data[end:])
    return Envelope((before, after), start, end)


def _without_value(label: re.Match[str]) -> str:
    return label[0].partition(":")[0]
