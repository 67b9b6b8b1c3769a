"""Masks personal data in responses, and can keep it from the upstream by swapping it for placeholders.

finding/       finds values in decoded text
masking/       replaces them in a text or a JSON document, and keeps the placeholders
conversation/  keeps placeholders, signed thinking and MCP sessions whole from one request to the next
streaming/     follows a response from chunk to chunk, and holds back what may be half a value
"""

from collections.abc import AsyncIterator

from sidecar.policy import Events, Policy, Refuse, Request, Response
from sidecar.policy.llm.charsets import UnreadableError
from sidecar.policy.llm.framing import FramingError
from sidecar.policy.validators import is_media_type

from .conversation.memory import Memory
from .conversation.turn import Turn
from .finding.detectors import Allowed, Detector, read_patterns
from .finding.names import NameFinder, load_names
from .masking.documents import read_body
from .masking.text import TextMasker
from .params import Params
from .streaming.channels import TooMuchStateError
from .streaming.stream import StreamMasker, mask_buffered
from .streaming.waiting import LONGEST_VALUE_BYTES, should_wait

_UNREADABLE = "unreadable_upstream_stream"


class _SilentEnd(Refuse):
    """With `errors: plain`, a stream that cannot be masked ends with no error event."""

    def plain_event(self, framing: str | None) -> bytes:
        return b"\n"


class PiiMask(Policy[Params]):
    detector: Detector
    memory: Memory
    reads_media = False
    turn: Turn | None = None  # once the request's body has been read
    _cautious_masker: TextMasker
    _names: NameFinder | None = None

    @classmethod
    def setup(cls) -> None:
        params = cls.params
        patterns, allowed = read_patterns(params.patterns), Allowed(params.allow_values, params.allow_domains)
        cls._names = load_names(
            params.kinds, params.name_model, params.name_threshold, params.name_max_characters
        )
        cls.detector = Detector(params.kinds, patterns, allowed, cls._names)
        cls.memory = Memory(cls.params.secret)
        # `needs_more` is not told the exchange, so it must expect placeholders in each.
        cls._cautious_masker = TextMasker(
            cls.detector if cls.params.mask_response else None,
            cls.params.mask,
            table={} if cls.params.mask_request else None,
        )
        if not (cls.params.mask_request or cls.params.keep_sent):
            cls.skip("request_body")
        if not cls._names:
            cls.skip("request")

    @classmethod
    def teardown(cls) -> None:
        if cls._names:
            cls._names.model.stop()

    def request(self, request: Request) -> None:
        if self._names:
            self._names.model.get()  # While the model loads, this refuses before the upstream is called.

    def request_body(self, request: Request) -> None:
        try:
            body = read_body(request.body, self.detector, True, request.headers.get("content-type", ""))
        except UnreadableError as error:
            raise Refuse(400, str(error), code="unreadable_body") from None
        # The client chooses the content type, so here only the content can exempt a body.
        if body.is_binary:
            return
        self.turn = self._new_turn()
        if edits := self.turn.read(request, body):
            request.body = body.apply(edits)

    def response_body(self, response: Response) -> None:
        if is_media_type(response.content_type) or not response.body:
            return
        turn = self.turn or self._new_turn()
        turn.note_signatures(body := response.body)
        try:
            response.body = mask_buffered(turn.response_masker(response), body, response.content_type)
        except (FramingError, TooMuchStateError, UnreadableError):
            raise Refuse(502, code=_UNREADABLE) from None
        except Refuse as error:
            raise Refuse(502, error.reason, code=error.code) from None

    async def stream(self, events: Events) -> AsyncIterator[bytes]:
        content_type = events.response.content_type
        if is_media_type(content_type):
            async for chunk in events.chunks(even_if_encoded=True):
                yield chunk
            return
        turn = self.turn or self._new_turn()
        stream, start = (
            StreamMasker(turn.response_masker(events.response), content_type, events.can_hold),
            b"",
        )
        try:
            async for chunk in events.chunks():
                # The first bytes decide how the rest is read, so enough of them must have come.
                if events.can_hold and not stream.has_begun:
                    chunk = start = start + chunk
                    if not events.has_ended and len(start) < LONGEST_VALUE_BYTES and self.needs_more(start):
                        continue
                released = stream.feed(chunk, events.has_ended)
                turn.note_signatures(released)
                yield released
        except (FramingError, TooMuchStateError, UnreadableError, Refuse) as error:
            refusal = _SilentEnd if self.params.errors == "plain" else Refuse
            raise refusal(502, code=error.code if isinstance(error, Refuse) else _UNREADABLE) from None

    @classmethod
    def needs_more(cls, data: bytes) -> bool:
        return should_wait(data, cls._cautious_masker)

    def _new_turn(self) -> Turn:
        return Turn(self.params, self.detector, self.memory)
