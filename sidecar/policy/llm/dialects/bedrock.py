"""Bedrock's errors, which are the same for Converse and InvokeModel."""

from http import HTTPStatus
from typing import Any

from ...refusals import Refuse
from ..framing import Framing, aws_headers, aws_message
from .problem import Dialect, dump, is_worth_retrying, with_details

_EXCEPTIONS = {
    401: "AccessDeniedException",
    403: "AccessDeniedException",
    404: "ResourceNotFoundException",
    424: "ModelErrorException",
    429: "ThrottlingException",
}


class Bedrock(Dialect):
    def status(self, refusal: Refuse) -> int:
        """No header keeps AWS's clients from retrying 429 or 5xx, so use Bedrock's own final statuses."""
        if is_worth_retrying(refusal):
            return refusal.status
        if refusal.status == HTTPStatus.TOO_MANY_REQUESTS:
            return HTTPStatus.BAD_REQUEST.value
        return HTTPStatus.FAILED_DEPENDENCY.value if refusal.status >= 500 else refusal.status

    def headers(self, refusal: Refuse) -> dict[str, str]:
        status = self.status(refusal)
        name = _EXCEPTIONS.get(
            status, "ValidationException" if status < 500 else "ServiceUnavailableException"
        )
        if refusal.status == HTTPStatus.TOO_MANY_REQUESTS and not is_worth_retrying(refusal):
            name = "ServiceQuotaExceededException"
        return {"x-amzn-errortype": name}

    def body(self, refusal: Refuse) -> Any:
        # A member `code` would be taken for the exception's name.
        return with_details({"message": refusal.reason, "reason": refusal.code}, refusal)

    def event(self, refusal: Refuse, framing: Framing) -> bytes:
        if framing != "aws":
            return super().event(refusal, framing)
        # A stream may carry only the few exceptions that its API lists.
        name = "validationException" if refusal.status < 500 else "modelStreamErrorException"
        if refusal.status == HTTPStatus.TOO_MANY_REQUESTS:
            name = "throttlingException"
        headers = {":exception-type": name, ":content-type": self.content_type, ":message-type": "exception"}
        return aws_message(aws_headers(headers), dump(self.body(refusal)).encode())
