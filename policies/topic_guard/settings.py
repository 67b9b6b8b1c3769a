"""Checks the params of topic-guard."""

import re
from typing import Any, NamedTuple

from sidecar.policy.checks import check_params, whole_number
from sidecar.policy.screening import read_roles, read_threshold

_MODEL = re.compile(r"/.*|[A-Za-z0-9_][A-Za-z0-9_.-]*/[A-Za-z0-9_.-]+", re.DOTALL)
# These bound the time that a route takes to get ready.
_MOST_EXAMPLES = 256
_LONGEST_EXAMPLE = 500


class Settings(NamedTuple):
    allow: list[str]
    deny: list[str]
    allow_threshold: float
    deny_threshold: float
    roles: frozenset[str]
    model: str
    max_tokens: int


def read_settings(params: dict[str, Any]) -> Settings:
    check_params(params, Settings._fields)
    if "allow" not in params and "deny" not in params:
        raise ValueError("allow or deny is required")
    model = params.get("model", "Xenova/all-MiniLM-L6-v2")
    if not isinstance(model, str) or not _MODEL.fullmatch(model):
        raise ValueError("model must be OWNER/NAME on the Hugging Face Hub, or a folder's absolute path")
    return Settings(
        _examples(params, "allow"),
        _examples(params, "deny"),
        # Both defaults were chosen on the tuning set, for the default model.
        read_threshold(params, "allow_threshold", 0.22),
        read_threshold(params, "deny_threshold", 0.35),
        read_roles(params, ["user"]),
        model,
        whole_number("max_tokens", params.get("max_tokens", 8192)),
    )


def _examples(params: dict[str, Any], name: str) -> list[str]:
    if name not in params:
        return []
    examples = params[name]
    if not isinstance(examples, list) or not 1 <= len(examples) <= _MOST_EXAMPLES:
        raise ValueError(f"{name} must be a list of 1 to {_MOST_EXAMPLES} phrases")
    for index, example in enumerate(examples):
        if not isinstance(example, str) or not example.strip(" \t\r\n") or len(example) > _LONGEST_EXAMPLE:
            raise ValueError(f"{name}[{index}] must be a phrase of at most {_LONGEST_EXAMPLE} characters")
    return examples
