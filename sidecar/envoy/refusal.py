"""How the sidecar itself ends an HTTP request."""

import orjson
from apip_sdk_core.policy import v1alpha2 as sdk

MISCONFIGURED = "proxy_misconfigured"


class Refusal(Exception):
    """`code` and `message` go to the client. `advice` is for the operator, and goes to the log."""

    def __init__(self, status: int, code: str, message: str, advice: str = "") -> None:
        super().__init__(message)
        self.status, self.code, self.message, self.advice = status, code, message, advice

    def as_response(self) -> sdk.ImmediateResponse:
        body = orjson.dumps({"error": self.code, "message": self.message})
        return sdk.ImmediateResponse(self.status, {"content-type": "application/json"}, body)


def misconfigured(advice: str) -> Refusal:
    return Refusal(500, MISCONFIGURED, "The request could not be checked.", advice)


def unavailable(advice: str = "") -> Refusal:
    return Refusal(503, "policy_unavailable", "The request could not be checked.", advice)
