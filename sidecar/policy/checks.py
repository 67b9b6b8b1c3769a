"""Checks a policy's params. Each check raises a ValueError that names the param."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

# The gateway's controller adds these to the operator's params: the first always, the rest on an LLM route.
_CONTROLLER_KEYS = {
    "attachedTo",
    "requestModel",
    "responseModel",
    "promptTokens",
    "completionTokens",
    "totalTokens",
    "remainingTokens",
}
# A header name is a token, as RFC 9110 defines it in section 5.6.2.
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")


def check_params(params: dict[str, Any], known: Iterable[str]) -> None:
    """Refuse any key that is neither in `known` nor added by the gateway's controller."""
    check_keys("params", {key: value for key, value in params.items() if key not in _CONTROLLER_KEYS}, known)


def check_keys(where: str, section: object, known: Iterable[str]) -> None:
    """Require that the param named `where` is an object whose keys are all in `known`."""
    if not isinstance(section, dict):
        raise ValueError(f"{where} must be an object")
    allowed = set(known)
    if unknown := section.keys() - allowed:
        raise ValueError(f"unknown keys in {where}: {sorted(unknown)}; known: {sorted(allowed)}")


def whole_number(where: str, value: Any, most: int | None = None) -> int:
    """Return `value` as an int from 1 to `most`. A float is accepted, because the gateway sends 5 as 5.0."""
    if type(value) not in (int, float) or value < 1 or value % 1 != 0 or (most is not None and value > most):
        bounds = "of at least 1" if most is None else f"from 1 to {most}"
        raise ValueError(f"{where} must be a whole number {bounds}")
    return int(value)


def seconds(where: str, value: Any, most: float) -> float:
    """Return `value` as a duration above 0 and at most `most`."""
    if type(value) not in (int, float) or not 0 < value <= most:
        raise ValueError(f"{where} must be a number of seconds above 0 and at most {most}")
    return float(value)


def header_name(where: str, name: object) -> str:
    """Return `name` in lower case, if HTTP allows it as a header name."""
    if not isinstance(name, str) or not _HEADER_NAME.fullmatch(name):
        raise ValueError(f"{where}: {name!r} is not a header name")
    return name.lower()


def with_integers(value: Any) -> Any:
    """Return `value` with every whole float in it as an int, since the gateway sends 5 as 5.0."""
    if isinstance(value, dict):
        return {key: with_integers(member) for key, member in value.items()}
    if isinstance(value, list):
        return [with_integers(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(Decimal(repr(value)))  # int(1e23) alone would give 99999999999999991611392.
    return value
