"""policy-definition.yaml."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sidecar.errors import UserError
from sidecar.settings.files import read_mapping
from sidecar.settings.sources import parse_policy_settings

FILE_NAME = "policy-definition.yaml"


@dataclass(frozen=True)
class Definition:
    path: Path
    name: str
    version: str
    document: dict[str, Any]

    def defaults(self) -> dict[str, Any]:
        """The settings that the policy carries for itself."""
        return own_defaults(self.document.get("sidecar"), f"{self.path}: sidecar")


def own_defaults(section: Any, where: str) -> dict[str, Any]:
    defaults = parse_policy_settings(section, where)
    if defaults.get("on_error") == "skip":
        raise UserError(f"{where}.on_error: only the operator's config file may choose skip")
    if defaults.get("offload"):
        raise UserError(f"{where}.offload: only the operator's config file may set it")
    return defaults


def read_definition(path: Path) -> Definition:
    document = read_mapping(path)
    for key, example in (("name", "my-policy"), ("version", "v1.0.0")):
        if not isinstance(document.get(key), str) or not document[key].strip():
            raise UserError(f"{path}: {key}: expected text such as {example}, not {document.get(key)!r}")
    return Definition(path, document["name"].strip(), document["version"].strip(), document)
