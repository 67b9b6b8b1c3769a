"""One route cannot take the room for bodies, or the decoders' threads, from another."""

import asyncio
import random
import threading
from contextlib import ExitStack, closing

import pytest

from sidecar.envoy.coding_threads import CodingThreads
from sidecar.envoy.room import Room
from tests.envoy.gateway import STREAM, Gateway, route, send_chunk
from tests.support.client import PATIENCE
from tests.support.server import eventually

PART = 100_000
WHOLE = {"request_body": ""}


@pytest.fixture(scope="module")
def gateway():
    routes = [route("real", WHOLE), route("hog", WHOLE)]
    routes.append(route("tried", WHOLE, policy="other"))
    flags = ("--max-pending-bytes", 10 * PART, "--transport", "h2")
    with Gateway(routes, *flags, policies={"other": {"enforce": False}}) as running:
        yield running


@pytest.mark.parametrize(("path", "fate"), [("/hog", 503), ("/tried", 200)])
def test_a_route_that_has_filled_the_room_gives_way(gateway, path, fate):
    with ExitStack() as stack:
        stalled = []
        for count in range(1, 11):
            stalled.append(stack.enter_context(closing(gateway.begin("duplex", "POST", path, STREAM))))
            send_chunk(stalled[-1], bytes(PART))
            eventually(lambda n=count: gateway.sidecar.metric("envoy_held_bytes") == n * PART)
        with closing(gateway.begin("duplex", "POST", "/real", STREAM)) as real:
            send_chunk(real, bytes(PART // 2))
            eventually(lambda: gateway.sidecar.metric("envoy_held_bytes") == 9.5 * PART)
            send_chunk(real, b"")
            assert real.getresponse().read() == bytes(PART // 2)
        statuses = []
        for client in stalled[:9]:
            send_chunk(client, b"")
            statuses.append(client.getresponse().status)
        if fate == 200:
            send_chunk(stalled[9], b"")
        assert [*statuses, stalled[9].getresponse().status] == [200] * 9 + [fate]
    gateway.await_release()


@pytest.mark.parametrize("seed", range(5))
def test_only_a_route_over_an_equal_share_loses_a_body_and_only_once_no_copy_is_left(seed):
    chance, room, held = random.Random(seed), Room(900), {}

    class Holder:
        def __init__(self):
            self.key = (chance.random() < 0.3, chance.choice("aaabbc"))

        def evict(self):
            assert sum(held.values()) > 900
            if not self.key[0]:
                assert not any(each.key[0] for each in held)
                assert sum(size for each, size in held.items() if each.key == self.key) > 300
            del held[self]

    for _ in range(2000):
        holder, size = chance.choice([*held, Holder(), Holder()]), chance.randint(1, 200)
        if chance.random() < 0.1:
            held.pop(holder, None)
            room.release(holder)
        else:
            held[holder] = held.get(holder, 0) + size
            room.hold(holder, holder.key, size)
        assert room.bytes == sum(held.values()) <= 900


def test_a_routes_backlog_of_decoding_holds_up_no_other_and_is_dropped_when_its_clients_leave():
    class Route:
        pass

    async def scenario():
        threads, busy, release = CodingThreads(cores=2), Route(), threading.Event()
        jobs = [
            threads.run(busy, lambda: release.wait(PATIENCE), lambda: not release.is_set()) for _ in range(50)
        ]
        backlog = asyncio.gather(*jobs)
        await asyncio.sleep(0)
        assert await threads.run(Route(), lambda: "decoded", lambda: True) == "decoded"
        release.set()
        assert await backlog == [True] * 2 + [None] * 48

    asyncio.run(scenario())
