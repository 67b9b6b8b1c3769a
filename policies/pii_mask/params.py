"""The params of pii-mask, from which the schema in its definition is made."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from sidecar.policy import param
from sidecar.policy.refusals import Errors

from .finding.detectors import DEFAULT_KINDS

Kind = Literal["email", "card", "phone", "ssn", "iban", "ip", "api_key"]
PatternName = Annotated[str, {"pattern": "^[A-Za-z][A-Za-z0-9_]{0,31}$"}]
PatternSource = Annotated[str, {"minLength": 1, "maxLength": 1024}]


@dataclass
class Params:
    kinds: list[Kind] = param(list(DEFAULT_KINDS), "The kinds of value to mask.")
    # It is visible, and not a double quote or a backslash, which would break a JSON string.
    mask: str = param(
        "*",
        "The ASCII character that replaces each byte of a value.",
        minLength=1,
        maxLength=1,
        pattern=r"^[!#-\[\]-~]$",
    )
    patterns: dict[PatternName, PatternSource] = param(
        {}, "More kinds of value, each a name and an RE2 pattern.", maxProperties=32
    )
    mask_request: bool = param(
        False, "Whether to swap the request's values for placeholders, and restore them in the response."
    )
    mask_response: bool = param(True, "Whether to mask the values that the upstream itself writes.")
    errors: Errors = param(
        "plain", "With provider, a refusal has the error format of the API that was called."
    )

    # These are the rules of `__post_init__`, for the gateway's controller.
    schema: ClassVar[dict[str, Any]] = {
        "allOf": [
            {
                "anyOf": [
                    {"properties": {"kinds": {"minItems": 1}}},
                    {"required": ["patterns"], "properties": {"patterns": {"minProperties": 1}}},
                ]
            },
            {
                "anyOf": [
                    {"properties": {"mask_response": {"enum": [True]}}},
                    {"required": ["mask_request"], "properties": {"mask_request": {"enum": [True]}}},
                ]
            },
        ]
    }

    def __post_init__(self) -> None:
        if not (self.kinds or self.patterns):
            raise ValueError("kinds may be empty only with patterns")
        if not (self.mask_request or self.mask_response):
            raise ValueError("mask_request and mask_response must not both be false")
