"""Finds policies in the gateway's registry, in policy folders and in our own wheel."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from sidecar.errors import UserError, describe
from sidecar.hosting.discovery import links
from sidecar.hosting.discovery.definition import (
    FILE_NAME,
    Definition,
    read_definition,
    read_registry_definition,
)
from sidecar.hosting.discovery.folder_packages import import_package
from sidecar.hosting.discovery.importing import with_a_running_loop

log = logging.getLogger(__name__)

Factory = Callable[[Any, dict[str, Any]], Any]
_REGISTRY = "python_policy_registry"


@dataclass(frozen=True)
class Source:
    """How to import one version of a policy. Finding a source runs none of its code."""

    name: str
    version: str
    module: str
    definition: Definition | None = None
    # For a policy folder: the folder of its policy.py, which is imported as the module's package.
    package_dir: Path | None = None

    @property
    def file(self) -> Path | None:
        return self.package_dir / "policy.py" if self.package_dir else _file_of(self.module)

    @property
    def package(self) -> str:
        """The modules at or below this name are the policy's own."""
        return self.module.rpartition(".")[0] or self.module

    def load(self) -> Factory:
        return with_a_running_loop(self._import)

    def _import(self) -> Factory:
        if (file := self.file) and file.is_symlink():
            links.use_link_loader(file.parent)
        if self.package_dir is not None:
            import_package(self.package, self.package_dir)
        module = importlib.import_module(self.module)
        factory: Factory | None = getattr(module, "get_policy", None)
        return factory if callable(factory) else _factory_of_its_policy(module)


def _factory_of_its_policy(module: ModuleType) -> Factory:
    from sidecar.policy.base import policies_in

    match policies_in(module):
        case [only]:
            return only.get_policy
        case [*_, last]:
            raise UserError(
                f"its module has several policies; choose with get_policy = {last.__name__}.get_policy"
            )
    raise UserError("its module has no Policy, no @policy and no get_policy(metadata, params)")


def ready_made_dir() -> Path:
    package = Path(__file__).resolve().parents[2]
    in_wheel = package / "ready_made"
    return in_wheel if in_wheel.is_dir() else package.parent / "policies"


def in_registry() -> list[Source]:
    try:
        if importlib.util.find_spec(_REGISTRY) is None:
            return []
        entries = dict(importlib.import_module(_REGISTRY).PYTHON_POLICIES)
    except Exception as error:
        raise UserError(f"cannot read {_REGISTRY}.PYTHON_POLICIES: {describe(error)}") from None
    keys = {key: key.rpartition(":") for key in entries}
    return [Source(keys[key][0], keys[key][2], module, _beside(module)) for key, module in entries.items()]


def in_folder(folder: Path) -> list[Source]:
    """The policy in `folder`, or those in its subfolders."""
    if not folder.is_dir():
        raise UserError(f"{folder}: no such folder")
    inside = [each for each in sorted(folder.iterdir()) if not links.is_volume_internal(each)]
    roots = [root for root in (folder, *inside) if _definition_in(root)]
    if not roots:
        raise UserError(f"{folder}: neither it nor a folder in it has a {FILE_NAME}")
    return [policy_folder(root) for root in ([folder] if folder in roots else roots) if root.name != "src"]


def definition_in(root: Path) -> Path:
    path = _definition_in(root)
    if path is None:
        raise UserError(f"{root}: has no {FILE_NAME}" if root.is_dir() else f"{root}: no such folder")
    return path


def policy_folder(root: Path) -> Source:
    return source_of(root, read_definition(definition_in(root)))


def source_of(root: Path, definition: Definition) -> Source:
    # A flat folder gets a package name of its own, since every one of them holds a policy.py.
    package = "policy_" + hashlib.sha256(bytes(links.absolute(root))).hexdigest()[:8]
    package = f"{''.join(c if c.isalnum() else '_' for c in definition.name)}_{package}"
    package_dir = root
    if not (root / "policy.py").is_file():
        if (root / "src" / "policy.py").is_file():
            package_dir = root / "src"
        elif nested := sorted(root.glob("src/*/policy.py")):
            package_dir = nested[0].parent
            package = package_dir.name
    return Source(
        definition.name, definition.version, f"{package}.policy", definition, links.absolute(package_dir)
    )


def _definition_in(root: Path) -> Path | None:
    candidates = (root / FILE_NAME, root / "src" / FILE_NAME, *sorted(root.glob(f"src/*/{FILE_NAME}")))
    return next((path for path in candidates if path.is_file()), None)


def _file_of(module: str) -> Path | None:
    """A module's file, found without importing the packages above it."""
    search, spec = None, None
    for part in module.split("."):
        spec = importlib.machinery.PathFinder.find_spec(part, search)
        if spec is None:
            return None
        search = list(spec.submodule_search_locations or ())
    return Path(spec.origin) if spec and spec.origin else None


def _beside(module: str) -> Definition | None:
    file = _file_of(module)
    path = file and file.with_name(FILE_NAME)
    if path is None or not path.is_file():
        return None
    return read_registry_definition(path)
