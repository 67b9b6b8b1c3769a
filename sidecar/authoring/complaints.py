"""Hears of the failures that a policy does not raise: errors that it logs, and threads of its own that die.

A policy that cannot load its model may log that and carry on, to try again or to fail open. Its factory then
returns as if all were well.
"""

import contextlib
import logging
import threading
import traceback
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

from sidecar.errors import describe
from sidecar.runtime.threads import PolicyThread

# A thread that loads something fails at once if a file is missing. Others never end, so the wait is short.
_THREAD_SECONDS = 1.0


class Complaint(NamedTuple):
    file: str
    line: int
    text: str


class Complaints:
    def __init__(self) -> None:
        self._heard: list[Complaint] = []
        self._known_threads = set(threading.enumerate())
        self._wait_left = _THREAD_SECONDS

    def take(self) -> list[Complaint]:
        """Those since the last call, each once. It first waits a little for the threads begun since then."""
        until = monotonic() + self._wait_left
        for thread in set(threading.enumerate()) - self._known_threads:
            self._known_threads.add(thread)
            is_ours = isinstance(thread, PolicyThread) or thread.name.startswith("sidecar-")
            if not is_ours and not self._heard:
                # A thread that is only starting, or that native code made, cannot be joined.
                with contextlib.suppress(RuntimeError, AssertionError):
                    thread.join(max(0.0, until - monotonic()))
        self._wait_left = until - monotonic()
        heard, self._heard = self._heard, []
        return list(dict.fromkeys(heard))

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """It hooks the making of records, since a root handler misses a logger that does not propagate."""
        make_record, report_death = logging.getLogRecordFactory(), threading.excepthook

        def hear_record(*arguments: object, **options: object) -> logging.LogRecord:
            record = make_record(*arguments, **options)
            if (record.levelno or 0) >= logging.ERROR and record.name.partition(".")[0] != "sidecar":
                self._heard.append(Complaint(record.pathname, record.lineno, _text_of(record)))
            return record

        def hear_death(death: threading.ExceptHookArgs) -> None:
            if death.exc_value is not None and not isinstance(death.exc_value, SystemExit):
                last = traceback.extract_tb(death.exc_traceback)[-1]
                text = f"lost a thread while loading: {describe(death.exc_value)}"
                self._heard.append(Complaint(last.filename, last.lineno or 1, text))
            report_death(death)

        logging.setLogRecordFactory(hear_record)
        threading.excepthook = hear_death
        try:
            yield
        finally:
            logging.setLogRecordFactory(make_record)
            threading.excepthook = report_death


def _text_of(record: logging.LogRecord) -> str:
    try:
        message = record.getMessage()
    except Exception:  # The policy's arguments do not fit its format, which must not fail its factory.
        message = str(record.msg)
    error = record.exc_info[1] if record.exc_info else None
    return f"logged an error while loading: {message}" + (f" ({describe(error)})" if error else "")
