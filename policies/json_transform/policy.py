"""Sets, removes and renames values in JSON bodies."""

from typing import Any

from apip_sdk_core.policy.v1alpha2 import (
    BodyProcessingMode,
    DownstreamResponseModifications,
    ExecutionContext,
    Headers,
    ImmediateResponse,
    Policy,
    PolicyMetadata,
    ProcessingMode,
    RequestContext,
    RequestPolicy,
    ResponseContext,
    ResponsePolicy,
    UpstreamRequestModifications,
)

from sidecar.policy.codings import error_response, has_readable_coding

from .rewriting import rewriter
from .settings import Settings, read_settings


class JsonTransform(Policy):
    def __init__(self, settings: Settings, params: dict[str, Any]) -> None:
        self._settings = settings
        self._request = rewriter(settings, params, "request")
        self._response = rewriter(settings, params, "response")

    def mode(self) -> ProcessingMode:
        buffer, skip = BodyProcessingMode.BUFFER, BodyProcessingMode.SKIP
        return ProcessingMode(
            request_body_mode=buffer if isinstance(self, RequestPolicy) else skip,
            response_body_mode=buffer if isinstance(self, ResponsePolicy) else skip,
        )

    def _refusal(self, status: int, message: str) -> ImmediateResponse | None:
        if self._settings.pass_invalid:
            return None
        return error_response(status, "invalid_body", message=message)


class RequestTransform(JsonTransform, RequestPolicy):
    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> UpstreamRequestModifications | ImmediateResponse | None:
        # The content type is ignored: a client could change it to dodge the edits.
        if ctx.body is None or not ctx.body.content or not self._settings.request:
            return None
        if not has_readable_coding(ctx.headers, ctx.body.content):
            return self._refusal(415, "The content encoding is not supported; use gzip, br or none.")
        body = self._request.run(ctx.body.content, execution_ctx.is_cancelled)
        if isinstance(body, str):
            return self._refusal(400, body)
        return None if body is None else UpstreamRequestModifications(body)


class ResponseTransform(JsonTransform, ResponsePolicy):
    def on_response_body(
        self, execution_ctx: ExecutionContext, ctx: ResponseContext, params: dict[str, Any]
    ) -> DownstreamResponseModifications | ImmediateResponse | None:
        if ctx.response_body is None or not ctx.response_body.content:
            return None
        if not _may_be_json(ctx.response_headers):
            return None
        if not has_readable_coding(ctx.response_headers, ctx.response_body.content):
            return self._refusal(502, "The upstream's content encoding is not supported.")
        body = self._response.run(ctx.response_body.content, execution_ctx.is_cancelled)
        if isinstance(body, str):
            return self._refusal(502, "The upstream's response could not be transformed.")
        return None if body is None else DownstreamResponseModifications(body)


class TwoWayTransform(RequestTransform, ResponseTransform):
    """Edits both directions. Phases are derived from base classes, so each combination needs a class."""


def _may_be_json(headers: Headers) -> bool:
    types = headers.get("content-type")
    return not types or types[0].partition(";")[0].strip().lower().endswith(("/json", "+json"))


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    settings = read_settings(params)
    if not settings.response:
        return RequestTransform(settings, params)
    return TwoWayTransform(settings, params) if settings.request else ResponseTransform(settings, params)
