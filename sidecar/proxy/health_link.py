"""Lets `policy-sidecar health` find a proxy's sidecar, whose socket is in a private folder.

`health` asks at the address in PYTHON_EXECUTOR_LISTEN, which the image sets. While the proxy serves, that
path is a symbolic link to the socket. Other users still cannot enter the folder.
"""

import contextlib
import logging
import os
from pathlib import Path

from sidecar.errors import UserError
from sidecar.proxy.children import is_listening
from sidecar.transport.address import UnixAddress, parse_address

log = logging.getLogger(__name__)


class HealthLink:
    def __init__(self, socket: UnixAddress) -> None:
        self._socket = socket.path
        self._path: Path | None = None
        # `proxy` has no other use for the variable, so a bad value must not stop it.
        with contextlib.suppress(KeyError, UserError):
            address = parse_address(os.environ["PYTHON_EXECUTOR_LISTEN"])
            if isinstance(address, UnixAddress) and address.path:
                self._path = Path(address.path)

    def make(self) -> None:
        """It replaces what a dead process has left, but nothing that is in use."""
        if (path := self._path) is None:
            return
        try:
            is_left_over = path.is_socket() or (path.is_symlink() and not path.exists())
            if is_left_over and not is_listening(UnixAddress(str(path))):
                path.unlink()
            path.symlink_to(self._socket)
        except OSError as error:
            log.warning("`health` will not find this proxy at %s: %s", path, error.strerror)

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            if self._path and os.readlink(self._path) == self._socket:
                os.unlink(self._path)
