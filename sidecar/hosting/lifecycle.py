"""Opens and closes instances. Factories and `close()` run off the loop, since they may hang."""

import asyncio
import contextlib
import inspect
import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor
from functools import partial
from typing import Any, Protocol, TypeVar

from sidecar.errors import CallError, describe
from sidecar.hosting.catalog import Policy
from sidecar.hosting.inspection.modes import check_mode
from sidecar.hosting.instance import Instance
from sidecar.hosting.shared_objects import SharedObjects
from sidecar.hosting.shares import GrowingShares, Shares
from sidecar.hosting.turns import Turns
from sidecar.runtime.shutdown import exit_if_forked
from sidecar.runtime.threads import run_on_kept_thread
from sidecar.settings.schema import Settings
from sidecar.telemetry.logs import stack_of, summary

log = logging.getLogger(__name__)

T = TypeVar("T")
# A worker gets one close timeout for `aclose()` and one for `close()`. The third is a margin, chosen by hand.
_WORKER_CLOSE_TIMEOUTS = 3
# A close waits for its turn for at most this part of the close timeout. It was chosen by hand.
_TURN_WAIT_SHARE = 0.5
# How asyncio and `signal` refuse a thread that is not the main one.
_NEEDS_MAIN_THREAD = re.compile("no (current|running) event loop|only works in main thread")


class PolicyRaised(Exception):
    """Carries any exception of a policy through asyncio, which would let SystemExit end the loop."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


def cause_of(error: BaseException) -> BaseException:
    return error.error if isinstance(error, PolicyRaised) else error


class Workers(Protocol):
    """Where the instances of the process lane live."""

    async def open(self, instance: Instance) -> None: ...

    async def close(self, instance: Instance) -> str: ...

    async def open_exchanges(self, instance: Instance) -> int: ...


class Lifecycle:
    """Runs an instance's factory and `aopen`, and later its `aclose` and `close`, as its contract says."""

    def __init__(
        self,
        init_timeout: float,
        close_timeout: float,
        workers: Workers | None = None,
        thread_of: Callable[[Policy], Executor | None] | None = None,
        loop_of: Callable[[Policy], asyncio.AbstractEventLoop] | None = None,
        stock_threads: int = Settings.workers,
        stock_pool: Executor | None = None,
    ) -> None:
        """By default each sync step runs on a kept thread, and coroutines run on the caller's loop.

        Under stock's contract, factories and closes run on `stock_pool`, which has the threads of the hooks.
        A policy may use the same service in all three, or keep a connection for each thread.
        """
        self._stock_pool = stock_pool
        self._workers = workers
        self._thread_of = thread_of or (lambda _: None)
        self._loop_of = loop_of or (lambda _: asyncio.get_running_loop())
        self._init_timeout = init_timeout
        self._close_timeout = close_timeout
        # Each policy has threads for each step, so hung factories hold up neither other policies nor close().
        self._shares: dict[tuple[str, str], Shares] = defaultdict(GrowingShares)
        self._stock_shares = Shares(stock_threads)
        # The open instances under stock's contract, in the order in which their factories returned.
        self.stock_order: dict[Instance, None] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        self._shared = SharedObjects()
        self._turns: dict[str, Turns] = defaultdict(lambda: Turns(_TURN_WAIT_SHARE * close_timeout))

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Starts a task that `settle` will wait for."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    @property
    def runs_stock_code(self) -> bool:
        """Whether a factory or a `close()` under stock's contract is on a thread, however late it is."""
        return self._stock_shares.running > 0

    async def open(self, instance: Instance) -> None:
        """Runs the factory. If opening fails, `_discard` gets whatever it made, however late that comes."""
        is_stock = instance.policy.contract == "stock"
        if self._workers is not None and instance.policy.settings.lane == "process":
            try:
                await self._within(self._init_timeout, "the factory", self._workers.open(instance))
            except BaseException:
                self.spawn(self._workers.close(instance))
                raise
            if is_stock:
                self.stock_order[instance] = None
            return
        built: list[asyncio.Future[Any]] = []

        def note_built(building: asyncio.Future[Any]) -> None:
            self._shared.add(instance)
            if is_stock and building.exception() is None:
                self.stock_order[instance] = None

        async def build_and_open() -> None:
            built.append(await self._start_thread(instance, "factory", lambda: _build(instance)))
            built[0].add_done_callback(note_built)
            await asyncio.shield(built[0])
            await self._await_method(instance, "aopen")

        try:
            await self._within(self._init_timeout, "the factory", build_and_open())
        except BaseException:
            for future in built:
                future.add_done_callback(partial(self._discard, instance, not future.done()))
            raise

    def _discard(self, instance: Instance, is_late: bool, building: asyncio.Future[Any]) -> None:
        """Stock drops an object that fails the mode check, unclosed, and keeps a late one until its stop."""
        if instance.target is None:
            return
        if instance.policy.contract == "stock" and building.exception() is not None:
            self._shared.remove(instance)
            self.free(instance)
        elif instance.policy.contract != "stock" or not is_late:
            self.spawn(self.close(instance))

    async def close(self, instance: Instance, main_loop: asyncio.AbstractEventLoop | None = None) -> str:
        """Returns what went wrong, if anything did. close() runs even if aclose() fails.

        With `main_loop`, it runs as at the stock executor's stop: inside that loop, and with no timeout.
        """
        self.stock_order.pop(instance, None)
        if self._workers is not None and instance.policy.settings.lane == "process":
            allowed = None if main_loop else _WORKER_CLOSE_TIMEOUTS * self._close_timeout
            try:
                return await self._within(allowed, "close()", self._workers.close(instance))
            except CallError as late:
                return str(late)
        problems = [await self._close_once(instance, main_loop) for _ in range(self._shared.remove(instance))]
        return next(filter(None, problems), "")

    async def open_exchanges(self, instance: Instance) -> int:
        """How many exchanges a close would cut short."""
        if self._workers is not None and instance.policy.settings.lane == "process":
            return await self._workers.open_exchanges(instance)
        return int(getattr(instance.target, "open_exchanges", 0))

    async def dispose(self, instance: Instance) -> str:
        """Closes the instance in its turn, and frees the policy's object."""
        if instance.destroyed:  # Its owner waits, and the stock executor runs such closes side by side too.
            problem = await self.close(instance)
        else:
            problem = await self._turns[instance.policy.name].run(lambda: self.spawn(self.close(instance)))
        self.free(instance)
        return problem

    def free(self, instance: Instance) -> None:
        """Lets go of the policy's object on a thread, since its `__del__` may block."""

        async def unbind() -> None:
            with contextlib.suppress(CallError, PolicyRaised):
                await self._within(self._close_timeout, "__del__", self._on_thread(instance, instance.unbind))

        if instance.target is not None:
            self.spawn(unbind())

    async def _close_once(self, instance: Instance, main_loop: asyncio.AbstractEventLoop | None) -> str:
        # Stock gives a close as long as it needs, and as long a wait for a thread.
        allowed = None if instance.policy.contract == "stock" else self._close_timeout
        problems = []
        steps = {
            "aclose()": self._await_method(instance, "aclose"),
            "close()": self._close(instance, main_loop),
        }
        for name, step in steps.items():
            try:
                await self._within(allowed, name, step)
            except (CallError, PolicyRaised) as raised:
                error = cause_of(raised)
                stack = {"stack": stack_of(error)}
                log.warning("closing %s: %s", instance.policy.name, summary(error), extra=stack)
                problems.append(describe(error))
        return "; ".join(problems)

    async def settle(self) -> None:
        """Waits for the closes that are under way, and for those that follow from them."""
        until = time.monotonic() + (1 + _TURN_WAIT_SHARE) * self._close_timeout
        while self._tasks and (left := until - time.monotonic()) > 0:
            await asyncio.wait(self._tasks, timeout=left)
            await asyncio.sleep(0)

    async def _within(self, seconds: float | None, what: str, step: Coroutine[Any, Any, T]) -> T:
        """Unlike `wait_for`, this does not wait for a step that ignores its cancellation."""
        task = asyncio.create_task(step)
        task.add_done_callback(_collect)
        try:
            await asyncio.wait([task], timeout=seconds)
        finally:
            late = task.cancel()
        if late:
            raise CallError(f"{what} took longer than {seconds:g} s")
        return task.result()

    async def _close(self, instance: Instance, main_loop: asyncio.AbstractEventLoop | None) -> None:
        def close() -> Any:
            method = getattr(instance.target, "close", None)
            return None if method is None else method()

        async def close_in_loop() -> None:
            if asyncio.iscoroutine(outcome := close()):
                await outcome

        # A policy with `max_concurrent: 1` has been promised its own thread for everything.
        if main_loop is not None and instance.policy.settings.max_concurrent != 1:
            return await _await_on(main_loop, close_in_loop)
        try:
            outcome = await self._on_thread(instance, close)
        except PolicyRaised as raised:
            # At a stop, the stock executor calls close() on the main thread, inside its loop. The adaptive
            # contract tries that second, since there a close() can neither run a loop nor be left behind.
            if instance.policy.contract == "stock" or not _NEEDS_MAIN_THREAD.search(describe(raised.error)):
                raise
            outcome = close_in_loop()
        if asyncio.iscoroutine(outcome):
            await _await_on(self._loop_of(instance.policy), lambda: outcome)

    async def _on_thread(self, instance: Instance, closing_step: Callable[[], Any]) -> Any:
        return await asyncio.shield(await self._start_thread(instance, "close", closing_step))

    async def _await_method(self, instance: Instance, name: str) -> None:
        # The stock executor ignores these names, so a policy may use them for a plain method of its own.
        method = getattr(type(instance.target), name, None)
        if callable(method) and any(map(inspect.iscoroutinefunction, (method, inspect.unwrap(method)))):
            await _await_on(self._loop_of(instance.policy), lambda: getattr(instance.target, name)())

    async def _start_thread(
        self, instance: Instance, step: str, work: Callable[[], Any]
    ) -> asyncio.Future[Any]:
        loop = asyncio.get_running_loop()
        is_stock = instance.policy.contract == "stock"
        shares = self._stock_shares if is_stock else self._shares[instance.policy.name, step]
        release = await shares.acquire(instance.spec.owner)
        done = loop.create_future()
        done.add_done_callback(lambda _: release())
        done.add_done_callback(_collect)

        def run() -> Callable[[], None]:
            try:
                return partial(done.set_result, work())
            except BaseException as error:
                exit_if_forked(error)
                return partial(done.set_exception, PolicyRaised(error))

        def report(settle: Callable[[], None]) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(settle)

        try:
            if executor := self._thread_of(instance.policy) or (self._stock_pool if is_stock else None):
                executor.submit(lambda: report(run()))
            else:
                run_on_kept_thread("" if is_stock else instance.policy.name, run, report)
        except RuntimeError as error:
            done.set_exception(PolicyRaised(error))
        return done


def _collect(future: asyncio.Future[Any]) -> None:
    """Keeps asyncio from logging an exception that came too late for anyone to await."""
    if not future.cancelled():
        future.exception()


def _build(instance: Instance) -> None:
    assert instance.policy.factory is not None
    instance.target = instance.policy.factory(instance.metadata, instance.copy_params())
    check_mode(instance.target)
    instance.bind(instance.target)


async def _await_on(loop: asyncio.AbstractEventLoop, start: Callable[[], Any]) -> None:
    await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(_guarded(start), loop))


async def _guarded(start: Callable[[], Any]) -> None:
    try:
        await start()
    except BaseException as error:
        raise PolicyRaised(error) from None
