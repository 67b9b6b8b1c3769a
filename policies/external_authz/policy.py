"""Asks an HTTP service whether a request may pass. Only a 2xx answer lets it through."""

import logging
import re
from time import monotonic
from typing import Any

from apip_sdk_core.policy.v1alpha2 import (
    ExecutionContext,
    HeaderProcessingMode,
    ImmediateResponse,
    Policy,
    PolicyMetadata,
    ProcessingMode,
    RequestHeaderContext,
    RequestHeaderPolicy,
    UpstreamRequestHeaderModifications,
)

from sidecar.policy.codings import error_response
from sidecar.policy.http.client import AsyncClient
from sidecar.policy.http.connection import Answer, NoAnswerError

from .settings import Settings, read_settings

logger = logging.getLogger(__name__)

Decision = UpstreamRequestHeaderModifications | ImmediateResponse

_DENIALS = {401: "unauthorized", 403: "forbidden"}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class ExternalAuthz(RequestHeaderPolicy):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client = AsyncClient(settings.url, settings.max_connections)
        self._open = False
        self._failing = False
        self._protected = {_normalize_name(name) for name in settings.upstream_headers}

    def mode(self) -> ProcessingMode:
        return ProcessingMode(request_header_mode=HeaderProcessingMode.PROCESS)

    async def aopen(self) -> None:
        self._open = True

    async def aclose(self) -> None:
        self._open = False
        self._client.close()

    async def on_request_headers(  # type: ignore[override]  # The SDK declares only sync hooks.
        self, execution_ctx: ExecutionContext, ctx: RequestHeaderContext, params: dict[str, Any]
    ) -> Decision:
        if not self._open:
            return self._unavailable("the client is not open")
        deadline = monotonic() + self._settings.timeout
        try:
            answer = await self._client.request("GET", self._check_headers(ctx), None, deadline)
            return self._decide(ctx, answer)
        except NoAnswerError as error:
            return self._unavailable(str(error))

    def _check_headers(self, ctx: RequestHeaderContext) -> dict[str, str]:
        headers = {
            name: ("; " if name == "cookie" else ", ").join(values)
            for name in self._settings.forward_headers
            if (values := ctx.headers.get(name))
        }
        # These are written last, so that a client cannot supply its own.
        headers["x-forwarded-method"] = ctx.method
        headers["x-forwarded-proto"] = ctx.scheme
        headers["x-forwarded-host"] = ctx.authority
        headers["x-forwarded-uri"] = ctx.path
        return headers

    def _decide(self, ctx: RequestHeaderContext, answer: Answer) -> Decision:
        decision: Decision
        if 200 <= answer.status < 300:
            granted = _copy_headers(answer, self._settings.upstream_headers)
            # Absent names are removed too, so this holds even if we were not shown every header.
            claimed = {name for name in ctx.headers if _normalize_name(name) in self._protected}
            removed = (claimed | self._settings.upstream_headers) - granted.keys()
            decision = UpstreamRequestHeaderModifications(granted, sorted(removed))
        elif answer.status in _DENIALS:
            decision = error_response(answer.status, _DENIALS[answer.status])
            decision.headers |= _copy_headers(answer, frozenset({"www-authenticate"}))
        else:
            return self._unavailable(f"status {answer.status}")
        self._failing = False
        return decision

    def _unavailable(self, cause: str) -> ImmediateResponse:
        # Only the first failure in a row is a warning, so that an outage does not flood the log.
        level = logging.DEBUG if self._failing else logging.WARNING
        logger.log(level, "no decision from %s, refusing requests: %s", self._settings.url.origin(), cause)
        self._failing = True
        return error_response(503, "authorization_unavailable")


def _normalize_name(name: str) -> str:
    """CGI and WSGI backends cannot tell x_user from x-user."""
    return name.replace("_", "-")


def _copy_headers(answer: Answer, names: frozenset[str]) -> dict[str, str]:
    try:
        copied = {name: value.decode() for name in names if (value := answer.header(name)) is not None}
    except UnicodeDecodeError:
        raise NoAnswerError("a header to copy is not UTF-8") from None
    if any(map(_CONTROL_CHARACTER.search, copied.values())):
        raise NoAnswerError("a header to copy has a control character")
    return copied


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    return ExternalAuthz(read_settings(params))
