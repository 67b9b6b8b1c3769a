"""Imports a policy a second time, in a way that can be taken back.

The old version's modules and registrations are set aside first. `commit` forgets them, and `roll_back`
puts them back. All of this runs on the main thread, which alone may set a signal handler.
"""

import contextlib
import importlib
import importlib.util
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from google.protobuf import descriptor_pool

from sidecar.hosting.discovery.sources import Factory, Source
from sidecar.hosting.reloading import registrations


class Reimport:
    def __init__(self, source: Source, files: Iterable[Path]) -> None:
        self._source, self._package = source, source.package
        # Python takes a cached file for current if its source has the same size and the same second.
        for file in files:
            with contextlib.suppress(OSError):
                os.unlink(importlib.util.cache_from_source(str(file)))
        importlib.invalidate_caches()
        self._signal_handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
        self._modules = self._pop_modules()
        self._registrations = registrations.withdraw(self._package)

    def load(self) -> Factory:
        try:
            return self._source.load()
        except Exception as refusal:
            if "descriptor pool" not in str(refusal):
                raise
        self._discard_new()
        with _own_descriptor_pool(self._package):
            return self._source.load()

    def commit(self) -> None:
        registrations.restore_unrepeated(self._package, self._registrations)

    def roll_back(self) -> None:
        self._discard_new()
        registrations.restore(self._package, self._registrations)
        sys.modules.update(self._modules)

    def _discard_new(self) -> None:
        self._pop_modules()
        registrations.withdraw(self._package)
        for number, old in self._signal_handlers.items():
            new = signal.getsignal(number)
            # Another policy may have been reloaded meanwhile, and its handler must stay.
            is_ours = not callable(new) or registrations.is_in(getattr(new, "__module__", ""), self._package)
            if new is not old and old is not None and is_ours:
                signal.signal(number, old)

    def _pop_modules(self) -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if registrations.is_in(name, self._package)]
        return {name: sys.modules.pop(name) for name in names}


@contextlib.contextmanager
def _own_descriptor_pool(package: str) -> Iterator[None]:
    """Protobuf's default pool can never forget a file, so a policy whose messages changed gets its own."""
    default, pool = descriptor_pool.Default, descriptor_pool.DescriptorPool()

    def for_caller() -> Any:
        return pool if registrations.is_in(sys._getframe(1).f_globals.get("__name__"), package) else default()

    descriptor_pool.Default = for_caller
    try:
        yield
    finally:
        descriptor_pool.Default = default
