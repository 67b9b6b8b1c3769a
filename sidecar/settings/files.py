"""The one place that reads files which people type."""

import codecs
from pathlib import Path
from typing import Any

from sidecar.errors import UserError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None


def decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}:{line}: not valid {encoding.upper()}; save the file as UTF-8") from None


def read_mapping(path: Path) -> dict[str, Any]:
    """The mapping at the top of a YAML or JSON file."""
    from sidecar.settings.yaml_text import parse  # PyYAML costs memory, and many deployments need none

    document = parse(decode(read_bytes(path), path), path)
    if document is not None and not isinstance(document, dict):
        raise UserError(f"{path}: expected `key: value` lines, found {type(document).__name__}")
    return document or {}
