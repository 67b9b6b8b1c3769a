"""Log lines, as text or JSON. A line written during a call, by us or by the policy, names that call."""

import logging
import os
import re
import sys
import time
import traceback
from contextvars import ContextVar
from typing import Protocol

import orjson

from sidecar.errors import CallError, printable
from sidecar.telemetry.background import BackgroundWriter

_MAX_MESSAGE_CHARACTERS = 8000
_MAX_FIELD_CHARACTERS = 200
_MAX_FRAMES = 30
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_PLAIN = re.compile(r"[\w.:/@-]+")


class Subject(Protocol):
    def log_fields(self) -> dict[str, str]: ...


current_call: ContextVar[Subject | None] = ContextVar("current_call", default=None)


def summary(error: BaseException) -> str:
    """What may be logged of an error. A policy's own text can quote a body or a token, so it is left out."""
    return str(error) if isinstance(error, CallError) else f"raised {type(error).__name__}"


class Stack:
    """Where an error was raised. It keeps no frame alive, and reads no source file until it is shown."""

    def __init__(self, error: BaseException) -> None:
        frames = traceback.walk_tb(error.__traceback__)
        self.places = [(f.f_code.co_filename, line, f.f_code.co_name, None) for f, line in frames][
            -_MAX_FRAMES:
        ]

    def __str__(self) -> str:
        return "".join(traceback.format_list(self.places))


def stack_of(error: BaseException) -> object:
    return error.stack if isinstance(error, CallError) else Stack(error)


def fields_of(record: logging.LogRecord) -> dict[str, str]:
    ours = vars(record) if record.name.startswith("sidecar") else {}
    call = ours.get("call") or current_call.get()
    return (
        ours.get("fields") or getattr(record, "sidecar_fields", None) or (call.log_fields() if call else {})
    )


def timestamp(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds)) + f".{int(seconds % 1 * 1000):03}Z"


def entry_of(record: logging.LogRecord) -> dict[str, str]:
    """A record's parts. `extra` may give `call` (a Subject), `fields` or `stack`."""
    entry = {
        "time": timestamp(record.created),
        "level": record.levelname.lower(),
        "logger": printable(record.name, _MAX_FIELD_CHARACTERS),
        "message": printable(record.getMessage(), _MAX_MESSAGE_CHARACTERS),
    }
    fields = fields_of(record) | {"suppressed": str(getattr(record, "suppressed", 0) or "")}
    entry.update({key: printable(value, _MAX_FIELD_CHARACTERS) for key, value in fields.items() if value})
    stack = str(getattr(record, "stack", None) or record.stack_info or "")
    if record.exc_info and record.exc_info[1]:
        stack = "".join(traceback.format_exception(record.exc_info[1], limit=-_MAX_FRAMES))
    if stack:
        entry["stack"] = printable(stack.rstrip(), _MAX_MESSAGE_CHARACTERS)
    return entry


def escaped(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def _as_text(entry: dict[str, str]) -> str:
    rest = dict(entry)
    when, level, logger, message = (rest.pop(key) for key in ("time", "level", "logger", "message"))
    stack = rest.pop("stack", "")
    fields = "".join(f" {k}={v if _PLAIN.fullmatch(v) else repr(v)}" for k, v in rest.items())
    # Stack lines are indented, so no text in them can pass for a line of its own.
    lines = [f"{when} [{level.upper()}] {logger}: {message}{fields}", *(f"  {s}" for s in stack.splitlines())]
    return "".join(f"{escaped(line)}\n" for line in lines)


def _as_json(entry: dict[str, str]) -> str:
    return orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE).decode()


def _write_stdout(text: str) -> None:
    # Not through sys.stdout, whose lock a blocked write would hold against a policy's print().
    data = memoryview(text.encode())
    while data:
        data = data[os.write(1, data) :]


class LineHandler(logging.Handler):
    def __init__(self, log_format: str) -> None:
        super().__init__()
        self.writer = BackgroundWriter(_write_stdout)
        self._render = _as_json if log_format == "json" else _as_text

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self.writer.add(self._render(entry_of(record)))
        except Exception:
            self.writer.dropped += 1

    def flush(self) -> None:
        self.writer.flush()


def configure(level: str, handler: logging.Handler) -> None:
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("grpc").setLevel(logging.WARNING)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(line_buffering=True)
