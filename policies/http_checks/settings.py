"""Checks the params of http-checks."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from yarl import URL

from sidecar.policy.checks import check_keys, check_params, header_name, seconds, whole_number
from sidecar.policy.http.client import HOP_HEADERS, service_url

from .verdict import VerdictRule, read_rule

# This is the width of the task graph in policy-definition.yaml.
_MAX_CHECKS = 4
# This stays below the call timeout in policy-definition.yaml, so that the client gets our 503.
_MAX_TIMEOUT_SECONDS = 25
# Each connection in use holds a thread, so a larger number can only be a mistake.
_MAX_CONNECTIONS = 10_000
_HEADER_VALUE = re.compile(r"[ -~]*")


@dataclass(frozen=True, slots=True)
class CheckSettings:
    url: URL
    auth_headers: dict[str, str] = field(default_factory=dict, repr=False)
    verdict: VerdictRule | None = None


class Settings(NamedTuple):
    urls: list[CheckSettings]
    timeout: float
    max_connections: int


def read_settings(params: dict[str, Any]) -> Settings:
    check_params(params, Settings._fields)
    urls = params.get("urls")
    if not isinstance(urls, list) or not 1 <= len(urls) <= _MAX_CHECKS:
        raise ValueError(f"urls is required: a list of 1 to {_MAX_CHECKS} URLs")
    timeout = seconds("timeout", params.get("timeout", 2), _MAX_TIMEOUT_SECONDS)
    size = whole_number("max_connections", params.get("max_connections", 100), _MAX_CONNECTIONS)
    return Settings([_check(f"urls[{index}]", entry) for index, entry in enumerate(urls)], timeout, size)


def _check(where: str, entry: object) -> CheckSettings:
    if not isinstance(entry, dict):
        return CheckSettings(service_url(where, entry))
    check_keys(where, entry, ["url", "auth_header", "verdict"])
    return CheckSettings(
        service_url(f"{where}.url", entry.get("url")),
        _auth_header(f"{where}.auth_header", entry["auth_header"]) if "auth_header" in entry else {},
        read_rule(f"{where}.verdict", entry["verdict"]) if "verdict" in entry else None,
    )


def _auth_header(where: str, section: Any) -> dict[str, str]:
    check_keys(where, section, ["name", "value"])
    name, value = header_name(f"{where}.name", section.get("name", "authorization")), section.get("value")
    if name in HOP_HEADERS or name == "content-type":
        raise ValueError(f"{where}.name cannot be {name}, which describes the connection or the body")
    if not isinstance(value, str) or not value.strip() or not _HEADER_VALUE.fullmatch(value):
        raise ValueError(f"{where}.value is required, and must be one line of printable ASCII")
    return {name: value}
