"""Checks the params of external-authz."""

from dataclasses import dataclass, fields
from typing import Any

from yarl import URL

from sidecar.policy.checks import check_params, header_name, seconds, whole_number
from sidecar.policy.http.client import HOP_HEADERS, service_url

# This stays below the call timeout in policy-definition.yaml, so that the client gets our 503.
_MAX_TIMEOUT_SECONDS = 25


@dataclass(frozen=True, slots=True)
class Settings:
    url: URL
    timeout: float
    max_connections: int
    forward_headers: frozenset[str]
    upstream_headers: frozenset[str]


def read_settings(params: dict[str, Any]) -> Settings:
    known = {field.name for field in fields(Settings)}
    check_params(params, known)
    timeout = seconds("timeout", params.get("timeout", 2), _MAX_TIMEOUT_SECONDS)
    connections = whole_number("max_connections", params.get("max_connections", 100))
    if "url" not in params:
        raise ValueError("url is required")
    return Settings(
        url=service_url("url", params["url"]),
        timeout=timeout,
        max_connections=connections,
        forward_headers=_header_names("forward_headers", params.get("forward_headers", ["authorization"])),
        upstream_headers=_header_names("upstream_headers", params.get("upstream_headers", [])),
    )


def _header_names(where: str, names: object) -> frozenset[str]:
    if not isinstance(names, list):
        raise ValueError(f"{where} must be a list of header names")
    for name in names:
        if header_name(where, name) in HOP_HEADERS:
            raise ValueError(f"{where}: {name} cannot be copied between messages")
    return frozenset(name.lower() for name in names)
