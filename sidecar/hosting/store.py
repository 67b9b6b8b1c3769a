"""Every instance that is open or opening. It belongs to the loop.

Each protocol keeps its own table of the instances that it asked for, and adds that table to `tables` so that
a reload can replace them. The store's own table is a bounded cache, for calls that name no instance.

Under the adaptive contract an instance is closed once nothing needs it. Under stock's, its `close()` may
release what other instances use, so it stays open until DestroyPolicy or the stop. Under either, only
those two close an instance that still has exchanges open.
"""

import asyncio
import dataclasses
import logging
from collections.abc import Callable, Hashable
from typing import Any

from sidecar.errors import CallError, describe
from sidecar.hosting.cache import InstanceCache
from sidecar.hosting.catalog import Catalog, Policy
from sidecar.hosting.factory_log import FactoryLog
from sidecar.hosting.instance import Instance
from sidecar.hosting.lifecycle import Lifecycle, PolicyRaised, cause_of
from sidecar.hosting.spec import InstanceSpec
from sidecar.phases import END
from sidecar.settings.schema import Settings

log = logging.getLogger(__name__)

# Whoever awaited a factory needs a few passes of the loop to put its instance in a table.
_SETTLE_SECONDS = 0.001
# A stop checks this often whether the last hooks have returned, which adds little to its time.
_POLL_SECONDS = 0.01
# A retired instance closes at most this long after its last exchange has ended. Chosen by hand.
_LINGER_POLL_SECONDS = 0.25


def patience_at_stop(settings: Settings, catalog: Catalog) -> float | None:
    """How long a stop waits for a policy's work. Stock has no limit, but an operator may set one."""
    as_stock = "grace" not in settings.chosen and any(each.contract == "stock" for each in catalog.loaded)
    return None if as_stock else settings.grace


class InstanceStore:
    """Creates instances, and sees to it that each is closed once, after its last call."""

    def __init__(self, catalog: Catalog, lifecycle: Lifecycle, max_cached: int) -> None:
        self._catalog = catalog
        self._lifecycle = lifecycle
        self._caches = {"stock": InstanceCache(max_cached), "adaptive": InstanceCache(max_cached)}
        self._unclosed: set[Instance] = set()
        # These are in no table any more. They stay open for their exchanges, or for stock's contract.
        self._kept: set[Instance] = set()
        self._lingering: dict[Instance, asyncio.Task[None]] = {}
        self._log = FactoryLog()
        self.tables: list[dict[Any, Instance]] = [cache.by_key for cache in self._caches.values()]

    def __len__(self) -> int:
        return len(self._unclosed)

    def is_busy(self) -> bool:
        """Whether a hook or a factory is running."""
        return any(instance.in_use or instance.opening is not None for instance in self._unclosed)

    def create(self, spec: InstanceSpec, policy: Policy | None = None) -> Instance:
        """Starts the factory, and returns the instance at once. Raises CallError for an unknown policy."""
        instance = Instance(policy or self._catalog.find(spec.name, spec.version), spec)
        instance.opening = self._lifecycle.spawn(self._open(instance))
        self._unclosed.add(instance)
        return instance

    def cached(self, key: Hashable, make_spec: Callable[[], InstanceSpec], retry: bool = True) -> Instance:
        """The instance for `key`, which is made if need be and may still be opening.

        With `retry`, one whose factory failed is made again. Raises CallError.
        """
        for cache in self._caches.values():
            if instance := cache.get(key):
                if not retry or instance.failure is None:
                    return instance
                cache.remove(key)
        spec = make_spec()
        policy = self._catalog.find(spec.name, spec.version)
        cache = self._caches[policy.contract]
        if policy.contract == "stock":
            cache.require_room(spec.owner)
        elif evicted := cache.evict():
            self.retire(evicted)
        made = self.create(spec, policy)
        cache.add(key, made)

        def free_its_place(_: object) -> None:
            if made.failure is not None and cache.by_key.get(key) is made:
                cache.remove(key)

        if retry and made.opening is not None:
            made.opening.add_done_callback(free_its_place)
        return made

    def like(self, instance: Instance, name: str, version: str) -> Instance:
        """Another policy's instance with the same params and route. It may be opening, or have failed."""
        spec = instance.spec
        key = (spec.digest, name, version)
        return self.cached(key, lambda: dataclasses.replace(spec, name=name, version=version), retry=False)

    def retire(self, instance: Instance) -> asyncio.Task[str] | None:
        """Closes the instance if its contract allows. If that is now, a task gives any error of `close()`."""
        if instance.policy.contract != "stock" or instance.destroyed:
            return self._close_when_unused(instance)
        if instance in self._unclosed:
            self._kept.add(instance)
        return None

    def _close_when_unused(self, instance: Instance) -> asyncio.Task[str] | None:
        if instance.in_use:
            instance.when_unused(lambda: self._close_when_unused(instance))
        elif instance.destroyed or not instance.keeps_state:
            return self._close(instance)
        elif instance in self._unclosed and instance not in self._lingering:
            self._kept.add(instance)
            self._lingering[instance] = asyncio.create_task(self._close_after_its_exchanges(instance))
        return None

    async def _close_after_its_exchanges(self, instance: Instance) -> None:
        """This has an end, since the library expires an exchange that is silent."""
        try:
            while instance in self._unclosed and await self._lifecycle.open_exchanges(instance):
                await asyncio.sleep(_LINGER_POLL_SECONDS)
        finally:
            del self._lingering[instance]
        self._kept.discard(instance)
        if instance.in_use:
            self._close_when_unused(instance)
        else:
            self._close(instance)

    async def replace_all(self, old: Policy, new: Policy, commit: Callable[[], None]) -> None:
        """Gives each instance of `old` a successor in its place, or raises CallError and changes nothing.

        Calls that are running finish on the old instance, which is closed after them. That holds under either
        contract, since the old module goes too.
        """
        successors: dict[Instance, Instance] = {}
        try:
            # This repeats, since instances come and go while factories run.
            while waiting := [
                each for each in self._unclosed - self._kept if each.policy is old and each not in successors
            ]:
                successors |= {each: self.create(each.spec, new) for each in waiting}
                pairs = [(each, successors[each]) for each in waiting]
                await asyncio.wait([each.opening for pair in pairs for each in pair if each.opening])
                await asyncio.sleep(_SETTLE_SECONDS)
                for before, after in pairs:
                    if before.failure is None and (
                        after.failure or (after.hooks.keys() ^ before.hooks.keys()) - {END.name}
                    ):
                        mode = "its mode has changed, and the engine asks for that only once"
                        raise CallError("a factory failed" if after.failure else mode)
            commit()
            for table in self.tables:
                for key, before in list(table.items()):
                    if before in successors and before.failure is None:
                        after = table[key] = successors.pop(before)
                        after.first_called, after.last_called = before.first_called, before.last_called
                        self._close_when_unused(before)
        finally:
            for unused in successors.values():
                self.retire(unused)

    async def close_all(self, main_loop: asyncio.AbstractEventLoop, patience: float | None) -> None:
        """Closes each instance once, even one that a stuck thread is still in.

        Those under stock's contract go first, and `patience` limits each step of theirs.
        """
        for lingering in self._lingering.values():
            lingering.cancel()
        for instance in [each for each in self._unclosed if each.opening is not None]:
            self._close(instance)
        closed = await self._close_as_stock_does(main_loop, patience)
        for instance in list(self._unclosed):
            self._close(instance)
        # Stock closes first, then waits for the work on its threads, and only then lets go of the objects.
        for instance in closed:
            while patience is None and instance.in_use:
                await asyncio.sleep(_POLL_SECONDS)
        while patience is None and self._lifecycle.runs_stock_code:
            await asyncio.sleep(_POLL_SECONDS)
        for instance in closed:
            self._lifecycle.free(instance)
        await self._lifecycle.settle()

    async def _close_as_stock_does(
        self, main_loop: asyncio.AbstractEventLoop, patience: float | None
    ) -> list[Instance]:
        """One at a time, oldest first, on the main thread. Returns those that it closed."""
        closed: list[Instance] = []
        if self._lifecycle.stock_order:
            await self._lifecycle.settle()  # A DestroyPolicy may be under way.
        for instance in list(self._lifecycle.stock_order):
            if instance not in self._lifecycle.stock_order:
                continue  # It was destroyed, and its last call has ended meanwhile.
            self._unclosed.discard(instance)
            closing = asyncio.create_task(self._lifecycle.close(instance, main_loop))
            if not (await asyncio.wait([closing], timeout=patience))[0]:
                log.warning("closing %s: close() took longer than %g s", instance.policy.name, patience)
                break  # It holds the main thread, so the rest are closed on other threads.
            closed.append(instance)
        return closed

    async def _open(self, instance: Instance) -> None:
        try:
            await self._lifecycle.open(instance)
        except (CallError, PolicyRaised) as error:
            cause = cause_of(error)
            instance.failure = describe(cause)
            self._unclosed.discard(instance)
            self._kept.discard(instance)
            self._log.failed(instance, cause)
        else:
            self._log.opened(instance)
            instance.policy.warn_once(instance.warnings)
        finally:
            instance.opening = None

    def _close(self, instance: Instance) -> asyncio.Task[str] | None:
        if instance not in self._unclosed:
            return None
        self._unclosed.remove(instance)
        if instance.opening is None:
            return self._lifecycle.spawn(self._lifecycle.dispose(instance))
        instance.failure = "the instance was closed before its factory returned"
        instance.opening.cancel()
        return None
