"""Gives a package a private copy of the library modules that it imports, and points its imports there."""

import ast
import importlib.util
import io
import tokenize
from collections.abc import Iterator
from pathlib import Path

from sidecar.authoring.places import PRIVATE_PACKAGE

_SIDECAR = Path(__file__).parents[1]
_PORTABLE = ("policy", "llm")
_Import = ast.Import | ast.ImportFrom


class Vendored:
    """`files` has the copy, by path within the package. It grows with each module that is rewritten."""

    def __init__(self) -> None:
        self.files: dict[Path, bytes] = {}

    def rewrite(self, code: bytes, depth: int) -> tuple[bytes, list[tuple[int, str]]]:
        """Rewrites a module that lies `depth` folders below the package's top.

        Also returns the line and the name of each import of `sidecar` that it needs and cannot be given.
        """
        text = importlib.util.decode_source(code)
        tree, lines = ast.parse(text), text.encode().split(b"\n")
        optional, left, has_changed = set(_optional_imports(tree)), [], False
        # It goes backwards, so that an edit moves nothing that is still to be edited.
        for node in sorted(_imports(tree), key=lambda each: (each.lineno, each.col_offset), reverse=True):
            statements, is_ours = [], False
            for alias, name in zip(node.names, _names(node), strict=True):
                if _is_portable(name):
                    self._add(name)
                    statements.append(_private_import(node, alias, "." * (depth + 1)))
                    has_changed = is_ours = True
                    continue
                start = "import" if isinstance(node, ast.Import) else f"from {node.module} import"
                statements.append(f"{start} {ast.unparse(alias)}")
                if name.partition(".")[0] == "sidecar" and node not in optional:
                    left.append((node.lineno, name))
            if is_ours:
                _replace(lines, node, statements, "." * (depth + 1))
        if not has_changed:
            return code, left[::-1]
        return b"\n".join(lines).decode().encode(_encoding_of(code)), left[::-1]

    def _add(self, name: str) -> None:
        """Copies the module of this name, the packages above it, and whatever those import."""
        self.files[Path(PRIVATE_PACKAGE, "__init__.py")] = b'"""Written by `policy-sidecar export`."""\n'
        parts = name.split(".")[1:]
        for end in range(1, len(parts) + 1):
            for file in (Path(*parts[:end], "__init__.py"), Path(*parts[:end]).with_suffix(".py")):
                if (_SIDECAR / file).is_file() and (target := PRIVATE_PACKAGE / file) not in self.files:
                    code = self.files[target] = (_SIDECAR / file).read_bytes()
                    package = ".".join(("sidecar", *file.parent.parts))
                    for node in _imports(ast.parse(code)):
                        for each in _names(node):
                            if each.startswith("."):
                                self._add(importlib.util.resolve_name(each, package))
                    self.files[target], _ = self.rewrite(code, len(file.parts))


def _imports(tree: ast.AST) -> Iterator[_Import]:
    return (node for node in ast.walk(tree) if isinstance(node, _Import))


def _optional_imports(tree: ast.AST) -> Iterator[_Import]:
    """Those that only a type checker runs, and those whose failure the module catches."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Try):
            caught = " ".join(ast.unparse(each.type) for each in node.handlers if each.type)
            is_optional = "ImportError" in caught or "ModuleNotFoundError" in caught
        elif isinstance(node, ast.If):
            is_optional = ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING")
        else:
            continue
        if is_optional:
            yield from (each for statement in node.body for each in _imports(statement))


def _names(node: _Import) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    start = "." * node.level + (f"{node.module}." if node.module else "")
    return [start + alias.name for alias in node.names]


def _is_portable(name: str) -> bool:
    return name.split(".")[:2] in [["sidecar", part] for part in _PORTABLE]


def _private_import(node: _Import, alias: ast.alias, dots: str) -> str:
    if isinstance(node, ast.ImportFrom):
        return f"from {dots}{_private(node.module)} import {ast.unparse(alias)}"
    package, _, module = _private(alias.name).rpartition(".")
    statement = f"from {dots}{package} import {module} as {alias.asname or 'sidecar'}"
    # `import sidecar.llm` loads that module but binds the top package, which takes two relative imports.
    return statement if alias.asname else f"{statement}; from {dots} import {PRIVATE_PACKAGE} as sidecar"


def _private(module: str | None) -> str:
    return PRIVATE_PACKAGE + str(module).removeprefix("sidecar")


def _replace(lines: list[bytes], node: _Import, statements: list[str], dots: str) -> None:
    """Every line keeps its number, so that a traceback from an export fits the author's file."""
    first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
    new = "; ".join(statements)
    if isinstance(node, ast.ImportFrom) and node.module != "sidecar":
        new = f"from {dots}{_private(node.module)} import {', '.join(map(ast.unparse, node.names))}"
    joined = lines[first][: node.col_offset] + new.encode() + lines[last][node.end_col_offset :]
    lines[first : last + 1] = [joined, *[b""] * (last - first)]


def _encoding_of(code: bytes) -> str:
    return tokenize.detect_encoding(io.BytesIO(code).readline)[0]
