"""Masks personal data in responses, and can keep it from the upstream by swapping it for placeholders.

finding/     finds values in decoded text
masking/     replaces them in a text or a JSON document, and keeps the placeholders
streaming/   follows a response from chunk to chunk, and holds back what may be half a value
"""

import re
from collections.abc import AsyncIterator

from sidecar.policy import Events, Policy, Refuse, Request, Response
from sidecar.policy.llm.charsets import UnreadableError
from sidecar.policy.llm.framing import FramingError

from .finding.detectors import Detector, read_patterns
from .masking.documents import DocumentMasker, read_body
from .masking.placeholders import Issuer
from .masking.text import TextMasker
from .params import Params
from .streaming.channels import TooMuchStateError
from .streaming.stream import StreamMasker, mask_buffered
from .streaming.waiting import LONGEST_VALUE_BYTES, should_wait

_MEDIA_TYPE = re.compile(
    r"(?:audio|video|font)/|image/(?!svg)|application/(?:pdf|zip|gzip|grpc|(?:x-)?protobuf|octet-stream)"
)
_UNREADABLE = "unreadable_upstream_stream"


class _SilentEnd(Refuse):
    """With `errors: plain`, a stream that cannot be masked ends with no error event."""

    def plain_event(self, framing: str | None) -> bytes:
        return b"\n"


class PiiMask(Policy[Params]):
    detector: Detector
    # The route's masker for responses. An exchange that has placeholders to restore sets its own on `self`.
    masker: DocumentMasker
    _cautious_masker: TextMasker

    @classmethod
    def setup(cls) -> None:
        cls.detector = Detector(cls.params.kinds, read_patterns(cls.params.patterns))
        cls.masker = cls._response_masker(None)
        # `needs_more` is not told the exchange, so it must expect placeholders in each.
        cls._cautious_masker = cls._response_masker({} if cls.params.mask_request else None).text
        if not cls.params.mask_request:
            cls.skip("request_body")

    def request(self, request: Request) -> None:
        del request.headers["range"]  # Otherwise a client could ask for a value in slices.

    def request_body(self, request: Request) -> None:
        try:
            body = read_body(request.body, self.detector, True, request.headers.get("content-type", ""))
        except UnreadableError as error:
            raise Refuse(400, str(error), code="unreadable_body") from None
        # The client chooses the content type, so here only the content can exempt a body.
        if body.is_binary:
            return
        issuer = Issuer(body)
        masker = DocumentMasker(TextMasker(self.detector, self.params.mask, issuer))
        if edits := masker.edits(body, body.pieces):
            request.body = body.apply(edits)
        if issuer.table:
            self.masker = self._response_masker(issuer.table)

    def response_body(self, response: Response) -> None:
        if _MEDIA_TYPE.match(response.content_type) or not response.body:
            return
        try:
            response.body = mask_buffered(self.masker, response.body, response.content_type)
        except (FramingError, TooMuchStateError, UnreadableError):
            raise Refuse(502, code=_UNREADABLE) from None

    async def stream(self, events: Events) -> AsyncIterator[bytes]:
        content_type = events.response.content_type
        if _MEDIA_TYPE.match(content_type):
            async for chunk in events.chunks(even_if_encoded=True):
                yield chunk
            return
        stream, start = StreamMasker(self.masker, content_type, events.can_hold), b""
        try:
            async for chunk in events.chunks():
                # The first bytes decide how the rest is read, so enough of them must have come.
                if events.can_hold and not stream.has_begun:
                    chunk = start = start + chunk
                    if not events.has_ended and len(start) < LONGEST_VALUE_BYTES and self.needs_more(start):
                        continue
                yield stream.feed(chunk, events.has_ended)
        except (FramingError, TooMuchStateError, UnreadableError, Refuse) as error:
            refusal = _SilentEnd if self.params.errors == "plain" else Refuse
            raise refusal(502, code=error.code if isinstance(error, Refuse) else _UNREADABLE) from None

    @classmethod
    def needs_more(cls, data: bytes) -> bool:
        return should_wait(data, cls._cautious_masker)

    @classmethod
    def _response_masker(cls, table: dict[str, str] | None) -> DocumentMasker:
        detector = cls.detector if cls.params.mask_response else None
        return DocumentMasker(TextMasker(detector, cls.params.mask, table=table))
