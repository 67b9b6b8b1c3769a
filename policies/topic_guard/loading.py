"""Loads something slow on a thread, and tries again after a failure that may pass."""

import logging
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_log = logging.getLogger(__name__)
# The pause doubles from the first to the longest, in seconds, so a long outage costs one try a minute.
_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 60.0


class BadModelError(ValueError):
    """The model's name, folder or files are wrong, which only the operator can mend."""


class Loading(Generic[T]):
    """`result` is None until `load` has succeeded, and `error` is its latest failure."""

    def __init__(self, load: Callable[[], T]) -> None:
        self.result: T | None = None
        self.error: Exception | None = None
        self._tried = threading.Event()
        self._stopped = threading.Event()
        threading.Thread(target=self._run, args=(load,), name="topic-guard-loading", daemon=True).start()

    def wait(self, seconds: float) -> None:
        """Wait for the first try to end, or for this long. A download that fails can take much longer."""
        if not self._tried.wait(seconds):
            _log.error("topic-guard has no model yet after %g s, and answers 503 until it has one", seconds)

    def stop(self) -> None:
        self._stopped.set()

    def _run(self, load: Callable[[], T]) -> None:
        pause = _FIRST_PAUSE
        while self.result is None:
            try:
                self.result = load()
            except Exception as error:
                self.error = error
                _log.error("topic-guard could not load its model: %s", error)
            self._tried.set()
            if self.result is None and self._stopped.wait(pause):
                return
            pause = min(2 * pause, _LONGEST_PAUSE)
