"""Checks the params of text-moderation."""

from typing import Any, NamedTuple

from sidecar.policy.checks import check_params, whole_number
from sidecar.policy.screening import ROLES, read_roles, read_threshold

_RESPONSES = ("skip", "buffer", "stream")


class Settings(NamedTuple):
    threshold: float
    window_threshold: float
    max_characters: int
    roles: frozenset[str]
    responses: str


def read_settings(params: dict[str, Any]) -> Settings:
    check_params(params, Settings._fields)
    responses = params.get("responses", "skip")
    if responses not in _RESPONSES:
        raise ValueError(f"responses must be one of {', '.join(_RESPONSES)}")
    return Settings(
        read_threshold(params, "threshold", 0.5),
        read_threshold(params, "window_threshold", 0.99),  # Chosen on the tuning set.
        whole_number("max_characters", params.get("max_characters", 1_000_000)),
        read_roles(params, ROLES),
        responses,
    )
