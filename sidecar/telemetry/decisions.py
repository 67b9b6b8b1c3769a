"""A sampled log of what each policy decided, in JSON lines. It holds no header values, paths or bodies."""

import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson

from sidecar.errors import UserError, printable
from sidecar.telemetry.background import BackgroundWriter
from sidecar.telemetry.logs import timestamp
from sidecar.telemetry.metrics import Metrics
from sidecar.telemetry.observers import EndedCall
from sidecar.wire.generated import executor_pb2 as pb

_MAX_TEXT_CHARACTERS = 200


def _appender(path: str) -> Callable[[str], None]:
    def append(text: str) -> None:
        # Opened for each write, so that it follows a rotation.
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
        request = call.request
        theirs = {
            "request_id": request.request_id,
            "http_request_id": request.shared_context.request_id,
            "trace_id": request.execution_metadata.trace.trace_id,
            "route": request.execution_metadata.route_name,
        }
        entry = {
            "time": timestamp(time.time()),
            **{key: printable(text, _MAX_TEXT_CHARACTERS) for key, text in theirs.items() if text},
            **{key: getattr(call, key) for key in ("policy", "phase", "lane", "outcome")},
            "ms": round(1000 * (call.ended - call.arrived), 3),
            **_decision(pb.StreamResponse.FromString(call.reply)),
        }
        self._writer.add(orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE).decode())

    def flush(self) -> None:
        self._writer.flush()


def _decision(reply: pb.StreamResponse) -> dict[str, Any]:
    if reply.HasField("error"):
        return {"decision": "error"}
    for field, action in getattr(reply, reply.WhichOneof("payload") or "").ListFields():
        if field.name == "immediate_response":
            return {"decision": "respond", "status": action.status_code}
        if field.name == "needs_more":
            return {"decision": "wait"}
        if field.name == "terminate_response_chunk":
            return {"decision": "terminate"}
        if changed := [part.name for part, _ in action.ListFields()]:
            return {"decision": "modify", "changed": changed}
    return {"decision": "pass"}
