"""Asks an HTTP service whether a request may pass. Only a 2xx answer lets it through."""

import logging
import re
from dataclasses import dataclass
from time import monotonic
from typing import Annotated

from sidecar.policy import Policy, Refuse, Request, param
from sidecar.policy.http.client import AsyncClient
from sidecar.policy.http.connection import Answer, NoAnswerError
from sidecar.policy.http.service import HOP_HEADERS, URL_RULES, Outage, Timeout, none_of, service_url
from sidecar.policy.params import HeaderName
from sidecar.policy.refusals import Errors

Copied = Annotated[HeaderName, none_of(HOP_HEADERS)]

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


@dataclass
class Params:
    url: Annotated[str, URL_RULES] = param(
        description="The http or https URL that gets a GET for each request."
    )
    timeout: Timeout = param(2, "Seconds for the whole check, with the wait for a connection.")
    max_connections: int = param(100, "The size of this route's connection pool.", minimum=1)
    forward_headers: list[Copied] = param(["authorization"], "The client's headers to send to the service.")
    upstream_headers: list[Copied] = param(
        [], "The service's headers to send upstream. The client's own copies never get there."
    )
    errors: Errors = param("plain", "The format of a refusal: our own, or that of the API that was called.")

    def __post_init__(self) -> None:
        self.forward_headers = [name.lower() for name in self.forward_headers]
        self.upstream_headers = [name.lower() for name in self.upstream_headers]
        if hop := HOP_HEADERS & {*self.forward_headers, *self.upstream_headers}:
            raise ValueError(f"the header {min(hop)} cannot be copied between messages")


class ExternalAuthz(Policy[Params]):
    client: AsyncClient
    outage: Outage
    protected: set[str]

    @classmethod
    def setup(cls) -> None:
        url = service_url("url", cls.params.url)
        cls.client = AsyncClient(url, cls.params.max_connections)
        cls.outage = Outage(logging.getLogger(__name__), f"no decision from {url.origin()}")
        cls.protected = set(map(_normalize, cls.params.upstream_headers))

    @classmethod
    def teardown(cls) -> None:
        cls.client.close()

    async def request(self, request: Request) -> None:
        try:
            status, copied = await self._ask(request)
        except NoAnswerError as error:
            self.outage.report(error)
            raise Refuse(503, code="authorization_unavailable") from None
        self.outage.end()
        if status in (401, 403):
            raise Refuse(status, headers=copied)
        # Absent names are removed too, so this holds even if we were not shown every header.
        claimed = {name for name in request.headers if _normalize(name) in self.protected}
        for name in sorted(claimed.union(self.params.upstream_headers)):
            del request.headers[name]
        request.headers.update(copied)

    async def _ask(self, request: Request) -> tuple[int, dict[str, str]]:
        """Returns the service's status, and those of its headers that go on."""
        headers = {
            name: request.headers[name] for name in self.params.forward_headers if name in request.headers
        }
        # These are written last, so that a client cannot supply its own.
        headers["x-forwarded-method"] = request.method
        headers["x-forwarded-proto"] = request.context.scheme
        headers["x-forwarded-host"] = request.host
        headers["x-forwarded-uri"] = request.target
        answer = await self.client.request("GET", headers, None, monotonic() + self.params.timeout)
        if 200 <= answer.status < 300:
            return answer.status, _copy_headers(answer, self.params.upstream_headers)
        if answer.status in (401, 403):
            return answer.status, _copy_headers(answer, ["www-authenticate"])
        raise NoAnswerError(f"status {answer.status}")


def _normalize(name: str) -> str:
    """CGI and WSGI backends cannot tell x_user from x-user."""
    return name.replace("_", "-")


def _copy_headers(answer: Answer, names: list[str]) -> dict[str, str]:
    try:
        copied = {name: value.decode() for name in names if (value := answer.header(name)) is not None}
    except UnicodeDecodeError:
        raise NoAnswerError("a header to copy is not UTF-8") from None
    if any(map(_CONTROL_CHARACTER.search, copied.values())):
        raise NoAnswerError("a header to copy has a control character")
    return copied
