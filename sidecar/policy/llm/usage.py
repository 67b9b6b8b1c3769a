"""Follows a response's bytes, streamed or whole, to learn its model and the tokens that it used."""

import json
import re
from dataclasses import replace
from typing import Any

from .paths import api_of, is_stored, model_of
from .reports import DEEPER_REPORTS, REPORT_KEYS, Usage, holders, normalise, report_in
from .stream import StreamReader

__all__ = ["Tally", "Usage"]

# This is OpenAI's rule of thumb for English.
_BYTES_PER_TOKEN = 4
# Only embeddings and media make a larger event. Their usage is at one end, so only the ends are kept.
_MOST_EVENT_BYTES, _END_BYTES = 1 << 20, 16 << 10
# A stream names its model at once, though Azure first sends an event about its own filters.
_OPENING_EVENTS = 3
# The longest name that a provider allows is that of an ARN on Bedrock.
_LONGEST_MODEL = 2048

_REPORT_NAMES = "|".join([*REPORT_KEYS, *(key for _, key in DEEPER_REPORTS)])
_REPORT = re.compile(rf'"(?:{_REPORT_NAMES})"\s*:\s*(?=\{{)')
_OLLAMA_COUNT = re.compile(r'"((?:prompt_)?eval_count)"\s*:\s*(\d{1,12})')
_MODEL = re.compile(r'"model(?:Version)?"\s*:\s*"([^"\\]+)"')
_TEXT = re.compile(
    r'"(?:content|text|delta|arguments|partial_json|input|thinking|reasoning|reasoning_content|refusal'
    r'|response|generation|outputText|completion)"\s*:\s*"([^"\\]*(?:\\.[^"\\]*)*)'
)
# The Responses API repeats its text in all the events that are no deltas.
_REPEAT = re.compile(r'"type"\s*:\s*"response\.[\w.]*(?<!\.delta)"')
_INLINE_MEDIA = re.compile(rb'[",][A-Za-z0-9+/]{256,}')
_LLM_KEYS = {"choices", "candidates", "usageMetadata", "usage_metadata", "stopReason", "contentBlockIndex"}
_KEYS_BESIDE_MODEL = {"usage", "done", "output", "stop_reason", "prompt_eval_count"}
# These are Anthropic's, Cohere's in its two versions, and those of Gemini's Interactions.
_EVENT_TYPES = (
    *("message_start", "message_delta", "content_block_delta"),
    *("message-start", "message-end", "stream-start", "stream-end"),
    *("interaction.created", "interaction.completed", "step.delta"),
)
_BEDROCK_HEADERS = {
    "inputTokenCount": "x-amzn-bedrock-input-token-count",
    "outputTokenCount": "x-amzn-bedrock-output-token-count",
    "cacheReadInputTokenCount": "x-amzn-bedrock-cache-read-input-token-count",
    "cacheWriteInputTokenCount": "x-amzn-bedrock-cache-write-input-token-count",
}
_decode_start = json.JSONDecoder(strict=False).raw_decode


class Tally:
    """`context` is the SDK's, of a response phase. No bytes make it raise, or hold much."""

    def __init__(self, context: Any) -> None:
        path, headers = context.request_path, context.response_headers
        content_type = "".join(headers.get("content-type")[:1])
        self._is_free = not 200 <= context.response_status < 300 or is_stored(path)
        self._path, self._request_tokens = path, _request_tokens(context)
        self._promises_events = "stream" in content_type or "ndjson" in content_type
        self._reader = StreamReader(content_type)
        self._unread = bytearray()
        self._tail: bytes | None = None  # Once an event has been too large, only the last bytes are kept.
        # Until its first bytes come, which they never do if another policy refuses it, only its length tells.
        self._unseen_bytes = _number(headers.get("content-length")) or 0
        self._model: str | None = None
        self._report: dict[str, Any] = {}
        self._usage: Usage | None = None
        self._events = self._text_bytes = self._fragments = 0
        self._is_llm = self._is_final = self._is_running_total = self._has_ended = False
        if headers.get(_BEDROCK_HEADERS["inputTokenCount"]):
            self._take({key: _number(headers.get(name)) for key, name in _BEDROCK_HEADERS.items()}, True)

    def feed(self, data: bytes, is_last: bool) -> None:
        self._has_ended, self._unseen_bytes = is_last, 0
        if self._is_free or self._reader.framing == "text":
            return
        if self._tail is not None:
            self._tail = (self._tail + data[-_END_BYTES:])[-_END_BYTES:]
            return
        is_first = not (self._events or self._unread or self._reader.pending or self._promises_events)
        if is_first and len(data) > _MOST_EVENT_BYTES and data.startswith(b"{"):
            self._keep_ends(data)  # Finding the end of a buffered body would cost more than all the rest.
            return
        self._unread += data
        # The reader starts again at an unfinished event, so it waits until the bytes have doubled.
        if is_last or len(self._unread) >= len(self._reader.pending):
            self._read_unread()

    def result(self) -> tuple[Usage, str | None]:
        """The usage so far, and the model."""
        self._read_unread()
        if self._tail is not None:
            self._read_end(self._tail.decode(errors="replace"))
        model, usage = self._model or model_of(self._path), self._usage
        if usage and (self._is_final or (self._has_ended and self._is_running_total)):
            return usage, model
        is_unanswered = (
            (self._promises_events or not self._has_ended) and not self._events and api_of(self._path)
        )
        if self._is_free or not (self._is_llm or is_unanswered):
            return Usage(), model
        usage = usage or Usage()
        prompt = usage.input or self._request_tokens
        output = max(
            usage.output, self._fragments, (self._text_bytes or self._unseen_bytes) // _BYTES_PER_TOKEN
        )
        return replace(usage, input=prompt, output=output, is_estimate=True), model

    def _read_unread(self) -> None:
        reader, data = self._reader, bytes(self._unread)
        self._unread.clear()
        for frame in reader.frames(data, self._has_ended):
            if frame.data and frame.framing != "text":
                self._read(frame.data)
        if len(reader.pending) > _MOST_EVENT_BYTES:
            self._keep_ends(reader.pending)
            reader.pending = b""

    def _keep_ends(self, data: bytes) -> None:
        self._read_end(data[:_END_BYTES].decode(errors="replace"))
        self._tail = data[-_END_BYTES:]

    def _read(self, data: str) -> None:
        self._events += 1
        if len(data) > _MOST_EVENT_BYTES:
            self._read_end(data[:_END_BYTES])
            self._read_end(data[-_END_BYTES:])
            return
        is_opening = self._events <= _OPENING_EVENTS and not (self._model and self._is_llm)
        if is_opening or _REPORT.search(data) or 'eval_count"' in data:
            self._read_parsed(_parsed(data.lstrip(), 0))
        if not self._is_final and not _REPEAT.search(data):
            for text in filter(None, _TEXT.findall(data)):
                self._fragments += 1
                self._text_bytes += len(text.encode(errors="replace"))

    def _read_parsed(self, event: Any) -> None:
        objects = holders(event)
        if not objects:
            return
        for each in objects:
            keys = each.keys()
            self._is_llm |= bool(keys & _LLM_KEYS or ("model" in keys and keys & _KEYS_BESIDE_MODEL))
        self._is_llm |= "error" not in event and bool(
            (self._reader.framing == "aws" and model_of(self._path))
            or (("usage" in event or report_in(event)) and api_of(self._path))
        )
        # Bedrock's last event and Anthropic's name no model, and their streams are known by then.
        self._is_llm |= _type_of(event) in _EVENT_TYPES
        self._is_llm |= self._reader.framing == "aws" and "usage" in event
        if not self._is_llm:
            return
        for name in (each.get(key) for each in objects for key in ("model", "modelVersion")):
            if name and isinstance(name, str):
                self._model = name[:_LONGEST_MODEL]
        if report := report_in(event):
            is_start = event.get("type") == "message_start"
            self._take(report, not is_start and not _goes_on(event))
            self._is_running_total = not is_start and bool(self._usage and self._usage.output)

    def _read_end(self, text: str) -> None:
        """Finds what it can in one end of an event that is too large to parse."""
        if not self._model and (model := _MODEL.search(text)):
            self._model = model[1][:_LONGEST_MODEL]
        if self._model or api_of(self._path):
            self._is_llm |= bool(api_of(self._path))
            starts = [match.end() for match in _REPORT.finditer(text)]
            counts = {key: int(count) for key, count in _OLLAMA_COUNT.findall(text)}
            self._take(report_in({"usage": _parsed(text, starts[-1]) if starts else counts}), True)

    def _take(self, report: dict[str, Any], is_final: bool) -> None:
        """A report is a snapshot, so it replaces the last. But Anthropic's may omit what is unchanged."""
        usage = normalise(report)
        if usage is None:
            return
        if "output_tokens" in report and "input_tokens" in self._report:
            changed = report if usage.input else {"output_tokens": report["output_tokens"]}
            usage = normalise(self._report | changed)
        else:
            self._report = report
        self._usage, self._is_llm, self._is_final = usage, True, is_final


def _type_of(event: dict[str, Any]) -> str:
    kind = event.get("type") or event.get("event_type")
    return kind if isinstance(kind, str) else ""


def _goes_on(event: dict[str, Any]) -> bool:
    """Gemini, and some servers of OpenAI's API, report a running total in every event."""
    if _type_of(event).startswith(("step.", "interaction.status_update")):
        return True
    choices = event.get("choices") or event.get("candidates")
    return isinstance(choices, list) and any(
        isinstance(each, dict)
        and each.keys() & {"delta", "content"}
        and not (each.get("finish_reason") or each.get("finishReason"))
        for each in choices
    )


def _parsed(text: str, start: int) -> Any:
    try:
        return _decode_start(text, start)[0]
    except (ValueError, RecursionError):
        return None


def _number(values: list[str]) -> int:
    return int(values[0][:18]) if values and values[0].isdecimal() else 0


def unanswered(method: str, path: str, size: list[str]) -> Usage:
    """The estimate for a request whose client left before the response. `size` is its content-length."""
    if method != "POST" or not api_of(path) or is_stored(path):
        return Usage()
    return Usage(input=-(-_number(size) // _BYTES_PER_TOKEN), is_estimate=True)


def prompt_tokens(body: bytes) -> int:
    """The estimate for a request's body, without its inline media."""
    size = len(body) - sum(match.end() - match.start() for match in _INLINE_MEDIA.finditer(body))
    return -(-size // _BYTES_PER_TOKEN)


def _request_tokens(context: Any) -> int:
    """The gateway has the request's body only if a policy asked for it. Else media cannot be left out."""
    if body := context.request_body and context.request_body.content:
        return prompt_tokens(body)
    return -(-_number(context.request_headers.get("content-length")) // _BYTES_PER_TOKEN)
