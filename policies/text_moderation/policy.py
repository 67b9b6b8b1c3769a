"""Refuses LLM requests and responses that hold offensive text. One model call judges a batch of requests.

`words` picks the words to weigh, `judge` makes the model's rows of them, and `responses` follows a stream.
"""

import importlib.util
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from apip_sdk_core.policy.v1alpha2 import (
    BodyProcessingMode,
    ExecutionContext,
    ForwardResponseChunk,
    HeaderProcessingMode,
    Headers,
    ImmediateResponse,
    Policy,
    PolicyMetadata,
    ProcessingMode,
    RequestContext,
    RequestHeaderContext,
    RequestHeaderPolicy,
    RequestPolicy,
    ResponseContext,
    ResponsePolicy,
    ResponseStreamContext,
    StreamBody,
    StreamingResponsePolicy,
    TerminateResponseChunk,
    UpstreamRequestHeaderModifications,
)

from sidecar.policy.codings import error_response, has_readable_coding, unsupported_coding_response
from sidecar.policy.llm.body import read_request
from sidecar.policy.screening import Call, Question, Verdict, message_index, only, screen

from .judge import Judge, Row
from .responses import Stream, ends_inside_an_event, whole_rows
from .settings import Settings, read_settings

# The model is imported only by get_policy, but a missing package should be reported at startup.
if importlib.util.find_spec("profanity_check") is None:
    raise ModuleNotFoundError("No module named 'profanity_check'", name="profanity_check")

# Each message is a row for the model, so many tiny messages need a bound besides max_characters.
_MAX_MESSAGES = 10_000
# An unfinished event waits in the metadata, where a byte can take six. This keeps a reply under 4 MiB.
_MAX_PENDING_BYTES = 512 * 1024
_RESPONSE_REFUSED = "The response was judged offensive."


class TextModeration(RequestPolicy):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._judge = Judge(settings.threshold, settings.window_threshold)

    def mode(self) -> ProcessingMode:
        return ProcessingMode(request_body_mode=BodyProcessingMode.BUFFER)

    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> Verdict:
        return only(self.on_request_body_batch([(execution_ctx, ctx, params)]))

    def on_request_body_batch(self, calls: Sequence[Call]) -> list[Verdict | Exception]:
        return screen(calls, self._ask, self._judge.offends)

    def _ask(self, ctx: RequestContext) -> Question | Verdict:
        data = ctx.body.content if ctx.body else None
        if not data:
            return None
        if not has_readable_coding(ctx.headers, data):
            return unsupported_coding_response()
        messages = [each for each in read_request(data).messages() if each.role in self._settings.roles]
        texts = [[piece.plain for piece in each.pieces if piece.form != "number"] for each in messages]
        most = self._settings.max_characters
        if len(texts) > _MAX_MESSAGES or sum(len(part) for parts in texts for part in parts) > most:
            return error_response(
                413, "too_much_text", message=f"The limit is {most} characters in {_MAX_MESSAGES} messages."
            )
        first_message: dict[Row, int | None] = {}
        for message, parts in zip(messages, texts, strict=True):
            index = message_index(message)
            for row in self._judge.rows(parts):
                first_message.setdefault(row, index)
        return Question(list(first_message), partial(_decide, list(first_message.values())))


class WithResponses(TextModeration, RequestHeaderPolicy, ResponsePolicy):
    def mode(self) -> ProcessingMode:
        return replace(
            super().mode(),
            request_header_mode=HeaderProcessingMode.PROCESS,
            response_body_mode=BodyProcessingMode.BUFFER,
        )

    def on_request_headers(
        self, execution_ctx: ExecutionContext, ctx: RequestHeaderContext, params: dict[str, Any]
    ) -> UpstreamRequestHeaderModifications:
        # Otherwise a client could ask for a coding that we cannot read.
        return UpstreamRequestHeaderModifications({"accept-encoding": "identity"})

    def on_response_body(
        self, execution_ctx: ExecutionContext, ctx: ResponseContext, params: dict[str, Any]
    ) -> ImmediateResponse | None:
        data = ctx.response_body.content if ctx.response_body else None
        if not data:
            return None
        if not has_readable_coding(ctx.response_headers, data):
            return error_response(502, "unsupported_upstream_encoding")
        rows = whole_rows(self._judge, data, _content_type(ctx.response_headers))
        if any(self._judge.offends(list(rows))):
            return error_response(422, "response_refused", message=_RESPONSE_REFUSED)
        return None


class WithStreams(WithResponses, StreamingResponsePolicy):
    """Keeps a stream's state in the request's metadata, which the engine frees with the request."""

    def __init__(self, settings: Settings, state_key: str) -> None:
        super().__init__(settings)
        self._state_key = state_key

    def mode(self) -> ProcessingMode:
        return replace(super().mode(), response_body_mode=BodyProcessingMode.STREAM)

    def needs_more_response_data(self, accumulated: bytes) -> bool:
        return ends_inside_an_event(accumulated)

    def on_response_body_chunk(
        self,
        execution_ctx: ExecutionContext,
        ctx: ResponseStreamContext,
        chunk: StreamBody,
        params: dict[str, Any],
    ) -> ForwardResponseChunk | TerminateResponseChunk:
        stream = Stream.load(ctx.shared.metadata.get(self._state_key, ""))
        is_first = stream == Stream()
        if is_first and chunk.chunk and not has_readable_coding(ctx.response_headers, chunk.chunk):
            return TerminateResponseChunk(b"\n")  # With an empty body the engine would send the chunk.
        was_inside_event = bool(stream.pending)
        content_type = _content_type(ctx.response_headers)
        rows = stream.advance(self._judge, chunk.chunk, chunk.end_of_stream, content_type)
        if any(self._judge.offends(list(rows))):
            return _end_stream(stream, was_inside_event, "response_refused", _RESPONSE_REFUSED)
        if len(stream.pending) > _MAX_PENDING_BYTES:
            return _end_stream(stream, was_inside_event, "event_too_large", "An event is too large to check.")
        # The engine merges metadata key by key, so a key can be emptied but not deleted.
        ctx.shared.metadata[self._state_key] = "" if chunk.end_of_stream else stream.dump()
        return ForwardResponseChunk()


def _decide(indexes: list[int | None], offends: Sequence[bool]) -> Verdict:
    for index, is_offensive in zip(indexes, offends, strict=True):
        if is_offensive:
            return error_response(
                422, "content_refused", message="A message was judged offensive.", message_index=index
            )
    return None


def _end_stream(stream: Stream, was_inside_event: bool, code: str, message: str) -> TerminateResponseChunk:
    """The clients of both OpenAI and Anthropic raise an error for this event."""
    error = json.dumps({"type": "error", "error": {"type": code, "message": message}}).encode()
    if stream.framing == "sse":
        # The client may hold all of the refused event but its blank line, so that event is spoilt first.
        spoiler = b"\ndata: !\n\n" if was_inside_event else b""
        return TerminateResponseChunk(spoiler + b"event: error\ndata: " + error + b"\n\n")
    return TerminateResponseChunk(error + b"\n" if stream.framing == "json" else b"\n")


def _content_type(headers: Headers) -> str:
    return next(iter(headers.get("content-type")), "")


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    settings = read_settings(params)
    if settings.responses == "stream":
        # The key differs between attachments on one route, but is the same in every process that hosts one.
        key = (
            f"text-moderation.stream:{metadata.attached_to}:{settings.threshold}:{settings.window_threshold}"
        )
        return WithStreams(settings, key)
    return WithResponses(settings) if settings.responses == "buffer" else TextModeration(settings)
