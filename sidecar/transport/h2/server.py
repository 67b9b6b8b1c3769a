"""Accepts connections for the h2 transport, and drains them when it stops."""

import asyncio
import socket
from functools import partial

from sidecar.transport.address import TcpAddress
from sidecar.transport.backlog import Backlog
from sidecar.transport.h2.connection import Connection, Shared
from sidecar.transport.interface import Methods
from sidecar.transport.listener import Listener

# This many connections may wait to be accepted. asyncio's default of 100 is few for a burst of clients.
_BACKLOG = 1024


class H2Transport:
    def __init__(self, listener: Listener, methods: Methods, backlog: Backlog) -> None:
        self._listener = listener
        self._shared = Shared({path.encode(): method for path, method in methods.items()}, backlog)

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        accept = partial(Connection, self._shared)
        with self._listener.claimed() as address:
            if isinstance(address, TcpAddress):
                certificates = self._listener.certificates
                context = certificates.server_context() if certificates else None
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
        self._server.close()
        connections, loop = self._shared.connections, asyncio.get_running_loop()
        for connection in list(connections):
            connection.go_away()
        until = loop.time() + grace
        while connections and loop.time() < until:
            await asyncio.sleep(0.002)
        for connection in list(connections):
            connection.abort()
