"""Masks personal data in responses, and can keep it from the upstream by swapping it for placeholders.

detectors.py     finds values in decoded text
text.py          replaces them in one text, with the help of nesting.py and placeholders.py
documents.py     does so for each piece of a JSON document
channels.py      follows an LLM's texts from event to event, and envelopes.py spares it most of the parsing
stream.py        cuts chunks into events, and waiting.py says when the gateway should hold a chunk
"""

import hashlib
import re
from typing import Any

from apip_sdk_core.policy.v1alpha2 import (
    BodyProcessingMode,
    DownstreamResponseModifications,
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
    ResponseStreamContext,
    StreamBody,
    StreamingResponsePolicy,
    TerminateResponseChunk,
    UpstreamRequestHeaderModifications,
    UpstreamRequestModifications,
)

from sidecar.policy.codings import error_response, has_readable_coding, unsupported_coding_response
from sidecar.policy.llm.body import Body
from sidecar.policy.llm.framing import FramingError, detect_framing
from sidecar.policy.llm.json_text import ARRAY
from sidecar.policy.llm.sniffing import decode, is_binary

from .channels import TooMuchStateError
from .detectors import Detector
from .documents import HARMLESS_NUMBERS, DocumentMasker, emptied, overlay, token_lists
from .placeholders import Issuer, Table
from .settings import Settings, read_settings
from .stream import StreamMasker
from .text import TextMasker
from .waiting import should_wait

_BINARY_TYPE = re.compile(
    r"(?:audio|video|font)/|image/(?!svg)|application/(?:pdf|zip|gzip|grpc|(?:x-)?protobuf|octet-stream)"
)
_ANCHOR = re.compile(r"(?<![\[\\])[$^]|\\[Az]")
# This is the whole state of a stream that is not text.
_BINARY = "binary"


class PiiMask(RequestHeaderPolicy, StreamingResponsePolicy):
    """Keeps a stream's state and the placeholders in the request's metadata, which the engine frees.

    A table on the instance would outlive abandoned streams, and its only possible key, the request id,
    can be chosen by the client.
    """

    def __init__(self, settings: Settings, key: str) -> None:
        self._settings = settings
        self._stream_key, self._table_key = f"pii-mask.stream:{key}", f"pii-mask.values:{key}"
        self._detector = Detector(settings.kinds, settings.patterns)
        self._is_anchored = any(_ANCHOR.search(pattern.source) for pattern in settings.patterns)
        self._without_table = self._response_masker(None)
        self._waiting = self._response_masker(Table("{}") if settings.mask_request else None).text

    def mode(self) -> ProcessingMode:
        return ProcessingMode(
            request_header_mode=HeaderProcessingMode.PROCESS,
            request_body_mode=BodyProcessingMode.BUFFER
            if self._settings.mask_request
            else BodyProcessingMode.SKIP,
            response_body_mode=BodyProcessingMode.STREAM,
        )

    def on_request_headers(
        self, execution_ctx: ExecutionContext, ctx: RequestHeaderContext, params: dict[str, Any]
    ) -> UpstreamRequestHeaderModifications:
        # Otherwise a client could ask for a coding that we cannot read, or for a value in slices.
        return UpstreamRequestHeaderModifications({"accept-encoding": "identity"}, ["range"])

    def on_response_body(
        self, execution_ctx: ExecutionContext, ctx: ResponseContext, params: dict[str, Any]
    ) -> DownstreamResponseModifications | ImmediateResponse | None:
        masker = self._masker_for(ctx.shared.metadata)
        _clear(ctx.shared.metadata, self._table_key)
        data = ctx.response_body.content if ctx.response_body else None
        content_type = _content_type(ctx.response_headers)
        if not data or _BINARY_TYPE.match(content_type):
            return None
        if not has_readable_coding(ctx.response_headers, data):
            return error_response(502, "unsupported_upstream_encoding")
        try:
            masked = self._mask_whole(masker, data, content_type)
        except (FramingError, TooMuchStateError):
            return error_response(502, "unreadable_upstream_stream")
        return None if masked == data else DownstreamResponseModifications(masked)

    def needs_more_response_data(self, accumulated: bytes) -> bool:
        return should_wait(accumulated, self._waiting, bool(self._settings.patterns))

    def on_response_body_chunk(
        self,
        execution_ctx: ExecutionContext,
        ctx: ResponseStreamContext,
        chunk: StreamBody,
        params: dict[str, Any],
    ) -> ForwardResponseChunk | TerminateResponseChunk:
        metadata = ctx.shared.metadata
        try:
            released = self._mask_chunk(ctx, chunk)
        except (FramingError, TooMuchStateError):
            _clear(metadata, self._stream_key, self._table_key)
            return TerminateResponseChunk(b"\n")  # With an empty body the engine would send the chunk.
        if chunk.end_of_stream:
            _clear(metadata, self._stream_key, self._table_key)
        return ForwardResponseChunk(None if released == chunk.chunk else released)

    def _mask_whole(self, masker: DocumentMasker, data: bytes, content_type: str) -> bytes:
        """The gateway may have buffered a stream, whose values are still spread over its events."""
        if "json" in content_type and data.strip().removeprefix(b"-").isdigit():
            # A lone number must stay a number.
            return self._mask_whole(masker, b"[%b]" % data, content_type)[1:-1]
        framing = detect_framing(data, content_type)
        if framing not in ("sse", "aws"):
            if framing != "json" and is_binary(data):
                return data
            body = self._read(data, is_request=False)
            if (
                framing != "json"
                or not body.is_known
                or (len(body.roots) == 1 and body.roots[0].kind != ARRAY)
            ):
                edits = masker.edits(body, body.pieces)
                return body.apply(overlay(edits, list(map(emptied, token_lists(body))))) if edits else data
        return StreamMasker(masker, content_type).feed(data, is_last=True)

    def _read(self, data: bytes, is_request: bool) -> Body:
        source, encoding = decode(data)
        return Body(source, is_request, encoding, None if self._settings.patterns else HARMLESS_NUMBERS)

    def _mask_chunk(self, ctx: ResponseStreamContext, chunk: StreamBody) -> bytes:
        headers, metadata = ctx.response_headers, ctx.shared.metadata
        data, stored, content_type = chunk.chunk, metadata.get(self._stream_key, ""), _content_type(headers)
        if not stored:
            if not data or _BINARY_TYPE.match(content_type):
                return data
            if not has_readable_coding(headers, data):
                raise FramingError("The gateway has not decoded the stream.")
            if detect_framing(data, content_type) in ("text", None) and is_binary(data):
                stored = metadata[self._stream_key] = _BINARY
        if stored == _BINARY:
            return data
        stream = StreamMasker(self._masker_for(metadata), content_type, stored, ctx.request_path)
        released = stream.feed(data, chunk.end_of_stream)
        if not chunk.end_of_stream:
            metadata[self._stream_key] = stream.to_text()
        return released

    def _masker_for(self, metadata: dict[str, Any]) -> DocumentMasker:
        table = metadata.get(self._table_key)
        return self._response_masker(Table(table)) if table else self._without_table

    def _response_masker(self, table: Table | None) -> DocumentMasker:
        detector = self._detector if self._settings.mask_response else None
        text = TextMasker(
            detector, self._settings.mask, table=table, has_patterns=bool(self._settings.patterns)
        )
        return DocumentMasker(text, self._is_anchored)


class PiiMaskWithRequest(PiiMask, RequestPolicy):
    """This is a class of its own, because a policy's mode must agree with its base classes."""

    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> UpstreamRequestModifications | ImmediateResponse | None:
        data = ctx.body.content if ctx.body else None
        if not data:
            return None
        if not has_readable_coding(ctx.headers, data):
            return unsupported_coding_response()
        # The client chooses the content type, so here only the content can exempt a body.
        body = self._read(data, is_request=True)
        if not body.roots and is_binary(data):
            return None
        issuer = Issuer(body)
        masker = DocumentMasker(TextMasker(self._detector, self._settings.mask, issuer), self._is_anchored)
        edits = masker.edits(body, body.pieces)
        if table := issuer.to_text():
            ctx.shared.metadata[self._table_key] = table
        return UpstreamRequestModifications(body=body.apply(edits)) if edits else None


def _content_type(headers: Headers) -> str:
    types = headers.get("content-type")
    return str(types[0]).lower() if types else ""


def _clear(metadata: dict[str, Any], *keys: str) -> None:
    """The engine merges metadata key by key, so a key can be emptied but not deleted."""
    metadata.update({key: "" for key in keys if key in metadata})


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    settings = read_settings(params)
    # The key differs between attachments on one route, but is the same in every process that hosts one.
    sources = [(pattern.name, pattern.source) for pattern in settings.patterns]
    identity = ascii((metadata.attached_to, settings._replace(patterns=()), sources))
    policy = PiiMaskWithRequest if settings.mask_request else PiiMask
    return policy(settings, hashlib.sha256(identity.encode()).hexdigest()[:12])
