"""Remembers what a model said of the texts that it saw last, since a chat repeats its history."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

T = TypeVar("T")


class ResultCache(Generic[T]):
    """The keys are digests, so that no one's text outlives its exchange."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._results: OrderedDict[bytes, T] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, texts: Iterable[str], compute: Callable[[list[str]], Iterable[T]]) -> dict[str, T]:
        """Returns each text's result. `compute` gets the new texts, if there are any, in one call."""
        keys = {text: hashlib.sha256(text.encode(errors="surrogatepass")).digest() for text in texts}
        with self._lock:
            results = {text: self._results[key] for text, key in keys.items() if key in self._results}
        if new := [text for text in keys if text not in results]:
            results.update(zip(new, compute(new), strict=True))
        with self._lock:
            for text, key in keys.items():
                self._results[key] = results[text]
                self._results.move_to_end(key)
            while len(self._results) > self._most:
                self._results.popitem(last=False)
        return results
