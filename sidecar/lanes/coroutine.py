"""Runs an `async def` hook as a task on the loop."""

import asyncio
from time import monotonic

from sidecar.lanes.base import EXPIRED, Failure, Outcome, Work
from sidecar.telemetry.logs import current_call


class AsyncLane:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, call: Work) -> None:
        call.handle = None
        self._tasks.add(self._loop.create_task(self._run(call)))

    def stop(self, call: Work) -> None:
        # A task that is cancelled before its first step never runs, so it could not complete its call.
        if call.handle is not None:
            call.handle.cancel()

    async def _run(self, call: Work) -> None:
        task = call.handle = asyncio.current_task(self._loop)
        hook, started = call.hook, monotonic()
        outcome: Outcome = EXPIRED
        outer = current_call.set(call)
        try:
            if not call():
                arguments = hook.arguments(call.request, call)
                outcome = hook.reply(call.id, arguments, await hook.function(*arguments))
        except BaseException as error:
            outcome = Failure.of(error)
        current_call.reset(outer)
        call.handle = None
        self._tasks.discard(task)
        call.complete(outcome, "async", started, monotonic())
