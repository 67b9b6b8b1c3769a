"""Says on which thread and event loop a policy's code must run.

Most policies share the policy loop for their coroutines, and their sync code may run on any thread. A policy
with `max_concurrent: 1` gets one thread for everything, since that is how an operator says that it is not
thread-safe, and some objects, such as a SQLite connection, work only on the thread that made them. Under
stock's contract, `--workers 1` says the same of all policies, so they share one such thread.
"""

import asyncio
import contextlib
import functools
import inspect
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, ParamSpec, Protocol, TypeVar

from sidecar.runtime.threads import PolicyThread, settle
from sidecar.settings.schema import PolicySettings

P = ParamSpec("P")
T = TypeVar("T")


class DedicatedThread(Executor):
    """One thread that runs an event loop, and stops it to run sync functions, which must not see it."""

    def __init__(self, name: str) -> None:
        self.loop = asyncio.new_event_loop()
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        PolicyThread(name, self._serve).start()

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.append((future, functools.partial(fn, *args, **kwargs)))
        self.loop.call_soon_threadsafe(self.loop.stop)
        return future

    def _serve(self) -> None:
        while True:
            # A library built on greenlets, such as Playwright, leaves its own loop marked as running.
            foreign = asyncio._get_running_loop()
            asyncio._set_running_loop(None)
            # asyncio lets these two escape from a task, and a policy's task must not end the thread.
            with contextlib.suppress(SystemExit, KeyboardInterrupt):
                self.loop.run_forever()
            asyncio._set_running_loop(foreign)
            while self._jobs:
                settle(*self._jobs.popleft())


@functools.cache
def background_loop() -> asyncio.AbstractEventLoop:
    """The policy loop of the tools and the test harness, whose main thread belongs to their user."""
    return DedicatedThread("sidecar-policy-loop").loop


class Placed(Protocol):
    """A policy of the catalog, which imports this module."""

    settings: PolicySettings

    @property
    def thread(self) -> str | None: ...


class Placement:
    def __init__(self, policy_loop: asyncio.AbstractEventLoop) -> None:
        self.policy_loop = policy_loop
        # By name, so that a reloaded policy and its other versions stay on the same thread.
        self._dedicated: dict[str, DedicatedThread] = {}

    def thread_of(self, policy: Placed) -> DedicatedThread | None:
        """The policy's dedicated thread, or None if any thread will do."""
        name = policy.thread
        if name is None:
            return None
        if name not in self._dedicated:
            self._dedicated[name] = DedicatedThread("sidecar-dedicated")
        return self._dedicated[name]

    def loop_of(self, policy: Placed) -> asyncio.AbstractEventLoop:
        thread = self.thread_of(policy) if policy.settings.max_concurrent == 1 else None
        return self.policy_loop if thread is None else thread.loop

    def run(self, policy: Placed, hook: Callable[..., Any], *arguments: Any) -> Any:
        """For the tools, which may block: calls a hook where it belongs, or else on the calling thread."""
        if inspect.iscoroutinefunction(hook):
            return asyncio.run_coroutine_threadsafe(hook(*arguments), self.loop_of(policy)).result()
        thread = self.thread_of(policy)
        return thread.submit(hook, *arguments).result() if thread else hook(*arguments)
