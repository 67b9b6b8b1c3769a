"""Where and how to listen, and the checks that every transport makes before it does."""

import contextlib
import errno
import ipaddress
import logging
import os
import socket
import ssl
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sidecar.errors import UserError
from sidecar.transport.address import Address, TcpAddress, UnixAddress
from sidecar.transport.forks import keep_from_children
from sidecar.transport.tls import Certificates, Tls

log = logging.getLogger(__name__)

# Linux's `sun_path` holds 108 bytes, and the last is a NUL.
_MAX_PATH_BYTES = 107


@dataclass
class Listener:
    address: Address
    socket_mode: int = 0o660
    tls: Tls | None = None
    certificates: Certificates | None = field(default=None, init=False)  # from `claimed` until `release`
    _socket_file: tuple[str, os.stat_result] | None = field(default=None, init=False)

    @contextlib.contextmanager
    def claimed(self) -> Iterator[Address]:
        """Bind inside this, to the address that it gives. Raises UserError if we cannot listen."""
        try:
            if isinstance(self.address, TcpAddress):
                self._check_tcp(self.address)
                keep_from_children(self.address)
                self.certificates = Certificates(self.tls, ssl.PROTOCOL_TLS_SERVER) if self.tls else None
                yield self.address
                return
            if self.tls is not None:
                raise UserError("TLS is for TCP; a Unix socket is guarded by socket_mode")
            _clear_path(self.address)
            with _private_name(self.address.path) as private:
                keep_from_children(UnixAddress(private))
                # The mode is set through the umask, so that the socket never exists with a wider mode.
                usual = os.umask(0o777 & ~self.socket_mode)
                try:
                    yield UnixAddress(private)
                finally:
                    os.umask(usual)
                self._socket_file = (str(Path(self.address.path).absolute()), os.lstat(private))
                _publish(private, self.address.path)
        except OSError as error:
            raise UserError(f"cannot listen on {self.address}: {error.strerror}") from None

    def release(self) -> None:
        """Removes the socket's file, unless a successor has put its own there.

        Call this while the socket is open. Until it closes, no other file can get its inode number.
        """
        if self.certificates is not None:
            self.certificates.stop()
        if self._socket_file is not None:
            (path, ours), self._socket_file = self._socket_file, None
            with contextlib.suppress(OSError):
                if os.path.samestat(os.lstat(path), ours):
                    os.unlink(path)

    def _check_tcp(self, address: TcpAddress) -> None:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        with socket.socket(found[0][0]) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(found[0][4])
        if self.tls is None and not all(ipaddress.ip_address(each[4][0]).is_loopback for each in found):
            log.warning("%s is plain TCP beyond loopback: anyone who reaches it can run policies", address)


@contextlib.contextmanager
def _private_name(path: str) -> Iterator[str]:
    """A name beside `path` to bind to, which is gone afterwards.

    When gRPC or an event loop closes a socket, it unlinks the name that was bound, whoever has it by then.
    """
    suffix = "." + os.urandom(4).hex()
    private = path + suffix
    with contextlib.ExitStack() as cleanup:
        if len(os.fsencode(private)) > _MAX_PATH_BYTES:
            folder = os.open(os.path.dirname(path) or ".", os.O_PATH)
            cleanup.callback(os.close, folder)
            private = f"/proc/self/fd/{folder}/{suffix}"
        cleanup.callback(Path(private).unlink, missing_ok=True)
        yield private


def _publish(private: str, path: str) -> None:
    try:
        os.link(private, path)  # Unlike a rename, this cannot replace a server that started just before us.
    except FileExistsError:
        raise OSError(0, "another server is listening there") from None
    except OSError:  # Some file systems have no hard links.
        os.rename(private, path)


def _clear_path(address: UnixAddress) -> None:
    """Removes a stale socket, and refuses anything else that is in the way."""
    path = address.path
    if (length := len(os.fsencode(path))) > _MAX_PATH_BYTES:
        raise OSError(0, f"the path has {length} bytes, and a socket's may have {_MAX_PATH_BYTES}")
    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise OSError(0, f"the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise OSError(0, f"the folder {folder} is not writable")
    if os.path.islink(path) and not os.path.exists(path):
        os.unlink(path)  # A `proxy` that was killed has left its link.
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise OSError(0, "it exists and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        outcome = probe.connect_ex(path)
    if outcome in (0, errno.EAGAIN):
        raise OSError(0, "another server is listening there")
    if outcome != errno.ECONNREFUSED:
        raise OSError(outcome, os.strerror(outcome))
    os.unlink(path)
