"""Keeps a failure that repeats from flooding the log."""

import logging
from dataclasses import dataclass

from sidecar.telemetry.logs import fields_of

_MAX_SOURCES = 1024
# A burst, and then lines a second. A policy's own warnings may be its audit trail, so they get more.
_OURS = (5.0, 0.2)
_THEIRS = (50.0, 10.0)


@dataclass
class _Bucket:
    tokens: float
    filled_at: float
    suppressed: int = 0


class Throttle(logging.Filter):
    """For warnings and worse, by policy and source line. The next line that passes says how many did not."""

    def __init__(self) -> None:
        super().__init__()
        self.suppressed = 0
        self._buckets: dict[object, _Bucket] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        burst, rate = _OURS if record.name.startswith("sidecar") else _THEIRS
        source: object = (fields_of(record).get("policy"), record.pathname, record.lineno)
        if source not in self._buckets and len(self._buckets) >= _MAX_SOURCES:
            source = None
        bucket = self._buckets.setdefault(source, _Bucket(burst, record.created))
        bucket.tokens = min(burst, bucket.tokens + rate * max(0.0, record.created - bucket.filled_at))
        bucket.filled_at = record.created
        if bucket.tokens < 1:
            bucket.suppressed += 1
            self.suppressed += 1
            return False
        bucket.tokens -= 1
        record.suppressed, bucket.suppressed = bucket.suppressed, 0
        return True
