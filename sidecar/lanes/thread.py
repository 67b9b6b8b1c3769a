"""Runs a sync hook on a thread."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

from sidecar.lanes.base import EXPIRED, Work


class ThreadLane:
    def __init__(self, max_threads: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._pool = ThreadPoolExecutor(max_threads, thread_name_prefix="sidecar-hook")

    def start(self, call: Work) -> None:
        call.handle = self._pool.submit(self._run, call)

    def stop(self, call: Work) -> None:
        if call.handle.cancel():
            now = monotonic()
            self._loop.call_soon(call.complete, EXPIRED, "thread", now, now)

    def _run(self, call: Work) -> None:
        started = monotonic()
        outcome = EXPIRED if call() else call.run()
        self._loop.call_soon_threadsafe(call.complete, outcome, "thread", started, monotonic())
