"""Loads a route's model on a thread, and tries again after a failure that may pass."""

import importlib.util
import logging
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ..refusals import Refuse
from .files import BadModelError

T = TypeVar("T")

_log = logging.getLogger(__name__)
# A model on disk loads in a second or two. The engine gives a factory 30 s, and may have many routes to make.
_FACTORY_WAIT_SECONDS = 10.0
# The pause doubles from the first to the longest, in seconds, so a long outage costs one try a minute.
_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 60.0


def require_runtime() -> None:
    """Reports a missing package without importing any, which only a route with a model should pay for."""
    for package in ("onnxruntime", "tokenizers", "huggingface_hub"):
        if importlib.util.find_spec(package) is None:
            raise ModuleNotFoundError(f"No module named {package!r}", name=package)


class Loading(Generic[T]):
    """Make it in `setup`, and `stop` it in `teardown`. `what` names the model, as in "topic model".

    It waits a while for the first try, and raises if the operator named a bad model. A download can take
    much longer, and goes on behind the route.
    """

    def __init__(self, what: str, load: Callable[[], T]) -> None:
        self._what = what
        self._result: T | None = None
        self._error: Exception | None = None
        self._tried = threading.Event()
        self._stopped = threading.Event()
        threading.Thread(target=self._run, args=(load,), name="model-loading", daemon=True).start()
        if not self._tried.wait(_FACTORY_WAIT_SECONDS):
            _log.error("the %s is still loading, and its route answers 503 until it is ready", what)
        if isinstance(self._error, BadModelError):
            self.stop()
            raise self._error

    def get(self) -> T:
        """Returns what `load` made, or refuses with 503 until there is one."""
        if self._result is None:
            # The cause may name a path or a host, so it goes only to the log.
            state = "is loading" if self._error is None else "could not be loaded; the log says why"
            raise Refuse(
                503, f"The {self._what} {state}.", code="model_not_ready", headers={"retry-after": "5"}
            )
        return self._result

    def stop(self) -> None:
        self._stopped.set()

    def _run(self, load: Callable[[], T]) -> None:
        pause = _FIRST_PAUSE
        while self._result is None:
            try:
                self._result = load()
            except Exception as error:
                self._error = error
                _log.error("could not load the %s: %s", self._what, error)
            self._tried.set()
            if self._result is None and self._stopped.wait(pause):
                return
            pause = min(2 * pause, _LONGEST_PAUSE)
