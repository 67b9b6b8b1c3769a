"""Keeps a failure that repeats from flooding the log. A policy's own lines are never left out."""

import logging
import threading
from collections import OrderedDict
from dataclasses import dataclass

from sidecar.telemetry.logs import is_ours, source_of

# This bounds the token buckets. It was chosen by hand.
_MAX_SOURCES = 1024
# A source may log this many lines in a row, which is enough to show whether a failure varies.
_BURST = 5.0
# After that, one line in five seconds shows that it goes on.
_LINES_PER_SECOND = 0.2


@dataclass
class _Bucket:
    tokens: float
    filled_at: float
    suppressed: int = 0


class Throttle(logging.Filter):
    """Limits our warnings and errors with a token bucket for each policy, route and source line.

    The next line that passes says how many were left out.
    """

    def __init__(self) -> None:
        super().__init__()
        self.suppressed = 0
        self._buckets: OrderedDict[object, _Bucket] = OrderedDict()
        self._lock = threading.RLock()  # A finaliser may log while its thread holds it.

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or not is_ours(record):
            return True
        with self._lock:
            return self._passes(record)

    def _passes(self, record: logging.LogRecord) -> bool:
        source: object = (source_of(record), record.pathname, record.lineno)
        if source not in self._buckets and not self._make_room(record.created):
            source = None
        bucket = self._buckets.setdefault(source, _Bucket(_BURST, record.created))
        self._buckets.move_to_end(source)
        earned = _LINES_PER_SECOND * max(0.0, record.created - bucket.filled_at)
        bucket.tokens = min(_BURST, bucket.tokens + earned)
        bucket.filled_at = record.created
        if bucket.tokens < 1:
            bucket.suppressed += 1
            self.suppressed += 1
            return False
        bucket.tokens -= 1
        record.suppressed, bucket.suppressed = bucket.suppressed, 0
        return True

    def _make_room(self, now: float) -> bool:
        """A bucket that has filled up again can go, since a new one would do the same."""
        if len(self._buckets) < _MAX_SOURCES:
            return True
        if now - next(iter(self._buckets.values())).filled_at < _BURST / _LINES_PER_SECOND:
            return False
        self._buckets.popitem(last=False)
        return True
