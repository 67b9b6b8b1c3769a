"""Sets a large body's media aside in a file, so that policies which read only text get the rest of it whole.

Each piece of media gives way to a short stand-in, which names its place in the file. The body keeps its
syntax, and the media is put back into whatever the policies make of it. Only content makes something media:

    in JSON and events   a string of base64 whose start decodes to binary data, and a long list of fractions
    in a multipart form  the binary stretches of a file that starts as binary data
    in any other body    the same, as if it were one such file

One thread at a time may use a `Media`.
"""

import base64
import os
import re
import secrets
import tempfile
import weakref
from collections.abc import Generator, Iterator
from email.message import Message

from sidecar.policy.host import STAND_IN_MARK
from sidecar.policy.llm.charsets import charset_of
from sidecar.policy.llm.formats import read_request
from sidecar.policy.llm.sniffing import is_binary

# A smaller body or event goes to the policies as it is. This is below a guard's default max_characters.
LARGE_BYTES = 512 << 10
# The most that all bodies together may have in files. It is twice the largest file that Gemini takes.
MOST_FILE_BYTES = 4 << 30
# The file is read this much at a time.
_READ_BYTES = 512 << 10
# A file is judged in windows of this size, of which `is_binary` reads all. Its first two always stay.
_WINDOW = 1440
# A shorter run is not worth a stand-in. The smallest embeddings in use, of 256 numbers, are longer.
_SHORTEST_RUN = 1024
# This much of a run of base64 stays, so that policies too can tell that it is media.
_HEAD = 400

_BASE64 = rb"[A-Za-z0-9+/_-]"
_NUMBER = rb"-?\d{1,3}(?:\.\d{1,24})?(?:[eE][-+]?\d{1,3})?,\s{0,32}"
_RUN = re.compile(
    rb'(?:(?<!\\)"|;base64,)(%b{%d,})|(?<=[\[,\s])((?:%b){64,4096})' % (_BASE64, _SHORTEST_RUN, _NUMBER)
)
_MORE_BASE64 = re.compile(_BASE64 + b"*")
_OPEN_RUN = re.compile(rb'(?:\\?"|;base64,)%b*\Z|;[base64]{0,6}\Z' % _BASE64)
_STARTS_AS_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?(?:\{\s*"|\[|data:|event:|id:|:)')
_SEPARATOR = re.compile(rb"[\s,;@]")
_FILE_HEAD = re.compile(rb"[ \t]*\r\n(?:[^\r\n]+\r\n)*?(?i:content-disposition:[^\r\n]*filename)")
# A stand-in is all digits, to be valid in base64 and in a number: the mark, a secret, an offset and a size.
# In a list of numbers it follows `0.8`, and has a comma after it.
_SECRET_DIGITS, _OFFSET_DIGITS, _SIZE_DIGITS = 20, 12, 12
_STAND_IN_BYTES = len(STAND_IN_MARK) + _SECRET_DIGITS + _OFFSET_DIGITS + _SIZE_DIGITS


def starts_as_media(start: bytes, content_type: str) -> bool:
    """Stray control bytes do not make JSON media, since a lenient parser reads it all the same.

    A type can only speak against media: text in UTF-16 may look binary.
    """
    if (charset_of(content_type) or "").startswith("utf_"):
        return False
    return is_binary(start) and not start[:_WINDOW].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"["))


def starts_as_json(start: bytes) -> bool:
    """Events count, since their data is JSON."""
    return _STARTS_AS_JSON.match(start) is not None


class Media:
    """The media of one body, which begins with `start`. Its methods raise OSError if the file fails."""

    def __init__(self, start: bytes, content_type: str = "") -> None:
        self.size = 0  # of the file
        self._file: int | None = None
        self._content_type = content_type
        self._secret = b"%b%0*d" % (
            STAND_IN_MARK.encode(),
            _SECRET_DIGITS,
            secrets.randbelow(10**_SECRET_DIGITS),
        )
        place = rb"(\d{%d})(\d{%d})" % (_OFFSET_DIGITS, _SIZE_DIGITS)
        self._stand_in = re.compile(rb"0\.8%b%b,|(?<!0\.8)%b%b" % (self._secret, place, self._secret, place))
        self._uncut = self._unrestored = b""
        self._in_base64 = False
        header = Message()
        header["content-type"] = content_type
        boundary = header.get_boundary() if header.get_content_maintype() == "multipart" else None
        self._delimiter = b"--" + boundary.encode(errors="replace") if boundary else None
        self.is_json = starts_as_json(start)
        if self._delimiter and self._delimiter not in start[:LARGE_BYTES]:
            self._delimiter = None
        # These describe the part that is being read. A body that is no form is a single part.
        self._in_file = not self._delimiter and starts_as_media(start, content_type)
        self._at_head, self._to_keep = False, 2 * _WINDOW

    def cut(self, data: bytes, last: bool) -> bytes:
        """Returns the next bytes of the body with their media set aside. A few may wait for the next call."""
        data, self._uncut = self._uncut + data, b""
        return b"".join(self._cut_json(data, last) if self.is_json else self._cut_files(data, last))

    def join_midway(self, data: bytes) -> None:
        """For a stream whose earlier bytes were not cut, so that `data` may start inside a run of base64."""
        self._in_base64 = _MORE_BASE64.fullmatch(data[:_SHORTEST_RUN]) is not None

    def _cut_json(self, data: bytes, last: bool) -> Iterator[bytes]:
        at, runs_to = 0, -1
        if self._in_base64 and (more := _MORE_BASE64.match(data)):
            at, runs_to = more.end() - more.end() % 4, more.end()
            yield self._set_aside(data[:at])
        for run in _RUN.finditer(data, at):
            if run[2]:
                yield data[at : run.start()] + b"0.8%b," % self._set_aside(run[2])
                at = run.end()
            elif is_binary(base64.urlsafe_b64decode(run[1][:_HEAD])):
                # Whole groups of four go, so that what stays is still base64.
                start, end = run.start(1) + _HEAD, run.end() - len(run[1]) % 4
                yield data[at:start] + self._set_aside(data[start:end])
                at, runs_to = end, run.end()
        self._in_base64 = runs_to == len(data)
        end = len(data)
        if self._in_base64 and not last:
            end = at
        elif not last and (opened := _OPEN_RUN.search(data, max(at, end - _SHORTEST_RUN - len(";base64,")))):
            end = opened.start()
        self._uncut = data[end:]
        yield data[at:end]

    def _cut_files(self, data: bytes, last: bool) -> Iterator[bytes]:
        at, delimiter = 0, self._delimiter
        while True:
            found = data.find(delimiter, at) if delimiter else -1
            is_open = found < 0 and not last
            end = len(data) if found < 0 else found
            if self._at_head:
                if is_open and end - at < 4 * _WINDOW:
                    break
                head, blank, content = data[at : min(end, at + 4 * _WINDOW)].partition(b"\r\n\r\n")
                self._in_file = bool(_FILE_HEAD.match(head)) and starts_as_media(
                    content, head.decode("latin-1")
                )
                self._at_head, self._to_keep = False, len(head + blank) + 2 * _WINDOW
            if is_open:  # The last bytes may be the start of a delimiter.
                end = max(at, end - len(delimiter or b""))
            at = yield from self._cut_part(data, at, end, is_open)
            if found < 0 or not delimiter:
                break
            yield delimiter
            at, self._at_head = found + len(delimiter), True
        self._uncut = data[at:]

    def _cut_part(self, data: bytes, at: int, end: int, is_open: bool) -> Generator[bytes, None, int]:
        """Returns how far it got. A part's last window stays, since it has the delimiter's line break."""
        kept = min(self._to_keep, end - at) if self._in_file else end - at
        yield data[at : at + kept]
        self._to_keep -= kept
        start = at = at + kept
        while end - at >= 2 * _WINDOW:
            window = data[at : at + _WINDOW]
            if not is_binary(window) and _SEPARATOR.search(window):
                yield self._set_aside(data[start:at]) + window
                start = at + _WINDOW
            at += _WINDOW
        yield self._set_aside(data[start:at])
        if is_open:
            return at
        yield data[at:end]
        return end

    def _set_aside(self, media: bytes) -> bytes:
        if not media:
            return b""
        if self._file is None:
            self._file, path = tempfile.mkstemp()
            weakref.finalize(self, os.close, self._file)
            os.unlink(path)
        if os.pwrite(self._file, media, self.size) < len(media):
            raise OSError("the temporary folder is full")
        self.size += len(media)
        return b"%b%0*d%0*d" % (
            self._secret,
            _OFFSET_DIGITS,
            self.size - len(media),
            _SIZE_DIGITS,
            len(media),
        )

    def with_text_put_back(self, body: bytes, path: str, most: int) -> bytes | None:
        """A client can make text look like media, so a request keeps only the stand-ins in media's places.

        Returns None if the body would then have more than `most` bytes.
        """
        if not (self.is_json and self.size):
            return body
        read = read_request(body, path, self._content_type)
        texts = " ".join(read.source[each.start : each.end] for each in read.pieces if each.form != "number")
        in_text = {each[0] for each in self._stand_in.finditer(texts.encode(errors="replace"))}
        if len(body) + sum(int(each.rstrip(b",")[-_SIZE_DIGITS:]) for each in in_text) > most:
            return None
        return self._stand_in.sub(lambda it: b"".join(self._read(it)) if it[0] in in_text else it[0], body)

    def count_in(self, body: bytes) -> int:
        return sum(1 for _ in self._stand_in.finditer(body))

    def restore(self, data: bytes, last: bool) -> Iterator[bytes]:
        """Yields these bytes with their media, in parts of a bounded size."""
        data, at = self._unrestored + data, 0
        ready = bytearray()
        for stand_in in self._stand_in.finditer(data):
            ready += data[at : stand_in.start()]
            at = stand_in.end()
            for part in self._read(stand_in):
                ready += part
                if len(ready) >= _READ_BYTES:
                    yield bytes(ready)
                    ready.clear()
        # A policy may have cut its output inside a stand-in.
        digits = 0 if last else len(data) - len(data.rstrip(b".0123456789"))
        end = max(at, len(data) - min(digits, _STAND_IN_BYTES + len("0.8")))
        self._unrestored = data[end:]
        yield bytes(ready) + data[at:end]

    def _read(self, stand_in: re.Match[bytes]) -> Iterator[bytes]:
        assert self._file is not None
        offset, size = (int(each) for each in stand_in.groups() if each)
        end = min(offset + size, self.size)
        for at in range(offset, end, _READ_BYTES):
            yield os.pread(self._file, min(_READ_BYTES, end - at), at)
