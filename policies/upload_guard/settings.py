"""Checks the params of upload-guard."""

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple

from sidecar.policy.checks import check_params, whole_number

_KNOWN_KEYS = {"allow", "deny", "max_files"}
# Each file costs one run of the model, so this bounds the time that a request can take.
_MAX_FILES = 256


class Settings(NamedTuple):
    accepted_labels: frozenset[str]
    max_files: int


def read_settings(params: dict[str, Any], names: Mapping[str, frozenset[str]]) -> Settings:
    """`names` maps each of Magika's labels to what params may call it: the label, its MIME type or group."""
    check_params(params, _KNOWN_KEYS)
    if "allow" not in params and "deny" not in params:
        raise ValueError("allow or deny is required")
    accepted = _labels("allow", params["allow"], names) if "allow" in params else frozenset(names)
    if "deny" in params:
        accepted -= _labels("deny", params["deny"], names)
    if not accepted:
        raise ValueError("deny covers every allowed type, so nothing could pass")
    max_files = whole_number("max_files", params.get("max_files", 16), _MAX_FILES)
    return Settings(accepted, max_files)


def _labels(where: str, listed: object, names: Mapping[str, frozenset[str]]) -> frozenset[str]:
    if not isinstance(listed, list) or not listed or not all(isinstance(name, str) for name in listed):
        raise ValueError(f"{where} must be a list of one or more labels, MIME types or groups")
    wanted = {name.lower() for name in listed}
    valid = {name for covering in names.values() for name in covering}
    for name in sorted(wanted - valid):
        [nearest] = difflib.get_close_matches(name, valid, n=1, cutoff=0)
        raise ValueError(f"{where}: {name!r} is not a label, MIME type or group; the nearest is {nearest!r}")
    return frozenset(label for label, covering in names.items() if covering & wanted)
