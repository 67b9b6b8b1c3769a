"""Refuses request bodies by the type that Magika detects, whatever type they claim."""

import importlib.util
from dataclasses import dataclass
from typing import Annotated, Any

from sidecar.policy import Policy, Refuse, Request, param
from sidecar.policy.llm.multipart import MalformedError, TooManyPartsError, find_files
from sidecar.policy.refusals import Errors

# The model is imported late, so that a process with no such route never holds it. But a missing package
# should be reported at startup.
if importlib.util.find_spec("magika") is None:
    raise ModuleNotFoundError("No module named 'magika'", name="magika")

FileType = Annotated[str, {"allOf": [{"$ref": "#/definitions/file_type"}]}]


@dataclass
class Params:
    allow: list[FileType] = param([], "Magika labels, MIME types or groups. Only these pass.", minItems=1)
    deny: list[FileType] = param([], "The same kinds of name. These never pass, even if allowed.", minItems=1)
    # Each file costs one run of the model, so the maximum bounds the time that a request can take.
    max_files: int = param(16, "The most files in a multipart body.", minimum=1, maximum=256)
    errors: Errors = param("plain", "The format of a refusal: our own, or that of the API that was called.")

    def __post_init__(self) -> None:
        if not self.allow and not self.deny:
            raise ValueError("allow or deny is required")

    @staticmethod
    def schema() -> dict[str, Any]:
        from .model import ALL_NAMES

        return {
            "anyOf": [{"required": ["allow"]}, {"required": ["deny"]}],
            # Names ignore case and an enum cannot, so only `setup` checks one with a capital.
            "definitions": {"file_type": {"anyOf": [{"enum": ALL_NAMES}, {"pattern": "[A-Z]"}]}},
        }


class UploadGuard(Policy[Params]):
    model: Any
    accepted: set[str]

    @classmethod
    def setup(cls) -> None:
        from . import model

        allowed = model.labels_of("allow", cls.params.allow) or set(model.NAMES)
        cls.model, cls.accepted = model, allowed - model.labels_of("deny", cls.params.deny)
        if not cls.accepted:
            raise ValueError("deny covers every allowed type, so nothing could pass")

    def request_body(self, request: Request) -> None:
        if not (body := request.body):
            return
        try:
            files = find_files(body, request.headers.all("content-type"), self.params.max_files)
        except MalformedError as error:
            raise Refuse(400, str(error), code="invalid_multipart") from None
        except TooManyPartsError as error:
            raise Refuse(413, str(error), code="too_many_parts") from None
        for label in map(self.model.detect, files):
            if label not in self.accepted:
                reason = "This type of file is not accepted."
                raise Refuse(415, reason, code="unsupported_type", details={"detected": label})
