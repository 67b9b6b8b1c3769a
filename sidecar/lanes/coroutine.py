"""Runs an `async def` hook as a task on the loop, and names one that holds the loop."""

import asyncio
import logging
import types
from collections.abc import Coroutine, Generator
from functools import partial
from time import monotonic
from typing import Any

from sidecar.errors import CallError
from sidecar.lanes.base import EXPIRED, Work
from sidecar.lanes.loop_meter import LoopMeter
from sidecar.lanes.watchdog import Watchdog
from sidecar.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

HOLD_SECONDS = 0.01


class AsyncLane:
    def __init__(self, meter: LoopMeter, watchdog: Watchdog, metrics: Metrics) -> None:
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self._meter = meter
        self._watchdog = watchdog
        self._holds = metrics.counter(
            "loop_holds", "Times that an async hook ran for over 10 ms without awaiting.", "policy", "phase"
        )

    def start(self, call: Work) -> None:
        call.handle = None
        self._meter.arrivals += 1
        self._tasks.add(self._loop.create_task(self._run(call)))

    def stop(self, call: Work) -> None:
        # A task that is cancelled before its first step never runs, so it could not complete its call.
        if call.handle is not None:
            call.handle.cancel()

    async def _run(self, call: Work) -> None:
        task = call.handle = asyncio.current_task(self._loop)
        started = monotonic()
        outcome = EXPIRED if call() else await call.run_async(partial(self._watched, call))
        call.handle = None
        self._tasks.discard(task)
        call.complete(outcome, "async", started, monotonic())

    @types.coroutine
    def _watched(self, call: Work, coroutine: Coroutine[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Awaits the coroutine, timing each of its steps."""
        meter, watchdog = self._meter, self._watchdog
        thrown: BaseException | None = None
        while True:
            started = meter.prepare(monotonic())
            try:
                watchdog.since = started
                watchdog.call = call
                awaited = coroutine.send(None) if thrown is None else coroutine.throw(thrown)
            except StopIteration as returned:
                return returned.value
            finally:
                watchdog.call = thrown = None
                meter.finished = monotonic()
                if meter.finished - started > HOLD_SECONDS or watchdog.accused is not None:
                    self._held(call, started)
            try:
                yield awaited
            except BaseException as error:
                thrown = error

    def _held(self, call: Work, started: float) -> None:
        own = self._meter.timing(started).own
        if own > HOLD_SECONDS:
            self._holds[call.hook.policy.name, call.hook.phase.name] += 1
            advice = "move that work to asyncio.to_thread, or make the hook sync"
            log.warning(
                "async hook %s held the loop for %.0f ms; %s", call.hook.phase.hook, own * 1000, advice
            )
        if self._watchdog.accused is not None:
            raise CallError(self._watchdog.verdict().message, "timeout")
