"""Swaps in an edited policy. Until every new instance has opened, the old code serves."""

import asyncio
import contextlib
import dataclasses
import logging
import os
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from sidecar.errors import CallError, describe
from sidecar.hosting.catalog import Catalog, Policy
from sidecar.hosting.discovery.sources import Source
from sidecar.hosting.reloading.registrations import is_in
from sidecar.hosting.reloading.reimport import Reimport
from sidecar.hosting.store import InstanceStore
from sidecar.telemetry.logs import stack_of

log = logging.getLogger(__name__)

# How often the files are checked. An edit is loaded after two polls, so within about half a second.
_POLL_SECONDS = 0.25
_Stamps = dict[Path, tuple[int, int, int, int]]
T = TypeVar("T")


def _stamps(source: Source) -> _Stamps:
    main, stamps = source.file, {}
    if main is not None:
        for file in _python_files(main.parent) if "." in source.module else [main]:
            with contextlib.suppress(OSError):
                status = file.stat()
                # A file that is swapped in can have the size and the mtime of the one that it replaces.
                stamps[file] = (status.st_mtime_ns, status.st_size, status.st_ino, status.st_ctime_ns)
    return stamps


def _python_files(top: Path) -> Iterator[Path]:
    """Follows links to folders, but enters each folder once, since links can form a cycle."""
    entered = set()
    for folder, subfolders, names in os.walk(top, followlinks=True):
        if (real := os.path.realpath(folder)) in entered:
            subfolders.clear()
            continue
        entered.add(real)
        subfolders[:] = sorted(name for name in subfolders if name.isidentifier() and name != "venv")
        yield from (Path(folder, name) for name in names if name.endswith(".py"))


class Reloader:
    def __init__(
        self,
        catalog: Catalog,
        instances: InstanceStore,
        policy_loop: asyncio.AbstractEventLoop,
        retire: Callable[[Policy], None],
    ) -> None:
        """`retire` is told of each version of a policy that will get no more instances."""
        self._catalog, self._instances, self._retire = catalog, instances, retire
        self._policy_loop = policy_loop
        self._tasks = [
            asyncio.create_task(self._watch(policy, _stamps(policy.source))) for policy in catalog.policies
        ]

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def _watch(self, policy: Policy, loaded: _Stamps) -> None:
        seen = loaded
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            earlier, seen = seen, await asyncio.to_thread(_stamps, policy.source)
            # The files must stay unchanged for one poll, so that none is read while it is being saved.
            if seen != loaded and seen == earlier:
                loaded = seen
                policy = await self._reload(policy, seen)

    async def _reload(self, old: Policy, files: _Stamps) -> Policy:
        new = dataclasses.replace(old, factory=None, load_error=None)
        reimport = await self._on_main_thread(lambda: Reimport(old.source, files))
        try:
            await self._on_main_thread(lambda: _import(new, reimport, files))
            await self._instances.replace_all(old, new, lambda: self._catalog.replace(old, new))
        except Exception as error:
            await self._on_main_thread(reimport.roll_back)
            self._retire(new)
            message = "keeping the old code of %s, since the edit failed: %s"
            log.error(
                message, old.name, error, extra={"stack": stack_of(error), "fields": {"policy": old.name}}
            )
            return old
        self._retire(old)
        await self._on_main_thread(reimport.commit)
        log.info("reloaded %s", old.name)
        return new

    async def _on_main_thread(self, step: Callable[[], T]) -> T:
        """Runs `step` on the main thread with the policy loop running, as the first import was run."""

        async def run() -> T:
            return step()

        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(run(), self._policy_loop))


def _import(policy: Policy, reimport: Reimport, files: _Stamps) -> None:
    try:
        if policy.settings.lane != "process":
            policy.factory = reimport.load()
        else:  # its workers import it, but there may be no instance yet to find the fault
            for file in files:
                compile(file.read_bytes(), file, "exec")
    except BaseException as error:
        raise CallError(_explained(error, policy.source.package), stack=stack_of(error)) from None


def _explained(error: BaseException, package: str) -> str:
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [(frame, line) for frame, line in frames if is_in(frame.f_globals.get("__name__"), package)]
    if not own or isinstance(error, SyntaxError):
        return describe(error)
    frame, line = own[-1]
    text = f"{describe(error)} ({frame.f_code.co_filename}:{line})"
    if own[-1] == frames[-1] or isinstance(error, ImportError):
        return text
    return (
        f"{text}. If that line registers something with a library, the old code's entry may be in the way: "
        "restart, or give the policy `lane: process`, where each version has a process of its own"
    )
