"""One check: its params, and asking it about a body."""

import logging
from dataclasses import dataclass
from typing import Annotated, Literal

from sidecar.policy import param
from sidecar.policy.http.client import DRAINED_BYTES, Client
from sidecar.policy.http.connection import Answer, NoAnswerError
from sidecar.policy.http.service import HOP_HEADERS, URL_RULES, Outage, none_of, service_url
from sidecar.policy.params import HeaderName

from .verdict import MAX_ANSWER_BYTES, NoVerdictError, VerdictRule

_RESERVED_HEADERS = HOP_HEADERS | {"content-type"}


@dataclass(repr=False)  # It holds a secret.
class AuthHeader:
    value: str = param(
        description="The header's whole value.", title="printable ASCII", pattern="^ *[!-~][ -~]*$"
    )
    name: Annotated[HeaderName, none_of(_RESERVED_HEADERS)] = param("authorization", "The header's name.")

    def __post_init__(self) -> None:
        if self.name.lower() in _RESERVED_HEADERS:
            raise ValueError(f"name cannot be {self.name}, which describes the connection or the body")


@dataclass
class Service:
    url: Annotated[str, URL_RULES] = param(description="The check's http or https URL.")
    auth_header: AuthHeader | None = param(None, "A header that only this check gets.")
    verdict: VerdictRule | None = param(None, "Where the verdict is in a 2xx answer, and which values pass.")


class Check:
    def __init__(self, index: int, service: Service, max_connections: int) -> None:
        url, auth = service_url(f"urls[{index}]", service.url), service.auth_header
        self.client = Client(url, max_connections, MAX_ANSWER_BYTES if service.verdict else DRAINED_BYTES)
        self._rule = service.verdict
        self._headers = {auth.name.lower(): auth.value} if auth else {}
        # Only the origin is logged, since the path or query may hold a key.
        self._outage = Outage(logging.getLogger(__name__), f"no verdict from check {index} at {url.origin()}")

    def ask(
        self, body: bytes, headers: dict[str, str], deadline: float
    ) -> Literal["passed", "refused", "failed"]:
        try:
            passed = self._passes(self.client.request("POST", headers | self._headers, body, deadline))
        except (NoAnswerError, NoVerdictError) as error:
            self._outage.report(error)
            return "failed"
        self._outage.end()
        return "passed" if passed else "refused"

    def _passes(self, answer: Answer) -> bool:
        if answer.status // 100 == 2:
            return self._rule is None or self._rule.passes(answer)
        # From a service that puts its verdict in the body, a 4xx is about us: a bad key, or a rate limit.
        if answer.status // 100 == 4 and self._rule is None:
            return False
        raise NoVerdictError(f"status {answer.status}")
