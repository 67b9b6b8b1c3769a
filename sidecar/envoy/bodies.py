"""The request's or the response's way from Envoy through the policies and back.

A side gets its headers, then any number of body messages, then perhaps trailers. The body has ended at a
message that says so, at the trailers, or when as many bytes have come as `content-length` announced.

Nothing is released unchecked. In BUFFERED mode Envoy keeps the body until we answer. In STREAMED mode it
keeps each chunk, and we clear those that we hold. In FULL_DUPLEX_STREAMED mode it sends only what we do.
"""

import logging
from collections.abc import Callable, Generator
from functools import partial
from typing import TYPE_CHECKING, Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.changes import Changes
from sidecar.chain.traversal import Forward
from sidecar.envoy.body_modes import BUFFERED, DUPLEX, NONE, STREAMED, TRAILERS_ADVICE
from sidecar.envoy.codings import BodyTooLarge, Coding, CorruptBody, UnknownCoding, codings_in
from sidecar.envoy.refusal import Refusal, misconfigured
from sidecar.envoy.replies import reply_to, trailers_reply

if TYPE_CHECKING:
    from sidecar.envoy.exchange import EnvoyExchange

log = logging.getLogger(__name__)

# A step yields a hook call or a function to run on a thread, and is sent its result. It yields None to let
# the loop turn.
Step = Generator[Any, Any, None]
# Envoy's documentation advises replies of at most this size in FULL_DUPLEX_STREAMED mode.
_SLICE_BYTES = 64 << 10
# A body is sliced this much at a time, which takes about as long as one of the transport's turns.
_TURN_BYTES = 8 * _SLICE_BYTES


class Answered(Exception):
    """A policy has answered the client itself."""

    def __init__(self, answer: sdk.ImmediateResponse) -> None:
        self.answer = answer


class Body:
    """One side's body, when Envoy sends it to us. `mode` is how it does so."""

    def __init__(self, exchange: "EnvoyExchange", side: str, mode: int) -> None:
        self.mode = mode
        self.started = self.ended = False
        self._exchange, self._side, self._kind = exchange, side, f"{side}_body"

    def receive(self, data: bytes, marked_last: bool) -> Step:
        """By default a body passes as it is."""
        self.started, self.ended = True, marked_last
        yield from self._send(data if self.mode == DUPLEX else None, marked_last)

    def trailers(self) -> Step:
        self.ended = True
        self._exchange.send(trailers_reply(f"{self._side}_trailers"))
        yield from ()

    def is_withheld(self) -> bool:
        """Whether part of it has been cleared in STREAMED mode, and has yet to be sent back."""
        return False

    def evict(self) -> None:
        self._exchange.evict()

    def _send(self, data: bytes | None, last: bool, edits: dict[str, str | None] | None = None) -> Step:
        """None leaves the chunk that Envoy holds as it is."""
        if self.mode != DUPLEX:
            reply, common = reply_to(self._kind, edits)
            if data:
                common.body_mutation.body = data
            elif data is not None:
                common.body_mutation.clear_body = True
            if edits:
                common.clear_route_cache = self._exchange.route_is_stale()
            self._exchange.send(reply)
        elif data or last:
            data = data or b""
            for at in range(0, len(data) or 1, _SLICE_BYTES):
                if at and not at % _TURN_BYTES:
                    yield None
                reply, common = reply_to(self._kind)
                streamed = common.body_mutation.streamed_response
                streamed.body = data[at : at + _SLICE_BYTES]
                streamed.end_of_stream = last and at + _SLICE_BYTES >= len(data)
                self._exchange.send(reply)


def announced_length(headers: dict[str, list[str]], changes: Changes) -> int | None:
    length = (changes.original_header(headers, "content-length") or [""])[0]
    return int(length) if length.isascii() and length.isdigit() and len(length) < 20 else None


class _CheckedBody(Body):
    def __init__(
        self, exchange: "EnvoyExchange", side: str, mode: int, headers: dict[str, list[str]], changes: Changes
    ) -> None:
        super().__init__(exchange, side, mode)
        self._headers, self._changes = headers, changes
        self._announced = announced_length(headers, changes)
        self._received = 0
        self._coding_names = names = codings_in(changes.original_header(headers, "content-encoding") or [])
        try:
            self._coding = Coding(names, exchange.max_body_bytes) if names else None
        except UnknownCoding as error:
            raise self._refusal(
                415, "unsupported_encoding", "Its content encoding is not supported.", str(error)
            ) from None

    def _is_last(self, data: bytes, marked_last: bool) -> bool:
        self.started = True
        self._received += len(data)
        return marked_last or self.mode == BUFFERED or self._received == self._announced

    def _decoded(self, data: bytes, last: bool) -> Generator[Any, Any, bytes]:
        if self._coding is None:
            return data
        try:
            return (yield partial(self._coding.decode, data, last))  # type: ignore[no-any-return]
        except CorruptBody:
            raise self._refusal(400, "corrupt_body", "It does not match its content encoding.") from None
        except BodyTooLarge:
            raise self._too_large() from None

    def _encoded(self, data: bytes, last: bool) -> Generator[Any, Any, bytes]:
        if self._coding is None or self._has_another_coding():
            return data
        return (yield partial(self._coding.encode, data, last))  # type: ignore[no-any-return]

    def _has_another_coding(self) -> bool:
        """A policy that changes or removes content-encoding takes charge of the coding."""
        return codings_in(self._headers.get("content-encoding", [])) != self._coding_names

    def _too_large(self) -> Refusal:
        advice = f"a {self._side}'s body is over max_body_bytes, {self._exchange.max_body_bytes}"
        return self._refusal(413, "body_too_large", "It is too large.", advice)

    def _refusal(self, status: int, code: str, why: str, advice: str = "") -> Refusal:
        message = f"The {self._side}'s body could not be checked. {why}"
        return Refusal(status if self._side == "request" else 502, code, message, advice)


def added_body(
    exchange: "EnvoyExchange", side: str, headers: dict[str, list[str]], changes: Changes
) -> Generator[Any, Any, bytes]:
    """The body that a policy gave to a message which had none, in the coding that the message names."""
    return _CheckedBody(exchange, side, NONE, headers, changes)._encoded(changes.body or b"", True)


class WholeBody(_CheckedBody):
    """A body for the whole-body hooks. In FULL_DUPLEX_STREAMED mode the reply to the headers waits for it."""

    def __init__(
        self,
        exchange: "EnvoyExchange",
        side: str,
        mode: int,
        headers: dict[str, list[str]],
        changes: Changes,
        run_hooks: Callable[[bytes | None], Generator[Any, Any, sdk.ImmediateResponse | None]],
        envoys_limit: int | None,
    ) -> None:
        super().__init__(exchange, side, mode, headers, changes)
        self._run_hooks = run_hooks
        self._held = bytearray()
        self._limit = exchange.max_body_bytes
        if envoys_limit is not None:
            self._limit = min(self._limit, envoys_limit)
        # Envoy can stall on a body that outgrows its buffer while it waits for our reply to the headers.
        if (self._announced or 0) > self._limit:
            raise self._too_large()

    def receive(self, data: bytes, marked_last: bool) -> Step:
        if self.ended:
            # HTTP/2 may mark the end with an empty frame after the announced bytes.
            yield from self._send(b"", marked_last)
            return
        last = self._is_last(data, marked_last)
        if self._received > self._limit:
            raise self._too_large()
        if last:
            yield from self._check(b"".join((self._held, data)) if self._held else data, marked_last)
        else:
            self._exchange.hold(self, len(data))
            self._held += data
            yield from self._send(b"", False)

    def is_withheld(self) -> bool:
        return self.mode == STREAMED and bool(self._held)

    def trailers(self) -> Step:
        if not self.ended:
            if self.mode == DUPLEX:
                yield from self._check(bytes(self._held), False)
            elif self._held:
                raise misconfigured(TRAILERS_ADVICE)
            elif answer := (yield from self._run_hooks(None)):
                raise Answered(answer)
        yield from super().trailers()

    def _check(self, raw: bytes, marked_last: bool) -> Step:
        self.ended = True
        self._held = bytearray()
        exchange, changes = self._exchange, self._changes
        edits_before, headers_before = exchange.edits_of(self._side), dict(self._headers)
        body = yield from self._decoded(raw, True)
        if answer := (yield from self._run_hooks(body)):
            raise Answered(answer)
        exchange.release(self)
        edits, new = exchange.edits_of(self._side), None
        if changes.body is not None or (self._coding is not None and self._has_another_coding()):
            new = yield from self._encoded(changes.body or body, True)
        if self.mode == STREAMED:
            self._check_late_edits(edits_before, edits, headers_before)
            yield from self._send(new or raw, marked_last)
            return
        if self._announced is not None or "content-length" in edits:
            edits["content-length"] = str(len(raw if new is None else new))
        if self.mode == DUPLEX:
            exchange.send_headers(self._side, edits)
            yield from self._send(new or raw, marked_last)
        else:
            yield from self._send(new, marked_last, exchange.with_its_path_back(self._side, edits))

    def _check_late_edits(
        self, before: dict[str, str | None], after: dict[str, str | None], sent: dict[str, list[str]]
    ) -> None:
        """In STREAMED mode the headers have already gone on, as `sent`."""
        late = {name for name in after if name != "content-length" and before.get(name, "") != after[name]}
        if not late:
            return
        advice = (
            f"a body hook changed the {self._side}'s {', '.join(sorted(late))}, but in STREAMED mode Envoy "
            "has already sent the headers. Use BUFFERED, FULL_DUPLEX_STREAMED or allow_mode_override"
        )
        # A value that was to be replaced or removed has passed against a policy's will. A new header has not.
        if any(name.startswith(":") or sent.get(name) not in (None, [after[name]]) for name in late):
            raise misconfigured(advice)
        log.warning("%s", advice)


class ChunkedBody(_CheckedBody):
    """A body for the chunk hooks."""

    def __init__(
        self,
        exchange: "EnvoyExchange",
        side: str,
        mode: int,
        headers: dict[str, list[str]],
        changes: Changes,
        run_hooks: Callable[[bytes, bool], Generator[Any, Any, Forward | None]],
    ) -> None:
        super().__init__(exchange, side, mode, headers, changes)
        self._run_hooks = run_hooks
        self._held = 0  # bytes that the chain is holding back
        self._terminated = False

    def receive(self, data: bytes, marked_last: bool) -> Step:
        if not self.ended:
            checked = yield from self._check(data, self._is_last(data, marked_last))
            yield from self._send(checked, marked_last or self._terminated)
        elif self.mode != DUPLEX or not self._terminated:
            # STREAMED mode cannot end a body early, so what follows a terminate is dropped.
            yield from self._send(b"", marked_last)

    def trailers(self) -> Step:
        if self.mode == DUPLEX and self._terminated:
            return
        if not self.ended:
            rest = yield from self._check(b"", True)
            if self.mode == DUPLEX:
                yield from self._send(rest, False)
            elif rest:
                raise misconfigured(TRAILERS_ADVICE)
        yield from super().trailers()

    def is_withheld(self) -> bool:
        return self.mode == STREAMED and self._held > 0

    def _check(self, raw: bytes, last: bool) -> Generator[Any, Any, bytes]:
        data = yield from self._decoded(raw, last)
        if not data and not last:
            return b""
        self._exchange.hold(self, len(data))
        self._held += len(data)
        forward = yield from self._run_hooks(data, last)
        if forward is None:
            return b""
        self._exchange.release(self)
        self._held, self._terminated, self.ended = 0, forward.terminated, last or forward.terminated
        return (yield from self._encoded(forward.data, self.ended))
