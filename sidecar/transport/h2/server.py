"""Listens, and stops."""

import asyncio
import contextlib
import os
import socket
import ssl
from functools import partial

from sidecar.transport.address import TcpAddress, UnixAddress
from sidecar.transport.h2.connection import Connection, Shared
from sidecar.transport.listener import Listener
from sidecar.transport.seam import Methods

_BACKLOG = 1024


class H2Transport:
    def __init__(self, listener: Listener, methods: Methods) -> None:
        self._listener = listener
        self._shared = Shared({path.encode(): method for path, method in methods.items()})

    async def start(self) -> None:
        loop, address, tls = asyncio.get_running_loop(), self._listener.address, self._listener.tls
        accept = partial(Connection, self._shared)
        with self._listener.claimed():
            if isinstance(address, TcpAddress):
                context = tls.context(ssl.PROTOCOL_TLS_SERVER) if tls else None
                if context is not None:
                    context.set_alpn_protocols(["h2"])
                self._server = await loop.create_server(
                    accept, address.host, address.port, ssl=context, backlog=_BACKLOG
                )
                return
            bound = socket.socket(socket.AF_UNIX)
            bound.bind(address.path)
            bound.listen(_BACKLOG)
        self._server = await loop.create_unix_server(accept, sock=bound, backlog=_BACKLOG)

    async def stop(self, grace: float) -> None:
        if isinstance(self._listener.address, UnixAddress):
            with contextlib.suppress(OSError):
                os.unlink(self._listener.address.path)
        self._server.close()
        connections, loop = self._shared.connections, asyncio.get_running_loop()
        for connection in list(connections):
            connection.go_away()
        until = loop.time() + grace
        while connections and loop.time() < until:
            await asyncio.sleep(0.002)
        for connection in list(connections):
            connection.abort()
