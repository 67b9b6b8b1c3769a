"""The helper process of `isolation.py`, and the messages between the two."""

import importlib
import os
import pickle
import select
import socket
import struct
import sys
import types
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

_LENGTH = struct.Struct("Q")
# An idle helper ends after this long, which gives its memory back. Starting one takes about 0.1 s.
_IDLE_SECONDS = 60
# A helper keeps this many routes' jobs ready. It was chosen by hand.
_MOST_JOBS = 64


def send(peer: socket.socket, message: object) -> None:
    data = pickle.dumps(message)
    peer.sendall(_LENGTH.pack(len(data)) + data)


def receive(peer: socket.socket) -> Any:
    (length,) = _LENGTH.unpack(_read(peer, _LENGTH.size))
    return pickle.loads(_read(peer, length))


def _read(peer: socket.socket, length: int) -> bytes:
    data = b""
    while len(data) < length:
        # One call for all of it, since each has to win the GIL back. Only a signal cuts it short.
        if not (more := peer.recv(length - len(data), socket.MSG_WAITALL)):
            raise EOFError
        data += more
    return data


@lru_cache(_MOST_JOBS)
def _make(folder: str, module: str, name: str, recipe: bytes) -> Callable[[bytes], object]:
    # This makes the policy's folder a package, whatever the name under which the parent imported it.
    package = f"isolated_{zlib.crc32(os.fsencode(folder))}"
    sys.modules.setdefault(package, types.ModuleType(package)).__path__ = [folder]
    make = getattr(importlib.import_module(f"{package}.{module}"), name)
    work: Callable[[bytes], object] = make(*pickle.loads(recipe))
    return work


def serve() -> None:
    """Takes a job, says that it is ready, and answers one body; and so on until the parent has gone."""
    with socket.socket(fileno=0) as parent, suppress(EOFError, ConnectionError):
        while select.select([parent], [], [], _IDLE_SECONDS)[0]:
            work = _make(*receive(parent))
            send(parent, None)
            send(parent, work(receive(parent)))


if __name__ == "__main__":
    serve()
