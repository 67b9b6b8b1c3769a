"""Accepts connections for the h2 transport, and drains them when it stops."""

import asyncio
import socket
import ssl
from functools import partial

from sidecar.transport.address import TcpAddress
from sidecar.transport.backlog import Backlog
from sidecar.transport.h2.connection import Connection, Shared
from sidecar.transport.interface import Methods
from sidecar.transport.listener import Listener
from sidecar.transport.tls import Certificates

# This many connections may wait to be accepted. asyncio's default of 100 is few for a burst of clients.
_BACKLOG = 1024


class H2Transport:
    def __init__(self, listener: Listener, methods: Methods, backlog: Backlog) -> None:
        self._listener = listener
        self._certificates: Certificates | None = None
        self._shared = Shared({path.encode(): method for path, method in methods.items()}, backlog)

    async def start(self) -> None:
        loop, tls = asyncio.get_running_loop(), self._listener.tls
        accept = partial(Connection, self._shared)
        with self._listener.claimed() as address:
            if isinstance(address, TcpAddress):
                self._certificates = Certificates(tls, ssl.PROTOCOL_TLS_SERVER) if tls else None
                context = self._certificates.server_context() if self._certificates else None
                self._server = await loop.create_server(
                    accept, address.host, address.port, ssl=context, backlog=_BACKLOG
                )
                return
            bound = socket.socket(socket.AF_UNIX)
            bound.bind(address.path)
            bound.listen(_BACKLOG)
        self._server = await loop.create_unix_server(accept, sock=bound, backlog=_BACKLOG)

    async def stop(self, grace: float) -> None:
        self._listener.release()
        if self._certificates is not None:
            self._certificates.stop()
        self._server.close()
        connections, loop = self._shared.connections, asyncio.get_running_loop()
        for connection in list(connections):
            connection.go_away()
        until = loop.time() + grace
        while connections and loop.time() < until:
            await asyncio.sleep(0.002)
        for connection in list(connections):
            connection.abort()
