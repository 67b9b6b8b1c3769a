"""The tier's replicas behind one name. The name server is a stand-in, and the replicas are real servers."""

import asyncio
import socket

import grpc
import pytest

from sidecar.scaling import tier as tier_module
from sidecar.scaling.tier import Tier, TierError
from tests.support.server import free_port


async def replica(host, port):
    async def who(request, context):
        return host.encode()

    handler = grpc.method_handlers_generic_handler("t", {"Who": grpc.unary_unary_rpc_method_handler(who)})
    server = grpc.aio.server(handlers=[handler])
    server.add_insecure_port(f"{host}:{port}")
    await server.start()
    return server


def test_replicas_behind_a_name_join_die_and_leave(monkeypatch):
    monkeypatch.setattr(tier_module, "POLL_SECONDS", 0.01)
    monkeypatch.setattr(tier_module, "_RESOLVE_EVERY_SECONDS", 0.01)
    a, b, c = "127.0.0.1", "127.0.0.2", "127.0.0.3"
    port, records, members, lookups = free_port(), [], [], []

    async def look_up(host, port, type):
        lookups.append(host)
        if not records:
            raise socket.gaierror("no such name")
        return [(socket.AF_INET, type, 0, "", (each, port)) for each in records]

    async def reaches(tier, *hosts):
        while await tier.reachable(30) != [f"ipv4:{host}:{port}" for host in hosts]:
            await asyncio.sleep(0.01)
        for host in hosts:
            assert await tier.ask(f"ipv4:{host}:{port}", b"", 30) == host.encode()

    async def main():
        asyncio.get_running_loop().getaddrinfo = look_up
        servers = {host: await replica(host, port) for host in (a, b, c)}
        tier = Tier(f"tier.test:{port}", None, "/t/Who", 0)
        tier.watchers.append(members.append)
        with pytest.raises(TierError, match="no address"):
            await tier.reachable(30)
        records[:] = a, b
        while not members:
            await asyncio.sleep(0.01)
        await reaches(tier, a, b)
        records[:] = b, c
        await reaches(tier, b, c)
        assert list(members[-1]) == [f"ipv4:{host}:{port}" for host in (b, c)]
        await servers[b].stop(None)
        await reaches(tier, c)
        records.clear()
        lookups.clear()
        while not lookups:
            await asyncio.sleep(0.01)
        await reaches(tier, c)
        for server in servers.values():
            await server.stop(None)

    asyncio.run(main())
