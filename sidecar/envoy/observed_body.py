"""A body that only policies with `enforce: false` ask for.

Trying a policy must not change what clients get. So each chunk goes on as it came, and the hooks see a copy.
A body that could not be checked, because of its size or its coding, is counted as their error and passes too.
So does one whose copy is evicted, since enforced policies have the first claim on the room.
"""

from collections.abc import Callable, Generator
from functools import partial
from typing import TYPE_CHECKING, Any

from sidecar.chain.plan import Side
from sidecar.envoy.bodies import Body, Step
from sidecar.envoy.body_modes import BUFFERED
from sidecar.envoy.codings import BodyTooLarge, Coding, CorruptBody, UnknownCoding
from sidecar.envoy.routes import Link

if TYPE_CHECKING:
    from sidecar.envoy.exchange import EnvoyExchange


def is_only_observed(side: Side[Link]) -> bool:
    """Whether no enforced policy needs this side's body."""
    return not any(link.instance.policy.settings.enforce for link in side.body_links)


class ObservedBody(Body):
    def __init__(
        self,
        exchange: "EnvoyExchange",
        side: str,
        mode: int,
        codings: list[str],
        run_hooks: Callable[..., Generator[Any, Any, object]],
        in_chunks: bool,
    ) -> None:
        """`run_hooks` takes a chunk and whether it is the last, or without `in_chunks` the whole body."""
        super().__init__(exchange, side, mode)
        self._run_hooks, self._in_chunks = run_hooks, in_chunks
        self._copy = bytearray()
        self._observing = True
        try:
            self._coding = Coding(codings, exchange.max_body_bytes) if codings else None
        except UnknownCoding:
            self._give_up("its content encoding is not supported")

    def receive(self, data: bytes, marked_last: bool) -> Step:
        self.started = True
        yield from self._observe(data, marked_last or self.mode == BUFFERED)
        yield from super().receive(data, marked_last)

    def trailers(self) -> Step:
        yield from self._observe(b"", True)
        yield from super().trailers()

    def evict(self) -> None:
        self._give_up("the bodies that wait to be checked have reached max_pending_bytes")

    def _observe(self, data: bytes, last: bool) -> Step:
        """The body may be evicted whenever it waits or holds more, so each step asks whether to go on."""
        if self._observing and self._coding is not None:
            try:
                data = yield partial(self._coding.decode, data, last)
            except CorruptBody:
                self._give_up("it does not match its content encoding")
            except BodyTooLarge:
                self._give_up("it is too large")
        if self._observing and not self._in_chunks:
            self._keep(data)
        if self._observing and (last or (self._in_chunks and data)):
            arguments = (data, last) if self._in_chunks else (bytes(self._copy),)
            if last:
                self._stop()
            yield from self._run_hooks(*arguments)

    def _keep(self, data: bytes) -> None:
        self._copy += data
        if len(self._copy) > self._exchange.max_body_bytes:
            self._give_up("it is too large")
        else:
            self._exchange.hold(self, len(data), observed=True)

    def _give_up(self, why: str) -> None:
        if self._observing:
            self._stop()
            self._exchange.note_unobserved(self._side, why)

    def _stop(self) -> None:
        self._observing, self._copy = False, bytearray()
        self._exchange.release(self)
