"""Writes a refusal in the format of the API that the client called."""

import json
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from ...refusals import Refuse


class Caller:
    @classmethod
    def of(cls, context: Any) -> "Caller":
        """`context` is the SDK's, of any phase."""
        return cls()

    def refusal(self, refusal: Refuse) -> sdk.ImmediateResponse:
        problem = {"status": refusal.status, "code": refusal.code, "detail": refusal.reason} | refusal.details
        headers = {"content-type": "application/problem+json"} | refusal.headers
        return sdk.ImmediateResponse(refusal.status, headers, json.dumps(problem).encode())

    def end_stream(self, refusal: Refuse, framing: str | None, in_array: bool) -> bytes:
        """The last bytes of a stream that is cut off between two events."""
        return refusal.plain_event(framing)
