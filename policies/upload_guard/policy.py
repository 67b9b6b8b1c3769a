"""Refuses request bodies by the type that Magika detects, whatever type they claim."""

import importlib.util
import json
from collections.abc import Callable
from typing import Any

from apip_sdk_core.policy.v1alpha2 import (
    BodyProcessingMode,
    ExecutionContext,
    ImmediateResponse,
    Policy,
    PolicyMetadata,
    ProcessingMode,
    RequestContext,
    RequestPolicy,
)

from .multipart import MalformedError, TooManyError, find_files
from .settings import Settings, read_settings

# The factory imports the model, but a missing package should show at the start.
if importlib.util.find_spec("magika") is None:
    raise ModuleNotFoundError("No module named 'magika'", name="magika")

# The engine decodes gzip and br, spelled exactly so. Other codings reach us raw.
_READABLE_CODINGS: tuple[list[str], ...] = ([], ["gzip"], ["br"], ["identity"], [""])


class UploadGuard(RequestPolicy):
    def __init__(self, settings: Settings, detect: Callable[[bytes], str]) -> None:
        self._settings = settings
        self._detect = detect

    def mode(self) -> ProcessingMode:
        return ProcessingMode(request_body_mode=BodyProcessingMode.BUFFER)

    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> ImmediateResponse | None:
        body = ctx.body.content if ctx.body else None
        if not body:
            return None
        if ctx.headers.get("content-encoding") not in _READABLE_CODINGS:
            return _refusal(415, "unsupported_encoding", "Use the content encoding gzip, br or none.")
        try:
            files = find_files(body, ctx.headers.get("content-type"), self._settings.max_files)
        except MalformedError as error:
            return _refusal(400, "invalid_multipart", str(error))
        except TooManyError as error:
            return _refusal(413, "too_many_parts", str(error))
        for label in map(self._detect, files):
            if label not in self._settings.accepted_labels:
                return _refusal(415, "unsupported_type", "This type of file is not accepted.", detected=label)
        return None


def _refusal(status: int, error: str, message: str, **details: str) -> ImmediateResponse:
    body = json.dumps({"error": error, "message": message, **details}).encode()
    return ImmediateResponse(status, {"content-type": "application/json"}, body)


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    # Imported here, so that a process with no such route never holds the model.
    from .model import NAMES, detect

    return UploadGuard(read_settings(params, NAMES), detect)
