"""Makes a policy's folder self-contained, so that the stock executor runs it with no `sidecar` installed."""

import fnmatch
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.authoring import schema
from sidecar.authoring.places import Places, library_class
from sidecar.authoring.vendoring import Vendored
from sidecar.errors import UserError
from sidecar.hosting.discovery import links
from sidecar.hosting.discovery.sources import Source, policy_folder
from sidecar.phases import PHASES
from sidecar.policy.hooks import awaits
from sidecar.policy.route import HOOKS

_LEFT_OUT = (".*", "__pycache__", "venv", "tests", "test_*.py", "conftest.py")


def export(root: Path, target: Path) -> list[str]:
    """Writes the new folder `target`, and returns what the stock executor cannot run in it."""
    if os.path.lexists(target):
        raise UserError(f"{target}: File exists")
    if target.resolve().is_relative_to(root.resolve()):
        raise UserError(f"{target}: choose a place outside the policy's own folder")
    source = policy_folder(root)
    assert source.definition is not None and source.package_dir is not None
    places = Places(root, source)
    factory = places.load()
    wanted = schema.from_code(source.definition, factory, places)
    for fault in schema.drift(source.definition, wanted):
        raise UserError(fault)
    target.parent.mkdir(parents=True, exist_ok=True)
    # The folder appears whole or not at all.
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        copy = Path(scratch, "export")
        _copy(root, copy, ())
        package = copy / source.package_dir.relative_to(links.absolute(root))
        warnings = list(_vendor(package, source.package_dir, places))
        if not callable(getattr(sys.modules[source.module], "get_policy", None)):
            names = {id(value): name for name, value in vars(sys.modules[source.module]).items()}
            with open(package / "policy.py", "a", encoding="utf-8") as file:
                file.write(f"\n\nget_policy = {names[id(library_class(factory))]}.get_policy\n")
        if wanted and source.definition.document.get("parameters") is None:
            (copy / wanted.path.relative_to(root)).write_bytes(schema.rewritten(wanted))
        copy.rename(target)
    return warnings + [
        f"{places.of(hook)}: the stock executor cannot run {name}, which is async"
        for name, hook in dict(_async_hooks(source)).items()
    ]


def _copy(folder: Path, to: Path, above: tuple[Path, ...]) -> None:
    """Links become real files, since the gateway's builder drops links."""
    if folder.resolve() in above:
        raise UserError(f"{folder}: this link leads back to a folder above it")
    to.mkdir()
    for path in folder.iterdir():
        if any(fnmatch.fnmatch(path.name, pattern) for pattern in _LEFT_OUT):
            continue
        if path.is_dir():
            _copy(path, to / path.name, (*above, folder.resolve()))
        else:
            shutil.copyfile(path, to / path.name)


def _vendor(package: Path, original: Path, places: Places) -> Iterator[str]:
    library = Vendored()
    for file in sorted(package.rglob("*.py")):
        name = file.relative_to(package)
        try:
            code, left = library.rewrite(file.read_bytes(), len(name.parent.parts))
        except (SyntaxError, ValueError) as error:
            place = places.line(str(original / name), getattr(error, "lineno", None) or 1)
            raise UserError(f"{place}: {type(error).__name__}: {error.args[0]}") from None
        file.write_bytes(code)
        for line, module in left:
            yield f"{places.line(str(original / name), line)}: the stock executor has no {module}"
    for name, code in library.files.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_bytes(code)


def _async_hooks(source: Source) -> Iterator[tuple[str, Any]]:
    """It reads every policy class in the package, since the params may choose among them."""
    modules = {name for name in sys.modules if name.startswith(f"{source.package}.")}
    for kind in [each for name in sorted(modules) for each in vars(sys.modules[name]).values()]:
        if not isinstance(kind, type) or kind.__module__ not in modules:
            continue
        if hasattr(kind, "params_type"):
            # With a sync `batch`, the library steps through the hooks itself, and needs no event loop.
            has_sync_batch = hasattr(kind, "batch") and not inspect.iscoroutinefunction(kind.batch)
            names = ["setup", "teardown", *(() if has_sync_batch else HOOKS)]
        elif sdk.Policy in kind.__mro__:
            names = ["aopen", "aclose", *(phase.hook for phase in PHASES)]
        else:
            continue
        for name in names:
            if (hook := getattr(kind, name, None)) and awaits(hook):
                yield f"{kind.__name__}.{name}", hook
