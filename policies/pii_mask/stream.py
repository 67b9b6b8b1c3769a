"""Masks a stream chunk by chunk, holding back the tail that may be the start of a value."""

from typing import NamedTuple

from .detectors import REACH, Masker, last_break


class Tail(NamedTuple):
    """The unmasked end of a stream so far: at most REACH bytes already sent, then at most REACH held."""

    data: bytes = b""
    sent: int = 0

    def to_text(self) -> str:
        return f"{self.sent}:{self.data.hex()}" if self.data else ""

    @classmethod
    def from_text(cls, text: str) -> "Tail":
        sent, _, data = text.partition(":")
        return cls(bytes.fromhex(data), int(sent or 0))


def may_be_held_whole(chunk: bytes) -> bool:
    """Whether `advance` could have nothing to release for this chunk, whatever came before it."""
    # After a digit, a leading space is no break.
    return len(chunk) <= REACH and not last_break(b"0" + chunk)


def advance(masker: Masker, tail: Tail, chunk: bytes, is_last: bool) -> tuple[bytes, Tail]:
    """Return the bytes to send and the new tail. A chunk that has bytes always releases some."""
    data = tail.data + chunk
    settled = len(data) if is_last else last_break(data)
    cut = max(settled, len(data) - REACH, tail.sent)
    released = masker.mask(data)[tail.sent : cut]
    if chunk and not released:
        # The engine takes an empty replacement for "unchanged" and would send the chunk unmasked.
        # One undecided byte has to go, so it goes masked.
        released, cut = masker.mask_byte, cut + 1
    keep_from = max(settled, cut - REACH)
    return released, Tail(data[keep_from:], cut - keep_from)
