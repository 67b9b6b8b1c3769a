"""Posts the request body to several HTTP checks at once. Each must pass it."""

from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Annotated

from sidecar import fork_join
from sidecar.policy import Policy, Refuse, Request, param
from sidecar.policy.http.service import URL_RULES, Timeout
from sidecar.policy.refusals import Errors

from .check import Check, Service


@dataclass
class Params:
    urls: list[Annotated[str | Service, URL_RULES]] = param(
        description="The checks that each get a POST with the body. Each is a URL or an object.",
        minItems=1,
        maxItems=4,  # This is the width of the task graph in policy-definition.yaml.
    )
    timeout: Timeout = param(2, "Seconds for all checks together, with the wait for connections.")
    # Each connection in use holds a thread, so a number above this maximum can only be a mistake.
    max_connections: int = param(100, "The size of each check's connection pool.", minimum=1, maximum=10_000)
    errors: Errors = param("plain", "The format of a refusal: our own, or that of the API that was called.")


class HttpChecks(Policy[Params]):
    checks: list[Check]

    @classmethod
    def setup(cls) -> None:
        services = [Service(each) if isinstance(each, str) else each for each in cls.params.urls]
        cls.checks = [Check(index, each, cls.params.max_connections) for index, each in enumerate(services)]

    @classmethod
    def teardown(cls) -> None:
        for check in cls.checks:
            check.client.close()

    def request_body(self, request: Request) -> None:
        if not (body := request.body):
            return
        content_type, *others = request.headers.all("content-type") or ["application/octet-stream"]
        if others or not (content_type.isascii() and content_type.replace("\t", " ").isprintable()):
            raise Refuse(400, "Send one content type, in printable ASCII.", code="invalid_content_type")
        headers, deadline = {"content-type": content_type}, monotonic() + self.params.timeout
        verdicts = fork_join(*(partial(check.ask, body, headers, deadline) for check in self.checks))
        if "failed" in verdicts:
            raise Refuse(503, "The body could not be checked.", code="check_unavailable")
        if "refused" in verdicts:
            raise Refuse(403, "A check refused the body.", code="check_refused")
