"""Refuses request and response bodies that do not match a JSON Schema."""

import logging
from collections.abc import Sequence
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
    ResponseContext,
    ResponsePolicy,
)

from sidecar.policy.codings import error_response, has_readable_coding

from .checking import Mismatch
from .settings import Settings, read_settings

logger = logging.getLogger(__name__)

_BODILESS_METHODS = frozenset({"GET", "HEAD", "DELETE", "OPTIONS"})
_BODILESS_STATUSES = frozenset({204, 205})


class JsonSchema(Policy):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def mode(self) -> ProcessingMode:
        buffer, skip = BodyProcessingMode.BUFFER, BodyProcessingMode.SKIP
        return ProcessingMode(
            request_body_mode=buffer if self._settings.request else skip,
            response_body_mode=buffer if self._settings.response else skip,
        )


class RequestSchema(JsonSchema, RequestPolicy):
    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> ImmediateResponse | None:
        assert self._settings.request is not None
        body = ctx.body.content if ctx.body else None
        if not body:
            return None if ctx.method in _BODILESS_METHODS else _refusal(400, "A JSON body is required.")
        if not has_readable_coding(ctx.headers, body):
            return _refusal(415, "The content encoding is not supported; use gzip, br or none.")
        mismatch = self._settings.request.check(body, execution_ctx.is_cancelled)
        return (
            None if mismatch is None else _refusal(400, f"The body {mismatch.reason}.", mismatch.violations)
        )


class ResponseSchema(JsonSchema, ResponsePolicy):
    def on_response_body(
        self, execution_ctx: ExecutionContext, ctx: ResponseContext, params: dict[str, Any]
    ) -> ImmediateResponse | None:
        assert self._settings.response is not None
        body = (ctx.response_body.content if ctx.response_body else None) or b""
        may_be_empty = ctx.response_status in _BODILESS_STATUSES or ctx.request_method in ("HEAD", "OPTIONS")
        if not 200 <= ctx.response_status < 300 or (may_be_empty and not body):
            return None
        mismatch: Mismatch | None = Mismatch("has a content encoding that is not supported", [])
        if has_readable_coding(ctx.response_headers, body):
            mismatch = self._settings.response.check(body, execution_ctx.is_cancelled)
        if mismatch is None:
            return None
        # The violations quote the upstream's keys, so they are for the operator and not for the client.
        logger.warning("The upstream's response %s. Violations: %r", mismatch.reason, mismatch.violations)
        return _refusal(502, f"The upstream's response {mismatch.reason}.")


class TwoWaySchema(RequestSchema, ResponseSchema):
    """Checks both directions. Phases are derived from base classes, so each combination needs a class."""


def _refusal(status: int, message: str, violations: Sequence[dict[str, str]] = ()) -> ImmediateResponse:
    return error_response(status, "invalid_body", message=message, violations=violations)


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    settings = read_settings(params)
    if settings.response is None:
        return RequestSchema(settings)
    return TwoWaySchema(settings) if settings.request else ResponseSchema(settings)
