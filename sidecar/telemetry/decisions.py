"""A sampled log of what each policy decided, in JSON lines. It holds no header values, paths or bodies."""

import random
import time
from collections.abc import Callable
from pathlib import Path

import orjson

from sidecar.errors import UserError, printable
from sidecar.telemetry.background import BackgroundWriter
from sidecar.telemetry.logs import timestamp
from sidecar.telemetry.metrics import Metrics
from sidecar.telemetry.observers import EndedCall

# The caller chooses the ids and the route name, so they are cut to this length, chosen by hand.
_MAX_TEXT_CHARACTERS = 200


def _appender(path: str) -> Callable[[str], None]:
    def append(text: str) -> None:
        # The file is opened for each write, so that we follow a log rotation.
        with open(path, "a", encoding="utf-8") as file:
            file.write(text)

    return append


class DecisionLog:
    def __init__(self, path: str, share: float, metrics: Metrics) -> None:
        try:
            if not Path(path).is_fifo():  # opening a pipe waits for its reader
                _appender(path)("")
        except OSError as error:
            raise UserError(f"decision_log: {path}: {error.strerror}") from None
        self._share, self._random = share, random.Random()
        self._writer = writer = BackgroundWriter(_appender(path))
        metrics.total(
            "decisions_dropped", "Decision log lines that were not written.", lambda: writer.dropped
        )

    def observe(self, call: EndedCall) -> None:
        if self._random.random() >= self._share:
            return
        entry = {
            "time": timestamp(time.time()),
            **{
                key: printable(text, _MAX_TEXT_CHARACTERS)
                for key, text in call.ids._asdict().items()
                if text and key != "span_id"
            },
            **{key: getattr(call, key) for key in ("policy", "phase", "lane", "outcome")},
            "ms": round(1000 * (call.ended - call.arrived), 3),
            **call.decision(),
        }
        line = orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE).decode()
        self._writer.add(line, (call.policy, entry.get("route")))

    def flush(self) -> None:
        self._writer.flush()
