"""One request of a conversation: swaps its values, and makes the masker for its response."""

import re
from collections.abc import Callable, Container, Iterator
from itertools import groupby
from urllib.parse import quote, unquote, unquote_plus

from sidecar.policy import Request, Response
from sidecar.policy.lazy import lazy
from sidecar.policy.llm.body import Body, Piece
from sidecar.policy.llm.json_text import Edit, parse
from sidecar.policy.llm.shapes import fold

from ..finding.detectors import Detector
from ..masking.documents import DocumentMasker, source_of
from ..masking.nesting import IN_STRING
from ..masking.placeholders import MARK, Issuer, placeholders_in
from ..masking.text import Cursor, TextMasker
from ..params import Params
from . import mcp
from .memory import Memory
from .sent import Sent
from .stored import is_self_contained
from .thinking import Sealer, mark, read_marks, signatures

# A provider's prompt has the members of a request in this order. The others, such as `user`, are not in it.
_PROMPT = (
    "tools functions toolconfig",
    "responseformat outputconfig outputformat text generationconfig",
    "system systeminstruction instructions preamble",
    "documents chathistory",
    "messages message input contents prompt",
)
_RANKS = {key: rank for rank, keys in enumerate(_PROMPT) for key in keys.split()}
_URL_PART = re.compile(r"[^/?&=;]+")


class Turn:
    def __init__(self, params: Params, detector: Detector, memory: Memory) -> None:
        self._params, self._detector, self._memory = params, detector, memory
        self._sealer = Sealer(memory, params.mask if params.mask_response else None)
        self._issuer = Issuer()
        self._in_prompt = 0  # how many of the numbered placeholders the model reads
        self._sent: Container[str] = ()
        self._session: mcp.Session | None = None

    def read(self, request: Request, body: Body) -> list[Edit]:
        """Return the edits to the request's body. What repeats its values elsewhere is changed here."""
        if body.is_rpc:
            self._session = mcp.Session(self._memory, request.target, request.headers)
        if self._params.mask_request:
            edits = self._swap_all(request, body)
            sent = Sent(body, self._detector, self._issuer.table.values())
        else:
            sent = Sent(body, self._detector)
            signed = read_marks(_written(body.pieces), self._sealer, None)
            masker = DocumentMasker(TextMasker(None, self._params.mask, table=signed))
            edits = masker.edits(body, body.pieces) if signed else []
        self._sent = sent
        if self._session:
            for value in sent.values:
                self._session.note_sent(value)
        return edits

    def response_masker(self, response: Response) -> DocumentMasker:
        self._response = response
        params, table = self._params, self._issuer.table or None
        detector = self._detector if params.mask_response else None
        text, thinking = TextMasker(detector, params.mask, table=table, spares=self._is_own), None
        if params.mask_request:
            # Any bare value would be swapped on its way back, so each is sealed.
            marks = {name: mark(name, value) for name, value in self._issuer.table.items()}
            thinking = TextMasker(self._detector, params.mask, self._sealer, marks or None)
        elif params.keep_sent:
            thinking = TextMasker(self._detector, params.mask, self._sealer, spares=self._is_own)
        return DocumentMasker(text, thinking, self._revise)

    def note_signatures(self, response: bytes) -> None:
        for signature in signatures(response) if self._in_prompt else ():
            self._memory.signatures.put(signature, count=self._in_prompt, digest=self._numbering)

    @lazy
    def _numbering(self) -> bytes:
        return self._fingerprint(self._in_prompt)

    def _swap_all(self, request: Request, body: Body) -> list[Edit]:
        is_numbered = not body.is_rpc and is_self_contained(body, request.path, request.headers)
        edits = self._swap(body) if is_numbered else []
        if not is_numbered or self._is_renumbered(request.body):
            self._issuer = Issuer(self._memory.digest, _needs_address(body))
            edits = self._swap(body)
        if self._session:
            old = {piece.start: piece.text for piece in body.pieces}
            edits = [edit for edit in edits if not self._session.was_listed(old.get(edit[0], ""))]
            mcp.mirror_headers(request, {old.get(start, ""): _text_of(new) for start, _, new in edits})
        if edits:
            self._mirror_url(request)
        return edits

    def _swap(self, body: Body) -> list[Edit]:
        issuer, pieces, edits = self._issuer, body.pieces, []
        table = read_marks(_written(pieces), self._sealer, issuer)
        spares = self._session.was_listed if self._session else None
        masker = DocumentMasker(TextMasker(self._detector, self._params.mask, issuer, table, spares))
        if body.parts:
            return masker.edits(body, pieces)
        # The order matters only to numbers. Pieces that stay together also stay cues to each other.
        prompt, rest = _in_reading_order(pieces) if body.is_known else (pieces, [])
        for part in (prompt, rest):
            for run, written in _runs(part) if part else ():
                table.update({name: other for name in written if (other := issuer.avoid(name))})
                edits += masker.edits(body, run)
            if part is prompt:
                self._in_prompt = len(issuer.numbered)
        return edits

    def _is_renumbered(self, request: bytes) -> bool:
        """Whether encrypted thinking in the request knows a placeholder as another value's."""
        found = signatures(request) if self._issuer.numbered else ()
        notes = set(filter(None, map(self._memory.signatures.get, found)))
        return any(not self._fingerprint(count).startswith(digest) for count, digest in notes)

    def _fingerprint(self, count: int) -> bytes:
        return self._memory.digest(self._issuer.fingerprint(count))

    def _mirror_url(self, request: Request) -> None:
        names = {value: name for name, value in self._issuer.table.items()}

        def swap(part: re.Match[str]) -> str:
            name = names.get(unquote(part[0])) or names.get(unquote_plus(part[0]))
            return quote(name, safe="@") if name else part[0]

        if (target := _URL_PART.sub(swap, request.target)) != request.target:
            request.target = target

    def _is_own(self, value: str) -> bool:
        reads_requests = self._params.mask_request or self._params.keep_sent
        return reads_requests and (value in self._sent or self._answered_session.was_sent(value))

    def _revise(self, body: Body, changes: dict[Piece, str]) -> dict[Piece, str]:
        if not body.is_rpc:
            return changes
        # What is listed is not masked, but it may repeat a placeholder, as the URI of a resource does.
        restorer = TextMasker(None, self._params.mask, table=self._issuer.table)
        masked = self._answered_session.revise(self._detector, body, changes)
        return {
            piece: masked.get(piece)
            or restorer.feed(Cursor(nesting=IN_STRING), source_of(body, piece), True)[0]
            for piece in changes
        }

    @lazy
    def _answered_session(self) -> mcp.Session:
        """The request's body may not have been read, and the stream that a client opens with GET has none."""
        response = self._response
        return self._session or mcp.Session(self._memory, response.request_target, response.request_headers)


def _needs_address(body: Body) -> Callable[[str], bool]:
    """A server may check that a string is an address, or in MCP a URI with one. An LLM's API does not."""
    if body.is_rpc:
        return lambda value: True
    return {piece.text for piece in body.pieces if piece.form == "string" and not body.is_known}.__contains__


def _written(pieces: list[Piece]) -> Iterator[str]:
    return (piece.text for piece in pieces if "<" in piece.text)


def _in_reading_order(pieces: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """Return the pieces of the prompt, in the order in which the provider reads them, and the others."""
    ranked: list[list[Piece]] = [[] for _ in range(len(_PROMPT) + 1)]
    for member, group in groupby(pieces, lambda piece: piece.path[:1]):
        ranked[_RANKS.get(fold(str(member[0])), -1) if member else -1] += group
    return [piece for group in ranked[:-1] for piece in group], ranked[-1]


def _runs(pieces: list[Piece]) -> Iterator[tuple[list[Piece], list[str]]]:
    """Cut before each message that has placeholders already, and give those with the run that it begins."""
    if not placeholders_in("\n".join([piece.text for piece in pieces]).replace("\\u003c", "<")):
        yield pieces, []
        return
    run: list[Piece] = []
    written: list[str] = []
    for _, group in groupby(pieces, lambda piece: piece.message):
        message = list(group)
        found = placeholders_in("\n".join(piece.plain for piece in message))
        if names := [each[0] for each in found if each.re is not MARK]:
            yield run, written
            run, written = [], names
        run += message
    yield run, written


def _text_of(source: str) -> str:
    values = parse(source)[0]
    return values[0].text if values else source
