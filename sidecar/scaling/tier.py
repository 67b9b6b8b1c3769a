"""The client for an upstream tier: finds its replicas, and keeps a channel to each."""

import asyncio
import ipaddress
import logging
import socket
import ssl
from collections.abc import Callable, Collection
from typing import Any

import grpc

from sidecar.errors import UserError
from sidecar.transport.address import Address, TcpAddress, UnixAddress, parse_address
from sidecar.transport.tls import POLL_SECONDS, Certificates, Tls

log = logging.getLogger(__name__)

# This period and the times in the options below were chosen by hand.
_RESOLVE_EVERY_SECONDS = 10.0
_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # Keepalive pings break the connection to a frozen replica within five seconds.
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 3000),
    ("grpc.http2.ping_timeout_ms", 3000),
    ("grpc.http2.max_pings_without_data", 0),
)


class TierError(Exception):
    """The tier gave no reply."""


def parse_upstream(text: str) -> list[Address]:
    """Reads one name, or several sockets or IP addresses separated by commas."""
    addresses = [parse_address(each.strip().removeprefix("dns:///")) for each in text.split(",")]
    kinds = set(map(_kind, addresses))
    if len(addresses) > 1 and (len(kinds) > 1 or "name" in kinds):
        raise UserError(f"upstream: {text!r} must be one name, or only sockets, or only IP addresses")
    return addresses


def _kind(address: Address) -> str:
    if isinstance(address, UnixAddress):
        return "unix"
    try:
        return f"ipv{ipaddress.ip_address(address.host).version}"
    except ValueError:
        return "name"


def _target(address: Address) -> str:
    return address.target if isinstance(address, UnixAddress) else f"{_kind(address)}:{address}"


class _Connection:
    def __init__(self, channel: grpc.aio.Channel, method: str) -> None:
        self.channel = channel
        self.call: Any = channel.unary_unary(method)
        self.is_ready()

    def is_ready(self) -> bool:
        """Asking also makes an idle channel connect."""
        return self.channel.get_state(try_to_connect=True) is grpc.ChannelConnectivity.READY


class Tier:
    """A replica is known by its gRPC target. Each of `watchers` is told the members after a look-up."""

    def __init__(self, addresses: str, tls: Tls | None, method: str, longest_call: float) -> None:
        first, *_ = listed = parse_upstream(addresses)
        self.watchers: list[Callable[[Collection[str]], None]] = []
        self._certificates = Certificates(tls, ssl.PROTOCOL_TLS_CLIENT) if tls else None
        self._pem = self._certificates.pem if self._certificates else None
        self._credentials = self._pem.channel_credentials() if self._pem else None
        self._method, self._longest_call = method, longest_call
        self._options: list[tuple[str, Any]] = list(_OPTIONS)
        if isinstance(first, TcpAddress):
            # Every replica's certificate must hold the tier's name, or the first address of a list.
            self._options.append(("grpc.default_authority", str(first)))
        self._connections: dict[str, _Connection] = {}
        self._renewals: dict[str, _Connection] = {}  # with renewed certificates, and not yet ready
        self._tasks: set[asyncio.Task[None]] = set()
        self._looked_up = asyncio.Event()
        if isinstance(first, TcpAddress) and _kind(first) == "name":
            self._keep(asyncio.create_task(self._follow_name(first)))
        else:
            self._set_members(listed)
            self._looked_up.set()
        if self._certificates:
            self._keep(asyncio.create_task(self._follow_certificates(self._certificates)))

    async def reachable(self, timeout: float) -> list[str]:
        """The replicas that are connected. If none is, all are listed, so that a call waits for the attempt
        to connect or learns why it failed. Raises TierError.
        """
        if not self._looked_up.is_set():
            try:
                await asyncio.wait_for(self._looked_up.wait(), timeout)
            except asyncio.TimeoutError:
                raise TierError("its name is still being looked up") from None
        if not self._connections:
            raise TierError("its name has no address")
        return [name for name, each in self._connections.items() if each.is_ready()] or [*self._connections]

    async def ask(self, replica: str, request: bytes, timeout: float) -> bytes:
        """Cancelling this cancels the call upstream. Raises TierError."""
        try:
            reply: bytes = await self._connections[replica].call(request, timeout=timeout)
        except grpc.aio.AioRpcError as error:
            raise TierError(f"{replica}: {error.code().name}: {error.details()}") from None
        return reply

    def _connect(self, target: str) -> _Connection:
        if self._credentials is None:
            channel = grpc.aio.insecure_channel(target, self._options)
        else:
            channel = grpc.aio.secure_channel(target, self._credentials, self._options)
        return _Connection(channel, self._method)

    def _keep(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _retire(self, connection: _Connection) -> None:
        """The channel stays open until its calls have ended."""

        async def close() -> None:
            await asyncio.sleep(self._longest_call)
            await connection.channel.close(None)

        self._keep(asyncio.create_task(close()))

    def _set_members(self, addresses: list[Address]) -> None:
        targets = dict.fromkeys(map(_target, addresses))
        for connections in (self._connections, self._renewals):
            for target in connections.keys() - targets.keys():
                self._retire(connections.pop(target))
        for target in targets:
            if target not in self._connections:
                self._connections[target] = self._connect(target)
        for watcher in self.watchers:
            watcher(targets)

    async def _follow_name(self, name: TcpAddress) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                found = await loop.getaddrinfo(name.host, name.port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError) as error:
                # The replicas that we know may well outlast a fault of the name server.
                log.warning("cannot look up the upstream tier %s: %s", name, error)
            else:
                self._set_members([TcpAddress(str(address[0]), name.port) for *_, address in found])
            self._looked_up.set()
            due = loop.time() + _RESOLVE_EVERY_SECONDS
            await asyncio.sleep(POLL_SECONDS)
            # With no replica left, their successors are wanted at once.
            while loop.time() < due and any(each.is_ready() for each in self._connections.values()):
                await asyncio.sleep(POLL_SECONDS)

    async def _follow_certificates(self, certificates: Certificates) -> None:
        """A replica's old channel serves until the one with the renewed certificates is ready."""
        loop, warn_at = asyncio.get_running_loop(), None
        while True:
            await asyncio.sleep(POLL_SECONDS)
            if certificates.pem is not self._pem:
                self._pem = certificates.pem
                self._credentials = self._pem.channel_credentials()
                for superseded in self._renewals.values():
                    self._retire(superseded)
                self._renewals = {target: self._connect(target) for target in self._connections}
                warn_at = loop.time() + _RESOLVE_EVERY_SECONDS / 2
            for target in [target for target, each in self._renewals.items() if each.is_ready()]:
                self._retire(self._connections[target])
                self._connections[target] = self._renewals.pop(target)
            if warn_at is not None and loop.time() >= warn_at:
                warn_at = None
                # An address that was never reached, such as the IPv6 one of a name, is no cause to warn.
                if any(self._connections[target].is_ready() for target in self._renewals):
                    log.warning("keeping the old certificates until the renewed ones reach the tier")
