"""The params of pii-mask, from which the schema in its definition is made."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from sidecar.policy import param
from sidecar.policy.models import ModelName
from sidecar.policy.refusals import Errors

from .finding.detectors import DEFAULT_KINDS
from .finding.names import DEFAULT_MODEL, DEFAULT_THRESHOLD

Kind = Literal["email", "card", "phone", "ssn", "iban", "ip", "api_key", "person", "place"]
AllowedValue = Annotated[str, {"minLength": 1, "maxLength": 512}]
Domain = Annotated[str, {"pattern": r"^[^@*/\s.]+(\.[^@*/\s.]+)*$", "maxLength": 253}]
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
    allow_values: list[AllowedValue] = param(
        [], "Values to leave alone, in any case or grouping.", maxItems=10_000
    )
    allow_domains: list[Domain] = param(
        [], "Email domains to leave alone, with their subdomains.", maxItems=10_000
    )
    name_model: ModelName = param(
        DEFAULT_MODEL, "The model for the kinds person and place: OWNER/NAME, or a folder's absolute path."
    )
    name_threshold: float = param(
        DEFAULT_THRESHOLD, "The probability from which a word counts as a name.", minimum=0.01, maximum=1
    )
    name_max_characters: int = param(
        20_000, "The most text of one body that may be new to the name model. More is refused.", minimum=1000
    )
    mask_request: bool = param(
        False, "Whether to swap the request's values for placeholders, and restore them in the response."
    )
    mask_response: bool = param(True, "Whether to mask the values that the upstream itself writes.")
    keep_sent: bool = param(
        False,
        "Whether to read each request, so as not to mask what the client sent. mask_request implies it.",
    )
    secret: str = param(
        "",
        "The key of placeholders and sealed thinking. Give every replica the same one.",
        pattern="^(.{16,})?$",
    )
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
