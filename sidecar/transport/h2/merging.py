"""Merges runs of plain DATA frames before jh2 sees them.

gRPC clients send a frame for each message, or for each 16 KiB of one, and a frame costs jh2 a third of what
a whole call costs us. Frame boundaries mean nothing in a stream's data, so jh2 checks and counts the same
bytes either way. Every other frame passes untouched, and in order.
"""

import struct

_PREFACE_BYTES = 24
# Length and type in one word, the flags, the stream.
_HEADER = struct.Struct("!IBI")
_read_header = _HEADER.unpack_from


class FrameMerger:
    def __init__(self, max_frame_bytes: int) -> None:
        self._max = max_frame_bytes
        self._to_pass = _PREFACE_BYTES  # bytes that need no look: the preface, or the rest of a frame
        self._held = b""  # the start of a frame header

    def feed(self, data: bytes) -> bytes:
        if self._held:
            data = self._held + data
        view, end = memoryview(data), len(data)
        at = self._to_pass
        out: list[bytes | memoryview] = [view[:at]]
        run_stream = run_size = run_index = 0
        while at + 9 <= end:
            word, flags, stream = _read_header(data, at)
            size = word >> 8
            if flags or word & 0xFF or not stream:
                if run_stream:
                    out[run_index], run_stream = _HEADER.pack(run_size << 8, 0, run_stream), 0
                out.append(view[at : at + 9 + size])
            elif stream == run_stream and run_size + size <= self._max:
                run_size += size
                out.append(view[at + 9 : at + 9 + size])
            else:
                if run_stream:
                    out[run_index] = _HEADER.pack(run_size << 8, 0, run_stream)
                run_stream, run_size, run_index = stream, size, len(out)
                out += (b"", view[at + 9 : at + 9 + size])
            at += 9 + size
        if run_stream:
            out[run_index] = _HEADER.pack(run_size << 8, 0, run_stream)
        self._to_pass, self._held = max(0, at - end), data[at:]
        return b"".join(out)
