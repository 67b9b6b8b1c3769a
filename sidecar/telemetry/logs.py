"""Log lines, as text or JSON. A line written during a call, by us or by the policy, names that call.

Lines take one of two paths. A policy's line is written by the thread that logs it, whole, as on the stock
executor. So it keeps its place among the policy's prints, and survives a crash or a fork. `stdout.py` says
how routes share an output that is full. Our own lines may be logged on the transport's loop, which must never
wait, so they go through a bounded queue and may be shortened, throttled or dropped.
"""

import contextlib
import io
import logging
import os
import re
import select
import sys
import time
import traceback
from collections.abc import Hashable
from contextvars import ContextVar
from typing import Any, Protocol

import orjson

from sidecar.errors import CallError, printable
from sidecar.telemetry.background import BackgroundWriter
from sidecar.telemetry.stdout import Prints, stdout

# These three bound the size of a line, and were chosen by hand. This one cuts our own messages.
_MAX_MESSAGE_CHARACTERS = 8000
# A field such as a request id comes from the caller, and may be of any length.
_MAX_FIELD_CHARACTERS = 200
# A stack shows only its innermost frames, since a runaway recursion has a thousand.
_MAX_FRAMES = 30
# Libraries that log on the transport's loop.
_TRANSPORT_LIBRARIES = ("asyncio", "grpc", "hpack")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_PLAIN = re.compile(r"[\w.:/@-]+")


class Subject(Protocol):
    @property
    def hook(self) -> Any: ...

    def log_fields(self) -> dict[str, str]: ...


current_call: ContextVar[Subject | None] = ContextVar("current_call", default=None)


def route_of(call: Subject | None) -> Hashable:
    """Whose share of the log a call's lines use: that of its policy on its route."""
    return None if call is None else (call.hook.policy.name, call.hook.instance.route_name)


def _current_route() -> Hashable:
    return route_of(current_call.get())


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


def is_ours(record: logging.LogRecord) -> bool:
    return _is_our_name(record.name)


def _is_our_name(name: str) -> bool:
    """Our loggers are named after our modules. A policy's may have any other name, even `sidecar.audit`."""
    return name.startswith("sidecar.") and name in sys.modules and not name.startswith("sidecar.ready_made.")


def fields_of(record: logging.LogRecord) -> dict[str, str]:
    extra = vars(record) if is_ours(record) else {}
    call = extra.get("call") or current_call.get()
    return extra.get("fields") or (call.log_fields() if call else {})


def source_of(record: logging.LogRecord) -> Hashable:
    """The policy and the route that one of our records is about."""
    if fields := vars(record).get("fields"):
        return fields.get("policy"), fields.get("route")
    return route_of(vars(record).get("call") or current_call.get())


def timestamp(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds)) + f".{int(seconds % 1 * 1000):03}Z"


def entry_of(record: logging.LogRecord) -> dict[str, str]:
    """A record's parts. In our own records, `extra` may give `call` (a Subject), `fields` or `stack`."""
    fields = fields_of(record)
    if is_ours(record):
        limit, stack = _MAX_MESSAGE_CHARACTERS, _our_stack(record)
        fields = fields | {"suppressed": str(getattr(record, "suppressed", 0) or "")}
    else:
        limit, stack = sys.maxsize, _whole_stack(record)
    entry = {
        "time": timestamp(record.created),
        "level": record.levelname.lower(),
        "logger": printable(record.name, limit),
        "message": printable(record.getMessage(), limit),
    }
    entry.update({key: printable(value, _MAX_FIELD_CHARACTERS) for key, value in fields.items() if value})
    if stack:
        entry["stack"] = printable(stack.rstrip(), limit)
    return entry


def _our_stack(record: logging.LogRecord) -> str:
    if record.exc_info and record.exc_info[1]:
        return "".join(traceback.format_exception(record.exc_info[1], limit=-_MAX_FRAMES))
    return str(getattr(record, "stack", None) or record.stack_info or "")


def _whole_stack(record: logging.LogRecord) -> str:
    """What the standard formatter would put after the message."""
    raised = record.exc_text
    if record.exc_info and not raised:
        raised = logging.Formatter().formatException(record.exc_info)
    return "\n".join(filter(None, [raised, record.stack_info]))


def escaped(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def _as_text(entry: dict[str, str]) -> str:
    rest = dict(entry)
    when, level, logger, message = (rest.pop(key) for key in ("time", "level", "logger", "message"))
    stack = rest.pop("stack", "")
    fields = "".join(f" {k}={v if _PLAIN.fullmatch(v) else repr(v)}" for k, v in rest.items())
    # Stack lines are indented, so no text in them can pass for a line of its own.
    lines = [f"{when} [{level.upper()}] {logger}: {message}{fields}", *(f"  {s}" for s in stack.splitlines())]
    return "\n".join(map(escaped, lines))


def _as_json(entry: dict[str, str]) -> str:
    return orjson.dumps(entry).decode()


class LineFormatter(logging.Formatter):
    def __init__(self, log_format: str) -> None:
        super().__init__()
        self.render = _as_json if log_format == "json" else _as_text

    def format(self, record: logging.LogRecord) -> str:
        return self.render(entry_of(record))


class PolicyHandler(logging.StreamHandler):  # type: ignore[type-arg]  # not subscriptable in Python 3.10
    """The root logger's handler. As on stock, a policy may filter it, remove it, or give it another
    formatter or stream."""

    def __init__(self, formatter: LineFormatter) -> None:
        super().__init__(sys.stdout)
        self.setFormatter(formatter)
        self._as_installed = (self.formatter, self.stream)

    def handle(self, record: logging.LogRecord) -> bool:
        if not isinstance(getattr(self.stream, "buffer", None), Prints):
            return super().handle(record)
        # Without the handler's lock, which a route that waits for the output would keep from the others.
        passed: object = self.filter(record)
        if passed:
            self.emit(passed if isinstance(passed, logging.LogRecord) else record)
        return bool(passed)

    def emit(self, record: logging.LogRecord) -> None:
        if (self.formatter, self.stream) != self._as_installed:
            super().emit(record)
            return
        try:
            with contextlib.suppress(OSError, ValueError):
                self.stream.flush()  # what was printed without a line break comes first
            self.write_record(record)
        except Exception:
            self.handleError(record)

    def write_record(self, record: logging.LogRecord) -> None:
        stdout.write(f"{self.format(record)}\n", _current_route())


class LineHandler(logging.Handler):
    """The handler of our own loggers. It never waits for the output."""

    def __init__(self, log_format: str) -> None:
        super().__init__()
        self.line_formatter = LineFormatter(log_format)
        self.writer = BackgroundWriter(_write_each_line, select.PIPE_BUF)
        self._pid = os.getpid()
        stdout.backlogs.add(self.writer.has_lines)

    def handle(self, record: logging.LogRecord) -> bool:
        # Without the handler's own lock, which a policy's `dictConfig` holds while it waits in `flush`.
        passed = bool(self.filter(record))
        if passed:
            self.emit(record)
        return passed

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = f"{self.line_formatter.format(record)}\n"
            if os.getpid() == self._pid:
                self.writer.add(line, source_of(record))
            else:  # a forked child has no writer thread
                stdout.write(line)
        except Exception:
            self.writer.dropped += 1

    def flush(self) -> None:
        """Waits for our queue, and for what workers have logged, unless the output is stuck."""
        stdout.drain()

    def divert_transport_line(self, record: logging.LogRecord) -> bool:
        """A filter for the root's handler, which may wait and so must not be entered by the loop."""
        if record.name.partition(".")[0] not in _TRANSPORT_LIBRARIES or current_call.get():
            return True
        self.handle(record)
        return False


def _write_each_line(text: str) -> None:
    # A pipe keeps a short write whole, so what a policy's child writes cannot land inside our line.
    for line in text.splitlines(keepends=True):
        stdout.write(line)


class _OurLogger(logging.Logger):
    """A logger that a policy's own logging set-up does not reach."""

    # `dictConfig` disables every logger that it does not name.
    disabled = property(lambda _: False, lambda _, value: None)

    def makeRecord(self, *arguments: Any, **_: Any) -> logging.LogRecord:
        """A policy's record factory would run on the loop, where it may raise or take our fields' names."""
        *basics, extra, stack = arguments
        record = logging.LogRecord(*basics, sinfo=stack)  # type: ignore[misc]
        vars(record).update(extra or {})
        return record


class _Router(logging.Handler):
    """Keeps our records from the root's handlers, which are a policy's code and may block the loop."""

    def __init__(self, ours: LineHandler) -> None:
        super().__init__()
        self._ours = ours

    def handle(self, record: logging.LogRecord) -> bool:
        if is_ours(record):
            self._ours.handle(record)
        else:
            logging.root.callHandlers(record)
        return True


_relay_formatter = LineFormatter("text")


def relay(entry: dict[str, str]) -> None:
    """Writes a worker's line. It has passed the worker's levels and handlers, so ours have no say in it."""
    with contextlib.suppress(OSError):  # nobody is reading, and the worker must not block for that
        stdout.write(f"{_relay_formatter.render(entry)}\n", ("worker", entry.get("policy")))


def configure(level: str, handler: LineHandler | PolicyHandler) -> None:
    """Sets up the root logger as stock does: one stream handler, and the level on both."""
    global _relay_formatter
    if isinstance(handler, LineHandler):
        _relay_formatter = handler.line_formatter
        _detach_our_loggers(level, handler)
        _share_stdout()
        for_policies = PolicyHandler(handler.line_formatter)
        for_policies.addFilter(handler.divert_transport_line)
    else:
        for_policies = handler
    shield_our_loggers()
    for_policies.setLevel(level.upper())
    logging.basicConfig(level=level.upper(), handlers=[for_policies], force=True)
    logging.getLogger("grpc").setLevel(logging.WARNING)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(line_buffering=True)


def _share_stdout() -> None:
    stdout.share()
    if sys.stdout is sys.__stdout__ and isinstance(usual := sys.stdout, io.TextIOWrapper):
        usual.flush()
        prints: Any = Prints(_current_route)
        sys.stdout = io.TextIOWrapper(prints, usual.encoding, usual.errors, write_through=usual.write_through)
        vars(sys.stdout)["mode"] = "w"
        # This keeps it open for a policy that wraps its buffer anew.
        vars(sys)["__stdout__"] = sys.stdout


def _detach_our_loggers(level: str, handler: LineHandler) -> None:
    parent = logging.getLogger("sidecar")
    parent.setLevel(level.upper())
    parent.handlers, parent.propagate = [_Router(handler)], False


def shield_our_loggers() -> None:
    """Call this again after importing more of our modules."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if _is_our_name(name) and isinstance(logger, logging.Logger):
            logger.__class__ = _OurLogger
