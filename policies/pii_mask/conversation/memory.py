"""What the processes of one machine share: a key, and notes that hold keyed hashes and never a value."""

import hmac
import logging
import os
import secrets
import stat
import struct
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path

from sidecar.policy.lazy import lazy

_KEY_BYTES = 32
# A note is the hash of its subject, its time, a count and a digest.
_NOTE = struct.Struct("<12sII12s")
# This makes a sparse file of 32 MiB, in which one of 10,000 notes has been overwritten once in 100 times.
_SLOTS = 1 << 20
# An agent's session may last over a weekend. Chosen by hand.
_LIFE_SECONDS = 7 * 24 * 3600


class Memory:
    """Nothing is read or made before it is needed, since most routes never need it."""

    def __init__(self, secret: str) -> None:
        self._secret = secret

    def digest(self, *parts: str) -> bytes:
        return hmac.digest(self._key, ascii(parts).encode(), "sha256")

    @lazy
    def listed(self) -> "Notes":
        return Notes(self, "listed")

    @lazy
    def sent(self) -> "Notes":
        return Notes(self, "sent")

    @lazy
    def signatures(self) -> "Notes":
        return Notes(self, "signatures")

    @lazy
    def _key(self) -> bytes:
        if self._secret:
            return self._secret.encode()
        try:
            path = _folder() / "key"
            if not path.exists():
                _create(path, secrets.token_bytes(_KEY_BYTES))
            return path.read_bytes()
        except OSError as error:
            _warn(error)
            return _KEY_OF_PROCESS


class Notes:
    """A cache of fixed size, in which a note overwrites whichever had its slot. So it needs no lock."""

    def __init__(self, memory: Memory, name: str) -> None:
        self._memory = memory
        # The file is not mapped, since a full disk would then end the process.
        try:
            self._file = os.open(_folder() / f"{name}.1", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            _warn(error)
            self._file = os.memfd_create(name)
        weakref.finalize(self, os.close, self._file)

    def put(self, *subject: str, count: int = 0, digest: bytes = b"") -> None:
        name, offset = self._place(subject)
        with suppress(OSError):  # A note that cannot be written is like one that was overwritten.
            os.pwrite(self._file, _NOTE.pack(name, int(time.time()), count, digest), offset)

    def get(self, *subject: str) -> tuple[int, bytes] | None:
        """Return the note's count and the start of its digest."""
        name, offset = self._place(subject)
        note = os.pread(self._file, _NOTE.size, offset).ljust(_NOTE.size, b"\0")
        found, written, count, digest = _NOTE.unpack(note)
        return (count, digest) if found == name and time.time() - written < _LIFE_SECONDS else None

    def _place(self, subject: tuple[str, ...]) -> tuple[bytes, int]:
        digest = self._memory.digest("note", *subject)
        return digest[:12], int.from_bytes(digest[12:16], "little") % _SLOTS * _NOTE.size


_KEY_OF_PROCESS = secrets.token_bytes(_KEY_BYTES)


def _folder() -> Path:
    path = Path(tempfile.gettempdir(), f"pii-mask-{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    found = path.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{path} is open to other users")
    return path


def _create(path: Path, content: bytes) -> None:
    """Of several processes that start together, one wins, and none reads half a file."""
    with tempfile.NamedTemporaryFile(dir=path.parent, buffering=0) as draft:
        draft.write(content)
        try:
            os.link(draft.name, path)
        except FileExistsError:
            return


def _warn(error: OSError) -> None:
    logging.getLogger(__name__).warning("pii-mask shares nothing with other processes: %s", error)
