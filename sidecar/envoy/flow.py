"""What one side of an exchange does in each of the states of `states.py`.

Nothing is released unchecked. In BUFFERED mode Envoy keeps the body until we answer. In STREAMED mode it
keeps each chunk, and we clear those that we hold. In FULL_DUPLEX_STREAMED mode it sends only what we do.

If every policy skips media, a large body's is set aside as `media.py` describes, and put back afterwards.

Trying a policy with `enforce: false` must not change what clients get. So a copy that cannot be checked,
because of its size, its coding or the room that it takes, is given up and counted as that policy's error.
"""

import re
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

from sidecar.chain.changes import Changes
from sidecar.chain.messages import HttpRequest, HttpResponse
from sidecar.chain.traversal import ChunkStep, Traversal
from sidecar.envoy import body_modes
from sidecar.envoy.body_modes import BUFFERED, DUPLEX, NONE, PARTIAL, STREAMED, TRAILERS_ADVICE
from sidecar.envoy.codings import BodyTooLarge, Coding, CorruptBody, UnknownCoding
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.media import LARGE_BYTES, Media, starts_as_json, starts_as_media
from sidecar.envoy.refusal import Refusal, misconfigured, unavailable
from sidecar.envoy.replies import body_reply, reply_to, streamed_reply, trailers_reply, write_header_edits
from sidecar.envoy.states import (
    MID_BODY,
    MOVES,
    Answered,
    Code,
    Command,
    Keep,
    Move,
    Release,
    SideName,
    State,
    Step,
    Turn,
    Unobserved,
)
from sidecar.policy.codings import codings_in
from sidecar.policy.llm.paths import api_of, is_stored
from sidecar.policy.validators import is_media_type, validators_in

# Envoy's documentation advises replies of at most this size in FULL_DUPLEX_STREAMED mode.
_SLICE_BYTES = 64 << 10
# A body is sliced this much at a time, which takes about as long as one of the transport's turns.
_TURN_BYTES = 8 * _SLICE_BYTES
# Ollama marks each line of a stream but its last so, and some servers label such a stream as plain JSON.
_JSON_LINE = re.compile(rb'[^\n]*"done": ?false')
_NO_ROOM = "the bodies that wait to be checked have reached max_pending_bytes"

Edits = dict[str, str | None]
Bytes = Generator[Command, Any, bytes]


class Flow:
    """The request or the response. Most have no body to check, so the defaults cost an instance nothing."""

    received: int | None = None  # It is None until the first body message.
    _announced: int | None = None
    _coding: Coding | None = None
    _kept = 0  # bytes that the chain is holding back of a stream, or that we have collected
    skips_media = False  # Every policy that wants the body does.
    _media: Media | None = None
    _headers_have_gone = False  # They went on ahead of a body that is yet to be checked.
    _start = b""  # of a stream
    _event_bytes = 0  # that a stream has had since the last sign of an event's end

    # These are set by `attach`, once the side's headers have come and it has a route.
    _traversal: Traversal[Any]
    _message: HttpRequest | HttpResponse
    _changes: Changes

    def __init__(self, side: SideName, fixed: int) -> None:
        """`fixed` is the filter's body mode. `mode` is the one in force, and `asked` that of our override."""
        self.side, self.fixed, self.mode, self.asked = side, fixed, fixed, fixed
        self.state: State = "headers"

    def move(self, move: Move) -> None:
        self.state = MOVES[self.state][move]

    def attach(
        self, traversal: Traversal[Any], message: HttpRequest | HttpResponse, changes: Changes
    ) -> None:
        self._traversal, self._message, self._changes = traversal, message, changes

    @property
    def awaits_an_override(self) -> bool:
        """We have asked for a body, and Envoy has sent none of it."""
        return self.state in MID_BODY and self.received is None and self.fixed == NONE

    @property
    def has_no_path(self) -> bool:
        """The request cannot be routed until its body is checked. `body_modes.py` explains this guard."""
        return self.side == "request" and self.mode == BUFFERED and self.fixed == NONE

    @property
    def is_withheld(self) -> bool:
        """Part of the body has been cleared in STREAMED mode, and has yet to be sent back."""
        return self.mode == STREAMED and self._kept > 0

    @property
    def is_decoded(self) -> bool:
        """Hooks get plain bytes, unless a policy has named a coding of its own and rewritten the body."""
        changes = self._changes
        if not changes.headers.get("content-encoding") or not (changes.body or changes.chunks_rewritten):
            return True
        return not (self._has_another_coding() and codings_in(self._message.headers["content-encoding"]))

    def may_outgrow(self, limit: int) -> bool:
        """Whether to take a request in chunks. Its type picks only how it travels, and exempts nothing."""
        if (length := self._length()) is not None:
            return length > limit
        kind = self._content_type().lower()
        return kind.startswith("multipart/") or is_media_type(kind)

    def edits(self) -> Edits:
        """All that the policies have changed of the headers so far, pseudo-headers included."""
        changes = self._changes
        if not (changes.path or changes.method or changes.host or changes.status):
            return changes.headers.copy()
        line = {":path": changes.path, ":method": changes.method, ":authority": changes.host}
        line[":status"] = str(changes.status or "")
        return changes.headers | {name: value for name, value in line.items() if value}

    def headers_reply(self, edits: Edits, reroutes: bool = False) -> pb.ProcessingResponse:
        if reroutes := reroutes or self._changes.upstream_name is not None:
            # Envoy chooses its route again only if a header is set.
            edits.setdefault(":path", self._traversal.downstream_request().path)
        reply, common = reply_to(f"{self.side}_headers", edits)
        if reroutes:
            common.clear_route_cache = True
        return reply

    def let_pass(self) -> pb.ProcessingResponse:
        """Answers the headers of a side whose body no policy needs."""
        self.move("pass")
        return self.headers_reply(self.edits())

    def without_a_body(self, max_bytes: int) -> Step:
        """Body hooks run all the same, and may add one."""
        self.move("pass")
        yield from self._run_whole_hooks(None)
        edits, headers, body = self.edits(), self._message.headers, self._changes.body
        if self.asked != self.fixed:
            # Our override made Envoy drop the length, which a response to HEAD should keep.
            self.asked = NONE
            if "content-length" in headers:
                edits["content-length"] = headers["content-length"][0]
        if not body or not (self.side == "request" or self._traversal.response_may_have_a_body()):
            yield self.headers_reply(edits)
            return
        yield from self._read_coding(max_bytes)
        body = yield from self._encoded(body, True)
        reply = self.headers_reply(edits | {"content-length": str(len(body))})
        common = getattr(reply, f"{self.side}_headers").response
        common.status, common.body_mutation.body = pb.CommonResponse.CONTINUE_AND_REPLACE, body
        yield reply

    def expect_a_body(
        self, mode: int, streams: bool, observed: bool, max_bytes: int, buffer: int | None
    ) -> Step:
        """Answers the headers, unless that must wait. `buffer` is Envoy's limit, if it buffers for us."""
        self.mode = self.asked = mode
        may_be_whole = streams and self._may_be_one_document()
        self.move("copy" if observed else "peek" if may_be_whole else "stream" if streams else "collect")
        self._streams, self._held = streams, bytearray()
        self._limit = max_bytes if buffer is None else min(max_bytes, buffer)
        self._announced = self._length()
        yield from self._read_coding(max_bytes)
        if observed:
            yield self.headers_reply(self.edits())
            return
        # Envoy can stall on a body that outgrows its buffer while it waits for our reply to the headers.
        if not (streams or self._may_sift) and (self._announced or 0) > self._limit:
            raise self._too_large()
        if buffer is not None and self._announced is None:
            self.asked = PARTIAL
        elif buffer is not None and self._announced:
            yield Keep(self.side, self._announced, "envoy")
        # The reply to a request's headers is what asks Envoy for its body, so it cannot wait for that.
        if self.state == "streaming" or mode != DUPLEX or (self.side == "request" and self.fixed == NONE):
            yield self._send_headers_ahead()

    def _send_headers_ahead(self) -> pb.ProcessingResponse:
        self._headers_have_gone = self.mode != BUFFERED
        # The library drops a stream's validators itself, but cannot know that we encode it anew.
        if self._headers_have_gone and (not self._streams or self._coding is not None):
            self._drop_validators()
        return self._guarded_reply()

    def _may_be_one_document(self) -> bool:
        """Providers send whole answers in chunks too, and only a whole answer's refusal can have a status."""
        traversal = self._traversal
        path = traversal.downstream_request().path if self.side == "response" and self._may_sift else ""
        return (
            self._content_type().lower().partition(";")[0].strip() == "application/json"
            and api_of(path) is not None
            and not (is_stored(path) or "stream" in path.rpartition("/")[2].lower())
            and all(link.takes_facts for link in traversal.chain.response.body_links)
        )

    def _peek(self, data: bytes, last: bool, marked_last: bool) -> Step:
        """Events, an array and whitespace that keeps a connection alive must all flow as they come."""
        is_json_lines = not last and _JSON_LINE.match(data)
        if self._coding is not None or (data.lstrip().startswith(b"{") and not is_json_lines):
            self.move("collect")
            yield from self._collect(data, last, marked_last)
        else:
            self.move("stream")
            yield self._send_headers_ahead()
            yield from self._stream(data, last, marked_last)

    @property
    def _may_sift(self) -> bool:
        """In no other mode can a body go back to Envoy in parts."""
        return self.skips_media and self.mode == DUPLEX

    def _drop_validators(self) -> None:
        """A route with only the SDK's policies keeps them, as it does behind the engine."""
        chain, headers = self._traversal.chain, self._message.headers
        if any(link.takes_facts for link in getattr(chain, self.side).body_links):
            stale = [name for name in validators_in(headers) if name not in self._changes.headers]
            self._changes.edit_headers(headers, {}, stale)

    def _guarded_reply(self) -> pb.ProcessingResponse:
        """For the headers of a body that is yet to be checked. `body_modes.py` explains the guards."""
        if self.has_no_path:
            return self.headers_reply(self.edits() | {":path": body_modes.UNROUTABLE_PATH}, reroutes=True)
        if self.mode == BUFFERED:
            return self.headers_reply(self.edits())
        reply = self.headers_reply(self.edits() | {"content-length": None})
        if self.fixed == NONE:
            mutation = getattr(reply, f"{self.side}_headers").response.header_mutation
            write_header_edits(mutation, {"content-length": body_modes.OVERSIZED_LENGTH})
        return reply

    def on_bytes(self, data: bytes, marked_last: bool) -> Step:
        self.received = (self.received or 0) + len(data)
        last = marked_last or self.mode == BUFFERED or self.received == self._announced
        return _ON_BYTES[self.state](self, data, last, marked_last)

    def on_trailers(self) -> Step:
        if self.state == "peeking":
            self.move("collect")
        if self.state == "terminated" and self.mode == DUPLEX:
            return
        if self.state == "collecting" and self.mode == DUPLEX:
            yield from self._check_whole(bytes(self._held), False)
        elif self.state == "sifting":
            yield from self._sift(b"", True, False)
        elif self.state == "collecting":
            if self._held:
                raise misconfigured(TRAILERS_ADVICE)
            self.move("end")
            yield from self._run_whole_hooks(None)
        elif self.state == "streaming":
            yield from self._stream(b"", True, False, at_trailers=True)
        elif self.state in MID_BODY:
            yield from self._observe(b"", True)
        yield trailers_reply(f"{self.side}_trailers")

    def on_evicted(self) -> Step:
        """The room that the body took is needed. This may come in the middle of another step."""
        return self._fail(unavailable(_NO_ROOM), _NO_ROOM)

    def _pass(self, data: bytes, last: bool, marked_last: bool) -> Step:
        return self._send(data if self.mode == DUPLEX else None, marked_last)

    def _drop(self, data: bytes, last: bool, marked_last: bool) -> Step:
        """HTTP/2 may mark the end with an empty frame, and STREAMED mode cannot end a body early."""
        if self.mode != DUPLEX or self.state != "terminated":
            yield from self._send(b"", marked_last)

    def _collect(self, data: bytes, last: bool, marked_last: bool) -> Step:
        size = len(self._held) + len(data)
        is_too_large = max(size, self._announced or 0) > self._limit
        if is_too_large and self._may_sift and size >= min(self._limit, LARGE_BYTES):
            yield from self._outgrow(b"".join((self._held, data)), last, marked_last)
        elif size > self._limit:
            raise self._too_large()
        elif last:
            yield from self._check_whole(b"".join((self._held, data)) if self._held else data, marked_last)
        else:
            yield self._keep(len(data))
            self._held += data
            yield from self._send(b"", False)

    def _check_whole(self, raw: bytes, marked_last: bool) -> Step:
        self._held = bytearray()
        edits_before, headers_before = self.edits(), dict(self._message.headers)
        try:
            body = raw if self._coding is None else (yield from self._decoded(raw, True))
        except Refusal as refusal:
            if not (self._may_sift and refusal.code == "body_too_large"):
                raise
            yield from self._read_coding(self._max_bytes)  # The decoder must start again.
            yield from self._outgrow(raw, True, marked_last)
            return
        self.move("end")
        # JSON that fits needs no stand-ins, since the library's reader passes over its media.
        if self.skips_media and len(body) > LARGE_BYTES and not starts_as_json(body):
            self._media = Media(body, self._content_type())
            rest = yield from self._check_without_media((yield from self._cut(body, True)))
            changed = self._changes.body and (
                yield from self._on_file(b"".join, self._media.restore(rest, True))
            )
        else:
            yield from self._run_whole_hooks(body)
            changed = self._changes.body
        yield self._release()
        edits, new = self.edits(), None
        if changed is not None or (self._coding is not None and self._has_another_coding()):
            new = yield from self._encoded(changed or body, True)
        if self._headers_have_gone:
            body_modes.check_late_edits(self.side, edits_before, edits, headers_before)
            yield from self._send(new or raw, marked_last)
            return
        if self._announced is not None or "content-length" in edits:
            edits["content-length"] = str(len(raw if new is None else new))
        if self.mode == DUPLEX:
            yield self.headers_reply(edits)
            yield from self._send(new or raw, marked_last)
            return
        if self.has_no_path:
            edits.setdefault(":path", self._traversal.downstream_request().path)
        yield body_reply(self.side, new, edits, self.has_no_path or self._changes.upstream_name is not None)

    def _outgrow(self, raw: bytes, last: bool, marked_last: bool) -> Step:
        """For a body too large to keep. A download goes on once its start has passed. Others are sifted."""
        self._held = bytearray()
        yield self._release()
        data, undecoded = raw, b""
        if self._coding is not None:
            data, undecoded = (yield from self._decoded(raw[:_SLICE_BYTES], False)), raw[_SLICE_BYTES:]
        if self.side == "request" or not starts_as_media(data, self._content_type()):
            self.move("sift")
            self._media = Media(data, self._content_type())
            yield from self._keep_text(data, False)
            yield from self._sift(undecoded, last, marked_last)
            return
        yield from self._run_whole_hooks(data[:LARGE_BYTES])
        if self._changes.body is not None or self._has_another_coding():
            raise self._too_large()
        self.move("give up")
        yield self.headers_reply(self.edits())
        yield from self._copy(raw, last, marked_last)

    def _keep_text(self, data: bytes, last: bool) -> Step:
        rest = yield from self._cut(data, last)
        if len(self._held) + len(rest) > self._limit:
            raise self._too_large()
        yield self._keep(len(rest))
        self._held += rest

    def _sift(self, data: bytes, last: bool, marked_last: bool) -> Step:
        # What is decoded at once must fit max_body_bytes, so it is done in slices.
        while self._coding is not None and len(data) > _SLICE_BYTES:
            yield from self._keep_text((yield from self._decoded(data[:_SLICE_BYTES], False)), False)
            data = data[_SLICE_BYTES:]
        if self._coding is not None:
            data = yield from self._decoded(data, last)
        yield from self._keep_text(data, last)
        if not last:
            return
        self.move("end")
        rest, self._held = bytes(self._held), bytearray()
        edits_before, headers_before = self.edits(), dict(self._message.headers)
        rest = yield from self._check_without_media(rest)
        if self._headers_have_gone:
            body_modes.check_late_edits(self.side, edits_before, self.edits(), headers_before)
        else:
            if self._coding is not None:
                self._drop_validators()
            yield self.headers_reply(self.edits() | {"content-length": None})
        yield from self._send_with_media(rest, True, marked_last)
        yield self._release()

    def _check_without_media(self, rest: bytes) -> Bytes:
        """Runs the whole-body hooks, and returns what they leave."""
        media = self._media
        assert media is not None
        if isinstance(self._message, HttpRequest):
            rest = yield from self._on_file(media.with_text_put_back, rest, self._message.path, self._limit)
            if rest is None:
                raise self._too_large()
        yield from self._run_whole_hooks(rest)
        new = self._changes.body
        if new and media.size and media.count_in(new) < media.count_in(rest):
            advice = "a policy that skips media has changed or removed the stand-in for some"
            raise Refusal(500, "policy_error", "The request could not be checked.", advice)
        return new or rest

    def _cut(self, data: bytes, last: bool) -> Bytes:
        assert self._media is not None
        before = self._media.size
        rest: bytes = yield from self._on_file(self._media.cut, data, last)
        yield Keep(self.side, self._media.size - before, "file")
        return rest

    def _send_with_media(self, rest: bytes, has_ended: bool, marked_last: bool) -> Step:
        assert self._media is not None
        parts = self._media.restore(rest, has_ended)
        while (part := (yield from self._on_file(next, parts, None))) is not None:
            if part:
                yield from self._send((yield from self._encoded(part, False)), False)
                yield Turn(drains=True)
        if has_ended:
            yield from self._send((yield from self._encoded(b"", True)), marked_last)

    def _on_file(self, work: Callable[..., Any], *arguments: Any) -> Generator[Command, Any, Any]:
        try:
            return (yield Code(partial(work, *arguments)))
        except OSError as error:
            raise unavailable(f"a body's media could not be kept in a temporary file: {error}") from None

    def _cut_large_event(self, data: bytes, last: bool) -> Bytes:
        """A JSON response that comes in chunks is one event. Smaller events are left as they are."""
        self._start = self._start or data[:_SLICE_BYTES].lstrip()[:16]
        was_large = self._event_bytes > LARGE_BYTES
        self._event_bytes += len(data)
        is_large = self._event_bytes > LARGE_BYTES and starts_as_json(self._start)
        ends = data.endswith(b"}\n") or b"\n\n" in data or b"\n\r\n" in data
        if ends:
            self._event_bytes = 0
        if not is_large:
            return data
        self._media = self._media or Media(self._start)
        if not was_large:
            self._media.join_midway(data)
        return (yield from self._cut(data, last or ends))

    def _stream(self, data: bytes, last: bool, marked_last: bool, at_trailers: bool = False) -> Step:
        if self._coding is not None:
            data = yield from self._decoded(data, last)
        if self._may_sift:
            data = yield from self._cut_large_event(data, last)
        forward = (yield from self._run_chunk_hooks(data, last)) if data or last else None
        if forward is None:
            yield self._keep(len(data))
            yield from self._send(b"", False)
            return
        if self._kept:
            yield self._release()
        if last or forward.terminated:
            self.move("terminate" if forward.terminated else "end")
        data, has_ended = forward.data, self.state != "streaming"
        if self._media is not None and self._media.size:
            yield from self._send_with_media(
                data, has_ended, not at_trailers and (marked_last or forward.terminated)
            )
            return
        if self._coding is not None and (data or has_ended):
            data = yield from self._encoded(data, has_ended)
        if not at_trailers:
            yield from self._send(data, marked_last or forward.terminated)
        elif self.mode == DUPLEX:
            yield from self._send(data, False)
        elif data:
            raise misconfigured(TRAILERS_ADVICE)

    def _copy(self, data: bytes, last: bool, marked_last: bool) -> Step:
        yield from self._observe(data, last)
        yield from self._pass(data, last, marked_last)

    def _observe(self, data: bytes, last: bool) -> Step:
        """The copy may be evicted at any command, so each part asks whether to go on."""
        if self.state == "copying" and self._coding is not None:
            data = yield from self._decoded(data, last)
        if self.state == "copying" and not self._streams:
            self._held += data
            if len(self._held) > self._limit:
                yield from self._fail(self._too_large(), "it is too large")
            else:
                yield Keep(self.side, len(data), "observers")
        is_wanted = self.state == "copying"
        if last:
            self.move("end")
        if is_wanted and self._streams and (data or last):
            yield from self._run_chunk_hooks(data, last)
        elif is_wanted and last:
            body, self._held = bytes(self._held), bytearray()
            yield self._release()
            yield from self._run_whole_hooks(body)

    def _fail(self, refusal: Refusal, why: str) -> Step:
        """A body that cannot be checked is refused, and a copy is given up."""
        if self.state == "copying":
            self.move("give up")
            self._held = bytearray()
            yield self._release()
            yield Unobserved(self.side, why)
        elif self.state != "relaying":
            raise refusal

    def _send(self, data: bytes | None, last: bool) -> Step:
        """None leaves the chunk that Envoy holds as it is."""
        if self.mode != DUPLEX:
            yield body_reply(self.side, data)
        elif data or last:
            data = data or b""
            for at in range(0, len(data) or 1, _SLICE_BYTES):
                if at and not at % _TURN_BYTES:
                    yield Turn()
                end = at + _SLICE_BYTES
                yield streamed_reply(self.side, data[at:end], last and end >= len(data))

    def _keep(self, size: int) -> Keep:
        self._kept += size
        return Keep(self.side, size)

    def _release(self) -> Release:
        self._kept = 0
        return Release(self.side)

    def _run_whole_hooks(self, body: bytes | None) -> Step:
        run = self._traversal.request_body if self.side == "request" else self._traversal.response_body
        if answer := (yield from run(body)):
            raise Answered(answer)

    def _run_chunk_hooks(self, data: bytes, last: bool) -> ChunkStep[Any]:
        run = self._traversal.request_chunk if self.side == "request" else self._traversal.response_chunk
        return run(data, last)

    def _original(self, name: str) -> list[str]:
        return self._changes.original_header(self._message.headers, name) or []

    def _length(self) -> int | None:
        length = (self._original("content-length") or [""])[0]
        return int(length) if length.isascii() and length.isdigit() and len(length) < 20 else None

    def _content_type(self) -> str:
        return (self._original("content-type") or [""])[0]

    def _read_coding(self, max_bytes: int) -> Step:
        self._max_bytes, names = max_bytes, codings_in(self._original("content-encoding"))
        try:
            self._coding = Coding(names, max_bytes) if names else None
        except UnknownCoding as error:
            why = "Its content encoding is not supported."
            refusal = self._refusal(415, "unsupported_encoding", why, str(error))
            yield from self._fail(refusal, "its content encoding is not supported")

    def _decoded(self, data: bytes, last: bool) -> Bytes:
        assert self._coding is not None
        try:
            data = yield Code(partial(self._coding.decode, data, last))
        except CorruptBody:
            refusal = self._refusal(400, "corrupt_body", "It does not match its content encoding.")
            yield from self._fail(refusal, "it does not match its content encoding")
        except BodyTooLarge:
            yield from self._fail(self._too_large(), "it is too large")
        return data

    def _encoded(self, data: bytes, last: bool) -> Bytes:
        if self._coding is not None and not self._has_another_coding():
            data = yield Code(partial(self._coding.encode, data, last))
        return data

    def _has_another_coding(self) -> bool:
        """A policy that changes or removes content-encoding takes charge of the coding."""
        now = self._message.headers.get("content-encoding", [])
        return codings_in(now) != codings_in(self._original("content-encoding"))

    def _too_large(self) -> Refusal:
        advice = f"a {self.side}'s body is over max_body_bytes, {self._max_bytes}"
        return self._refusal(413, "body_too_large", "It is too large.", advice)

    def _refusal(self, status: int, code: str, why: str, advice: str = "") -> Refusal:
        message = f"The {self.side}'s body could not be checked. {why}"
        return Refusal(status if self.side == "request" else 502, code, message, advice)


# Each is given the bytes, whether they complete the body, and whether Envoy marked them as its end.
_ON_BYTES: dict[State, Callable[[Flow, bytes, bool, bool], Step]] = {
    "headers": Flow._pass,  # A filter may skip the headers of a response that no policy needs.
    "passing": Flow._pass,
    "collecting": Flow._collect,
    "peeking": Flow._peek,
    "sifting": Flow._sift,
    "streaming": Flow._stream,
    "checked": Flow._drop,
    "terminated": Flow._drop,
    "copying": Flow._copy,
    "relaying": Flow._copy,
    "relayed": Flow._pass,
}
