"""Says whether WSO2's engine should hold a chunk until more has come, since it could release nothing.

The engine asks with nothing but the bytes, so this is a guess at their framing. A wrong guess costs a delay,
a filler or a masked byte, and never lets a value through. The library's own guess knows words but not values.
"""

import codecs
import re

from sidecar.policy.llm.escapes import unescape, unfinished_escape
from sidecar.policy.llm.framing import FramingError, detect_framing, split

from ..finding.patterns import LONGEST_MATCH
from ..masking.text import TextMasker

# A reply to the engine may have 4 MiB, and restored values can add to a chunk.
MOST_HELD_BYTES = 2 * 1024 * 1024
# Whole events wait for an unfinished one only up to this size, which is about two events of a chat.
_PATIENT_BYTES = 512
# Beyond this size, parsing all the bytes again for each chunk would cost more than the masking.
PARSED_BYTES = 8 * 1024
# No value is longer than this, even if all its letters are escapes.
LONGEST_VALUE_BYTES = 4096
# This many bytes tell binary data from text, and an event that opens with a comment from prose.
_START_BYTES = 64
_MAY_BE_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f\xf8-\xff]|\A(?:%PDF|\x89)")
_SSE_FIELDS = (b"data:", b"event:", b"id:", b"retry:")
_JSON_EVENT = re.compile(rb'(?:\xef\xbb\xbf)?[\s,\[]*\{\s*(?:"|\Z)')
_BLANK_LINES = (b"\n\n", b"\r\r", b"\n\r\n")
_JSON_LINE_ENDS = (b"}\n", b"}\r\n")
_INSIDE_JSON = re.compile(rb'":|", ?"|"\}')
# A chunk may begin with the end of an escape, or of a character in UTF-8.
_END_OF_CHARACTER = re.compile(r"\A(?:[\udc80-\udcbf]+|u?[0-9a-fA-F]{0,4})")
_LONG_NUMBER = "4111 1111 1111 1111"
_WORD_END = re.compile(r"[^\W\d_]{2}[\W_]")
_BREAK = re.compile(r"[\n<>{}]|[^\x00-\u2fff\udc80-\udcff]")
# Text that could continue one of these starts of a value might release nothing.
_VALUE_STARTS = (
    "",
    "a",
    "a@b",
    "a@b.cc:",
    "://a/a@b.cc&",
    "+1",
    "+1 (4",
    "4111",
    "4111 1111 ",
    "123",
    "1.1",
    "1::",
    "GB82 ",
    "GB82 W",
    "GB82 WE",
    "GB82 WES",
    "GB82 WEST",
    "<A",
)


def should_wait(data: bytes, masker: TextMasker) -> bool:
    if len(data) >= MOST_HELD_BYTES:
        return False
    if data[:1] == b"\0" and (framing := detect_framing(data[:16])) in ("aws", None):
        return framing is None or _ends_inside_aws_message(data)
    if _JSON_EVENT.match(data):
        return ends_inside_json(data)
    if data.endswith(_BLANK_LINES):
        return False
    start = data[:_START_BYTES].removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n")
    has_event = any(end in data for end in _BLANK_LINES)
    if start.startswith(_SSE_FIELDS) or (start.startswith(b":") and (has_event or len(data) < _START_BYTES)):
        return not has_event or not _PATIENT_BYTES < len(data) < PARSED_BYTES
    if len(data) > LONGEST_VALUE_BYTES or data.endswith(_JSON_LINE_ENDS):
        return False
    if b"\n" not in data and (_INSIDE_JSON.search(data) or not data.strip(b" ,[")):
        return True
    if len(data) < _START_BYTES and _MAY_BE_BINARY.search(data):
        return True
    if start and any(field.startswith(start) for field in _SSE_FIELDS):
        return True
    source = codecs.utf_8_decode(data, "surrogateescape", False)[0]
    text = unescape(source[: unfinished_escape(source)])
    if masker.has_patterns and len(text) <= LONGEST_MATCH and "\n" not in text:
        return True  # Nothing short of that shows that an operator's pattern, begun earlier, has ended.
    if len(data) < _START_BYTES and not _WORD_END.search(text):
        # Digits and punctuation can continue a number in too many ways to try, but a line should not wait.
        starts = (_LONG_NUMBER[:length] for length in range(len(_LONG_NUMBER)))
        if not _BREAK.search(text) or any(masker.undecided_from(before + text, 0) == 0 for before in starts):
            return True
    if masker.undecided_from(_END_OF_CHARACTER.sub("", text), 0) == 0:
        return True
    return any(masker.undecided_from(before + text, 0) == 0 for before in _VALUE_STARTS)


def _ends_inside_aws_message(data: bytes) -> bool:
    try:
        return bool(split("aws", data)[1])
    except FramingError:
        return False


def ends_inside_json(data: bytes) -> bool:
    if len(data) > PARSED_BYTES:
        is_closed = data[-16:].rstrip().endswith((b"}", b"]")) and data.count(b"{") <= data.count(b"}")
        is_line = data.endswith(_JSON_LINE_ENDS) and not data.rpartition(b"}")[0][-1:].isspace()
        return not (is_closed or is_line)
    events, rest = split("json", data)
    return rest.startswith(b"{") and (len(data) <= _PATIENT_BYTES or not any(event.data for event in events))
