"""Decodes a compressed body for policies, and encodes what they leave of it.

A whole body is a stream of one chunk. Each codec is fed a little at a time, so that a small body which
unfolds without end is stopped near the limit and not after it has filled the memory.
"""

import zlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol

# The output of one step of decoding. It bounds how far past the limit a body can get.
_STEP_BYTES = 256 << 10
# zstd has no limit on a step's output, but expands a byte 32,768-fold at most, so this gives at most 8 MiB.
_ZSTD_INPUT_BYTES = 256
# The window that RFC 9659 allows for zstd in HTTP.
_ZSTD_WINDOW_BYTES = 8 << 20
# Each layer multiplies the work, and no real client sends more than two.
_MAX_LAYERS = 2
# Quick settings, since the body is encoded while a client waits.
_ZLIB_LEVEL = 3
_BROTLI_QUALITY = 3
_GZIP_BITS, _ZLIB_BITS, _RAW_BITS = 31, 15, -15


class UnknownCoding(Exception):
    """Its message names the coding and, if a package would help, that package."""


class CorruptBody(Exception):
    pass


class BodyTooLarge(Exception):
    pass


class _Layer(Protocol):
    complete: bool  # the data so far ends where a whole stream may end

    def decode(self, data: bytes) -> Iterator[bytes]: ...

    def encode(self, data: bytes, last: bool) -> bytes: ...


class _Zlib:
    def __init__(self, bits: int) -> None:
        self.complete = False
        self._bits = bits
        self._head = b""
        self._decoder: Any = None
        self._encoder: Any = None

    def decode(self, data: bytes) -> Iterator[bytes]:
        data, self._head = self._head + data, b""
        while data:
            if self._decoder is None or self._decoder.eof:
                # A gzip body may be several members in a row, and a backend would read them all.
                if len(data) < 2:
                    self._head, self.complete = data, False
                    return
                self._decoder = zlib.decompressobj(self._bits_for(data))
            piece = self._decoder.decompress(data, _STEP_BYTES)
            yield piece
            while len(piece) == _STEP_BYTES and not self._decoder.eof:
                piece = self._decoder.decompress(self._decoder.unconsumed_tail, _STEP_BYTES)
                yield piece
            data, self.complete = self._decoder.unused_data, self._decoder.eof

    def _bits_for(self, head: bytes) -> int:
        """Some senders of `deflate` leave out the zlib header that the standard asks for."""
        has_header = head[0] & 0x0F == 8 and (head[0] << 8 | head[1]) % 31 == 0
        return self._bits if self._bits == _GZIP_BITS or has_header else _RAW_BITS

    def encode(self, data: bytes, last: bool) -> bytes:
        self._encoder = self._encoder or zlib.compressobj(_ZLIB_LEVEL, wbits=self._bits)
        return bytes(
            self._encoder.compress(data) + self._encoder.flush(zlib.Z_FINISH if last else zlib.Z_SYNC_FLUSH)
        )


class _Brotli:
    def __init__(self) -> None:
        import brotli

        self.complete = False
        self._decoder, self._encoder = brotli.Decompressor(), brotli.Compressor(quality=_BROTLI_QUALITY)

    def decode(self, data: bytes) -> Iterator[bytes]:
        yield self._decoder.process(data, output_buffer_limit=_STEP_BYTES)
        while not self._decoder.is_finished() and (
            piece := self._decoder.process(b"", output_buffer_limit=_STEP_BYTES)
        ):
            yield piece
        self.complete = self._decoder.is_finished()

    def encode(self, data: bytes, last: bool) -> bytes:
        return bytes(
            self._encoder.process(data) + (self._encoder.finish() if last else self._encoder.flush())
        )


class _Zstd:
    def __init__(self) -> None:
        import zstandard

        self.complete = False
        self._new_decoder = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW_BYTES).decompressobj
        self._decoder = self._new_decoder()
        self._encoder = zstandard.ZstdCompressor().compressobj()
        self._flush_block = zstandard.COMPRESSOBJ_FLUSH_BLOCK

    def decode(self, data: bytes) -> Iterator[bytes]:
        for at in range(0, len(data), _ZSTD_INPUT_BYTES):
            rest = data[at : at + _ZSTD_INPUT_BYTES]
            while rest:
                yield self._decoder.decompress(rest)
                self.complete = self._decoder.eof
                rest = self._decoder.unused_data if self.complete else b""
                if self.complete:
                    self._decoder = self._new_decoder()

    def encode(self, data: bytes, last: bool) -> bytes:
        return self._encoder.compress(data) + (
            self._encoder.flush() if last else self._encoder.flush(self._flush_block)
        )


_LAYERS: dict[str, Callable[[], _Layer]] = {
    "gzip": lambda: _Zlib(_GZIP_BITS),
    "x-gzip": lambda: _Zlib(_GZIP_BITS),
    "deflate": lambda: _Zlib(_ZLIB_BITS),
    "br": _Brotli,
    "zstd": _Zstd,
}
# Fed in pieces of this size, a body of very many empty gzip members is not copied once for each of them.
_INPUT_BYTES = 4096


class Coding:
    """The content codings of one message. One thread at a time may use it."""

    def __init__(self, names: list[str], limit: int) -> None:
        """Raises UnknownCoding. No one chunk may decode to more than `limit` bytes."""
        if len(names) > _MAX_LAYERS or not _LAYERS.keys() >= set(names):
            raise UnknownCoding("a content-encoding other than gzip, deflate, br and zstd cannot be checked")
        try:
            self._layers = [_LAYERS[name]() for name in names]
        except ModuleNotFoundError as error:
            raise UnknownCoding(f"install {error.name}, or the extra policy-sidecar[envoy]") from None
        self._limit = limit
        self._has_data = False

    def decode(self, data: bytes, last: bool) -> bytes:
        """Raises CorruptBody and BodyTooLarge."""
        self._has_data |= bool(data)
        for layer in reversed(self._layers):
            data = self._decode_layer(layer, data)
            if last and self._has_data and not layer.complete:
                raise CorruptBody
        return data

    def _decode_layer(self, layer: _Layer, data: bytes) -> bytes:
        decoded = bytearray()
        try:
            for at in range(0, len(data), _INPUT_BYTES):
                for piece in layer.decode(data[at : at + _INPUT_BYTES]):
                    decoded += piece
                    if len(decoded) > self._limit:
                        raise BodyTooLarge
        except BodyTooLarge:
            raise
        except Exception:  # Each library has an error class of its own.
            raise CorruptBody from None
        return bytes(decoded)

    def encode(self, data: bytes, last: bool) -> bytes:
        """Whatever is returned can be decoded at once, so events flow as they come."""
        for layer in self._layers:
            data = layer.encode(data, last)
        return data
