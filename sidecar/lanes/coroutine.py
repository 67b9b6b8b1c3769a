"""Runs an `async def` hook as a task on a policy loop, which is never the transport's.

So a hook that blocks holds up only the other async hooks. `AsyncLane` belongs to the transport's loop and
`_Tasks` to a policy loop, and they talk through mailboxes.
"""

import asyncio
import logging
import types
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import get_ident
from time import monotonic
from typing import Any

from sidecar.control.timing import Usage, attribute
from sidecar.hosting.placement import Placement
from sidecar.lanes.mailbox import Mailbox
from sidecar.lanes.pool.switch_interval import SwitchInterval
from sidecar.lanes.runaways import Interrupted, Interruptible
from sidecar.lanes.stalls import HookRun, StallWatch
from sidecar.lanes.usage import usage_before, usage_since
from sidecar.lanes.work import EXPIRED, Outcome, Work
from sidecar.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

# asyncio's debug mode names a callback at 100 ms. That is already far more than a gateway's budget.
HOLD_SECONDS = 0.01
# Reading the thread's counters costs as much as a step does, so steps share a reading of up to this age.
_READING_SECONDS = 0.02

_Finished = tuple[Work, Outcome, float, float]


class _Tasks:
    """The hooks that run on one policy loop."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        finished: Callable[[_Finished], None],
        held: Callable[[Work], None],
        switch_interval: SwitchInterval,
    ) -> None:
        self.step: HookRun | None = None  # the one that is running; the transport's loop reads this
        self.to_start = Mailbox(loop, self._start)
        self.to_cancel = Mailbox(loop, self._cancel)
        self._loop, self._finished, self._held, self._switch_interval = loop, finished, held, switch_interval
        self._tasks: dict[Work, asyncio.Task[None]] = {}
        self._reading = Usage(0.0, 0.0)

    def _start(self, call: Work) -> None:
        self._tasks[call] = self._loop.create_task(self._run(call))

    def _cancel(self, call: Work) -> None:
        # A task that is cancelled before its first step never runs, so it could not complete its call.
        if call.runner is not None and call in self._tasks:
            self._tasks[call].cancel()

    async def _run(self, call: Work) -> None:
        runner = call.runner = Interruptible()
        started = monotonic()
        outcome = (
            EXPIRED if call.is_too_late() else await call.run_async(partial(self._stepped, call, runner))
        )
        del self._tasks[call]
        self._finished((call, outcome, started, monotonic()))

    @types.coroutine
    def _stepped(
        self, call: Work, runner: Interruptible, coroutine: Coroutine[Any, Any, Any]
    ) -> Generator[Any, Any, Any]:
        """Awaits the coroutine, timing each of its steps."""
        thrown: BaseException | None = None

        def step() -> tuple[Any]:
            return (coroutine.send(None) if thrown is None else coroutine.throw(thrown),)

        while True:
            started = monotonic()
            if started - self._reading.wall > _READING_SECONDS:
                self._reading = usage_before()
            self.step = HookRun(call, started, get_ident())
            try:
                awaited = runner.run(step)
            except StopIteration as returned:
                return returned.value
            finally:
                self.step = thrown = None
                if monotonic() - started > HOLD_SECONDS:
                    self._name_if_its_own_doing(call, started)
            if awaited is None:
                raise Interrupted
            try:
                yield awaited[0]
            except BaseException as error:
                thrown = error

    def _name_if_its_own_doing(self, call: Work, started: float) -> None:
        used = usage_since(self._reading)
        own = attribute(monotonic() - started, used, self._switch_interval.interval_since(started)).own
        if own > HOLD_SECONDS:
            self._held(call)
            advice = "move that work to asyncio.to_thread, or make the hook sync"
            log.warning(
                "async hook %s held the loop for %.0f ms; %s", call.hook.phase.hook, own * 1000, advice
            )


def _offer_default_executor(loop: asyncio.AbstractEventLoop, executor: ThreadPoolExecutor) -> None:
    """One that a policy set at import stays, since its size or its initializer may matter to that policy.

    The one that asyncio makes on first use is replaced. There is no public way to read either.
    """
    current = getattr(loop, "_default_executor", None)
    if current is None or getattr(current, "_thread_name_prefix", None) == "asyncio":
        loop.set_default_executor(executor)


class AsyncLane:
    def __init__(
        self,
        placement: Placement,
        executor: ThreadPoolExecutor,
        switch_interval: SwitchInterval,
        stalls: StallWatch,
        metrics: Metrics,
    ) -> None:
        """`executor` is where `asyncio.to_thread` sends its work."""
        loop = asyncio.get_running_loop()
        self._placement, self._executor, self._switch_interval, self._stalls = (
            placement,
            executor,
            switch_interval,
            stalls,
        )
        self._finished: Mailbox[_Finished] = Mailbox(loop, self._complete)
        self._held: Mailbox[Work] = Mailbox(loop, self._count_hold)
        self._by_loop: dict[asyncio.AbstractEventLoop, _Tasks] = {}
        self._in_flight = 0
        self._holds = metrics.counter(
            "loop_holds", "Times that an async hook ran for over 10 ms without awaiting.", "policy", "phase"
        )
        self._tasks_on(placement.policy_loop)

    def start(self, call: Work) -> None:
        if not self._in_flight:
            self._stalls.watch(self._steps)
        self._in_flight += 1
        tasks = call.handle = self._tasks_on(self._placement.loop_of(call.hook.policy))
        tasks.to_start.post(call)

    def stop(self, call: Work) -> None:
        call.handle.to_cancel.post(call)

    def _tasks_on(self, loop: asyncio.AbstractEventLoop) -> _Tasks:
        if loop not in self._by_loop:
            loop.call_soon_threadsafe(_offer_default_executor, loop, self._executor)
            self._by_loop[loop] = _Tasks(loop, self._finished.post, self._held.post, self._switch_interval)
        return self._by_loop[loop]

    def _complete(self, finished: _Finished) -> None:
        call, outcome, started, ended = finished
        self._in_flight -= 1
        call.complete(outcome, "async", started, ended)

    def _count_hold(self, call: Work) -> None:
        self._holds[call.hook.policy.name, call.hook.phase.name] += 1

    def _steps(self) -> list[HookRun] | None:
        steps = [tasks.step for tasks in self._by_loop.values()]
        return [step for step in steps if step is not None] if self._in_flight else None
