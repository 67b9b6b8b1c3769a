"""The threads that decode and encode bodies, shared fairly between routes."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from weakref import WeakKeyDictionary

# This many routes can be busy before another waits for a thread, and then they take turns. Each thread may
# hold a decoded body, so the number is small. It was chosen by hand.
_BUSY_ROUTES = 8


class CodingThreads:
    """The codecs release the GIL, so a thread for each core keeps up with all that one route can decode.

    A route gets no more than that, and the rest of its work waits where it holds up no other route.
    """

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._threads = ThreadPoolExecutor(_BUSY_ROUTES * cores, "sidecar-coding")
        self._places: WeakKeyDictionary[object, asyncio.Semaphore] = WeakKeyDictionary()

    async def run(self, route: object, work: Callable[[], Any], is_wanted: Callable[[], bool]) -> Any:
        """Work that is no longer wanted when its turn comes is skipped, and gives None."""
        async with self._places.setdefault(route, asyncio.Semaphore(self._cores)):
            if not is_wanted():
                return None
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
