"""Checks the params of header-edit."""

import re
from typing import Any, NamedTuple

from sidecar.policy.checks import check_keys, check_params, header_name

# A tab is the only control character that HTTP allows in a header value.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class HeaderEdits(NamedTuple):
    to_set: dict[str, str]
    to_remove: list[str]


def read_settings(params: dict[str, Any]) -> tuple[HeaderEdits, HeaderEdits]:
    """Return the edits of the request and of the response."""
    check_params(params, {"request", "response"})
    return _edits("request", params.get("request", {})), _edits("response", params.get("response", {}))


def _edits(where: str, section: Any) -> HeaderEdits:
    check_keys(where, section, {"set", "remove"})
    values, names = section.get("set", {}), section.get("remove", [])
    if not isinstance(values, dict):
        raise ValueError(f"{where}.set must map header names to values")
    if not isinstance(names, list):
        raise ValueError(f"{where}.remove must be a list of header names")
    to_set = {
        header_name(f"{where}.set", name): _value(f"{where}.set.{name}", value)
        for name, value in values.items()
    }
    if len(to_set) < len(values):
        raise ValueError(f"{where}.set names a header twice; names ignore case")
    to_remove = {header_name(f"{where}.remove", name) for name in names}
    if both := to_remove & to_set.keys():
        raise ValueError(f"{where} both sets and removes {sorted(both)}")
    return HeaderEdits(to_set, sorted(to_remove))


def _value(where: str, value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(value).removesuffix(".0")  # The gateway sends 5 as 5.0.
    if not isinstance(value, str):
        raise ValueError(f"{where} must be a string, a number or a boolean")
    if _CONTROL_CHARACTER.search(value):
        raise ValueError(f"{where} holds a control character")
    return value
