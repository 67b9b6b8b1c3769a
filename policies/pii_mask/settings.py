"""Checks the params of pii-mask."""

from typing import Any, NamedTuple

from sidecar.policy.checks import check_params

from .detectors import DEFAULT_KINDS, KINDS, Pattern, read_patterns


class Settings(NamedTuple):
    kinds: tuple[str, ...]
    mask: str
    patterns: tuple[Pattern, ...]
    mask_request: bool
    mask_response: bool


def read_settings(params: dict[str, Any]) -> Settings:
    check_params(params, Settings._fields)
    if params.get("patterns", {}) is None:
        raise ValueError("patterns must be an object")
    patterns = read_patterns(params.get("patterns"))
    kinds = params.get("kinds", list(DEFAULT_KINDS))
    if not isinstance(kinds, list) or not (kinds or patterns) or any(kind not in KINDS for kind in kinds):
        raise ValueError(
            f"kinds must be a list of {list(KINDS)}, and empty only with patterns, not {kinds!r}"
        )
    mask = params.get("mask", "*")
    if not isinstance(mask, str) or len(mask) != 1 or not "!" <= mask <= "~" or mask in '"\\':
        raise ValueError("mask must be one visible ASCII character, and not a double quote or a backslash")
    sides = params.get("mask_request", False), params.get("mask_response", True)
    if not all(isinstance(side, bool) for side in sides) or not any(sides):
        raise ValueError("mask_request and mask_response must be true or false, and not both false")
    return Settings(tuple(sorted(set(kinds))), mask, patterns, *sides)
