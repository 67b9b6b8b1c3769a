"""Sets, removes and renames values in JSON bodies."""

from dataclasses import dataclass
from typing import Literal

from sidecar.policy import Policy, Refuse, Request, Response, param
from sidecar.policy.refusals import Errors

from .planning import Section
from .rewriting import Rewriter, is_json_lines


@dataclass
class Params(Section):
    response: Section = param(Section(), "Edits of the response body.")
    match_case: bool = param(
        False, "Whether a key in another letter case is a different key, which edits leave alone."
    )
    on_invalid: Literal["reject", "pass"] = param("reject", "What happens to a body that cannot be edited.")
    errors: Errors = param("plain", "The format of a refusal: our own, or that of the API that was called.")


class JsonTransform(Policy[Params]):
    asks_for_plain_responses = False
    requests: Rewriter
    responses: Rewriter

    @classmethod
    def setup(cls) -> None:
        cls.requests = Rewriter("", cls.params, cls.params.match_case)
        cls.responses = Rewriter("response.", cls.params.response, cls.params.match_case)
        if not cls.params.response.has_edits():
            cls.skip("response_body")
        elif not cls.params.has_edits():
            cls.skip("request_body")

    def request_body(self, request: Request) -> None:
        # The content type exempts nothing: a client could change it to dodge the edits.
        if not (body := request.raw_body) or not self.params.has_edits():
            return
        if not request.is_decoded(body):
            self._reject(415, "The content encoding is not supported; use gzip, br or none.")
        elif isinstance(result := self.requests.run(body, request.content_type, request.is_cancelled), str):
            self._reject(400, result)
        elif result is not None:
            request.body = result

    def response_body(self, response: Response) -> None:
        if not (body := response.raw_body) or not _may_be_json(response.content_type):
            return
        if not response.is_decoded(body):
            self._reject(502, "The upstream's content encoding is not supported.")
        elif isinstance(
            result := self.responses.run(body, response.content_type, response.is_cancelled), str
        ):
            self._reject(502, "The upstream's response could not be transformed.")
        elif result is not None:
            response.body = result

    def _reject(self, status: int, reason: str) -> None:
        if self.params.on_invalid == "reject":
            raise Refuse(status, reason, code="invalid_body")


def _may_be_json(content_type: str) -> bool:
    name = content_type.partition(";")[0].strip()
    return not name or name.endswith(("/json", "+json")) or is_json_lines(name)
