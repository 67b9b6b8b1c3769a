"""Posts the request body to several HTTP checks at once. Each must pass it."""

import logging
from functools import partial
from time import monotonic
from typing import Any, Literal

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

from sidecar import fork_join
from sidecar.policy.codings import error_response, has_readable_coding, unsupported_coding_response
from sidecar.policy.http.client import DRAINED_BYTES, Client
from sidecar.policy.http.connection import Answer, NoAnswerError

from .settings import CheckSettings, Settings, read_settings
from .verdict import MAX_ANSWER_BYTES, NoVerdictError

logger = logging.getLogger(__name__)

Verdict = Literal["passed", "refused", "failed"]


class Check:
    def __init__(self, index: int, settings: CheckSettings, max_connections: int) -> None:
        self._name = f"check {index} at {settings.url.origin()}"  # The path or query may hold a key.
        self._settings = settings
        max_body_bytes = MAX_ANSWER_BYTES if settings.verdict else DRAINED_BYTES
        self._client = Client(settings.url, max_connections, max_body_bytes)
        self._failing = False

    def ask(self, body: bytes, headers: dict[str, str], deadline: float) -> Verdict:
        try:
            answer = self._client.request("POST", headers | self._settings.auth_headers, body, deadline)
            passed = self._passes(answer)
        except (NoAnswerError, NoVerdictError) as error:
            return self._failed(str(error))
        self._failing = False
        return "passed" if passed else "refused"

    def close(self) -> None:
        self._client.close()

    def _passes(self, answer: Answer) -> bool:
        rule = self._settings.verdict
        if answer.status // 100 == 2:
            return rule is None or rule.passes(answer)
        # From a service that puts its verdict in the body, a 4xx is about us: a bad key, or a rate limit.
        if answer.status // 100 == 4 and rule is None:
            return False
        raise NoVerdictError(f"status {answer.status}")

    def _failed(self, cause: str) -> Verdict:
        # Only the first failure in a row is a warning, so that an outage does not flood the log.
        level = logging.DEBUG if self._failing else logging.WARNING
        self._failing = True
        logger.log(level, "no verdict from %s, refusing requests: %s", self._name, cause)
        return "failed"


class HttpChecks(RequestPolicy):
    def __init__(self, settings: Settings) -> None:
        self._timeout = settings.timeout
        self._checks = [Check(i, check, settings.max_connections) for i, check in enumerate(settings.urls)]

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
        content_type, *others = ctx.headers.get("content-type") or ["application/octet-stream"]
        if others or not (content_type.isascii() and content_type.replace("\t", " ").isprintable()):
            return error_response(
                400, "invalid_content_type", message="Send one content type, in printable ASCII."
            )
        headers, deadline = {"content-type": content_type}, monotonic() + self._timeout
        verdicts = fork_join(*(partial(check.ask, body, headers, deadline) for check in self._checks))
        if "failed" in verdicts:
            return error_response(503, "check_unavailable", message="The body could not be checked.")
        if "refused" in verdicts:
            return error_response(403, "check_refused", message="A check refused the body.")
        return None

    def close(self) -> None:
        for check in self._checks:
            check.close()


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    return HttpChecks(read_settings(params))
