"""Refuses request and response bodies that do not match a JSON Schema."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from sidecar.policy import Policy, Refuse, Request, Response, param
from sidecar.policy.json_charsets import as_utf8
from sidecar.policy.refusals import Errors
from sidecar.policy.schemas.checking import Checker, Mismatch, checker_for
from sidecar.policy.schemas.metaschema import KEYWORDS, Schema

logger = logging.getLogger(__name__)


@dataclass
class ResponseParams:
    schema: Schema


@dataclass
class Params:
    schema: Schema | None = None
    response: ResponseParams | None = param(None, "The schema of responses with a status from 200 to 299.")
    validate_formats: bool = param(True, "Whether the format keyword is enforced.")
    errors: Errors = param("plain", "The format of a refusal: our own, or that of the API that was called.")

    schema_: ClassVar[dict[str, Any]] = {
        "anyOf": [{"required": ["schema"]}, {"required": ["response"]}],
        "definitions": {"keywords": {"properties": KEYWORDS}},
    }

    def __post_init__(self) -> None:
        if self.schema is None and self.response is None:
            raise ValueError("schema is required: a JSON Schema, as an object or as JSON text")


class JsonSchema(Policy[Params]):
    asks_for_plain_responses = False
    requests: Checker
    responses: Checker

    @classmethod
    def setup(cls) -> None:
        params = cls.params
        if params.schema is None:
            cls.skip("request_body")
        else:
            cls.requests = checker_for("schema", params.schema, params.validate_formats)
        if params.response is None:
            cls.skip("response_body")
        else:
            cls.responses = checker_for("response.schema", params.response.schema, params.validate_formats)

    def request_body(self, request: Request) -> None:
        if not (body := request.raw_body):
            if request.method not in ("GET", "HEAD", "DELETE", "OPTIONS"):
                raise _refusal(400, "A JSON body is required.")
        elif not request.is_decoded(body):
            raise _refusal(415, "The content encoding is not supported; use gzip, br or none.")
        elif mismatch := _check(self.requests, request):
            raise _refusal(400, f"The body {mismatch.reason}.", mismatch.violations)

    def response_body(self, response: Response) -> None:
        body = response.raw_body
        may_be_empty = response.status in (204, 205) or response.request_method in ("HEAD", "OPTIONS")
        if not 200 <= response.status < 300 or (may_be_empty and not body):
            return
        mismatch: Mismatch | None = Mismatch("has a content encoding that is not supported", [])
        if response.is_decoded(body):
            mismatch = _check(self.responses, response)
        if mismatch:
            # The violations quote the upstream's keys, so they are for the operator and not for the client.
            logger.warning("The upstream's response %s. Violations: %r", mismatch.reason, mismatch.violations)
            raise _refusal(502, f"The upstream's response {mismatch.reason}.")


def _check(checker: Checker, message: Request | Response) -> Mismatch | None:
    try:
        body = as_utf8(message.raw_body, message.content_type)[0]
    except ValueError:
        return Mismatch("cannot be read in its charset", [])
    return checker.check(body, message.is_cancelled)


def _refusal(status: int, reason: str, violations: Sequence[dict[str, str]] = ()) -> Refuse:
    return Refuse(status, reason, code="invalid_body", details={"violations": violations})
