"""Refuses request bodies by the type that Magika detects, whatever type they claim."""

import importlib.util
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

from sidecar.policy.codings import error_response, has_readable_coding, unsupported_coding_response

from .multipart import MalformedError, TooManyPartsError, find_files
from .settings import Settings, read_settings

# The model is imported only by get_policy, but a missing package should be reported at startup.
if importlib.util.find_spec("magika") is None:
    raise ModuleNotFoundError("No module named 'magika'", name="magika")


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
        if not has_readable_coding(ctx.headers, body):
            return unsupported_coding_response()
        try:
            files = find_files(body, ctx.headers.get("content-type"), self._settings.max_files)
        except MalformedError as error:
            return error_response(400, "invalid_multipart", message=str(error))
        except TooManyPartsError as error:
            return error_response(413, "too_many_parts", message=str(error))
        for label in map(self._detect, files):
            if label not in self._settings.accepted_labels:
                return error_response(
                    415, "unsupported_type", message="This type of file is not accepted.", detected=label
                )
        return None


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    # The import is here so that a process with no such route never holds the model.
    from .model import NAMES, detect

    return UploadGuard(read_settings(params, NAMES), detect)
