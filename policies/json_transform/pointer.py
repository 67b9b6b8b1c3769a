"""JSON Pointers (RFC 6901) with wildcards, and finding, deleting and putting the values that they name.

`*` names every item of an array, where RFC 6901 gives it no meaning. In an object it is still the key "*".
`~*`, which RFC 6901 does not allow, names every member of an object as well.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from .verbatim import RepeatedKeyError, Verbatim

# The tokens of a pointer, still escaped, so that `~*` differs from the key "~*".
Pointer = tuple[str, ...]
EVERY_ITEM, EVERY_MEMBER = WILDCARDS = ("*", "~*")

# No array has an index of over 18 digits, and the bound keeps int() cheap.
_INDEX = re.compile(r"0|[1-9][0-9]{0,17}")
_DELETED = object()


class StructureError(ValueError):
    """The document has a scalar or too short an array where a value must go."""


class Step(NamedTuple):
    """One token of a pointer, ready to be matched."""

    key: str
    wildcard: str | None
    folded: str | None  # It is None if letter case must match.
    # Spellings that the operator's pointers name at this place. Each is a key of its own.
    spellings: frozenset[str]


Path = tuple[Step, ...]
# A container and some of its keys or indexes. A pair for each key would keep the garbage collector busy.
Places = tuple[Any, list[Any]]


def parse_pointer(text: str) -> Pointer:
    return tuple(text.split("/")[1:])


def unescape(token: str) -> str:
    return token.replace("~1", "/").replace("~0", "~")


def fold(key: str) -> str:
    """Keys of equal length and equal fold are one key to Go, Java or .NET. That covers U+017F and U+212A."""
    return key.lower() if key.isascii() else key.replace("\u0130", "i").upper().casefold()


def find(node: Any, path: Path) -> list[Places]:
    """Return the places that `path` names, starting with the one that is spelled as in the path."""
    return [(parent, keys) for parent in reach(node, path[:-1]) if (keys := _keys(parent, path[-1]))]


def reach(node: Any, path: Path) -> list[Any]:
    """Return the values that `path` names."""
    nodes = [node]
    for step in path:
        nodes = [_descend(parent, key) for parent in nodes for key in _keys(parent, step)]
    return nodes


def delete(places: Iterable[Places]) -> None:
    """Each array is rebuilt once, so that no deletion shifts the index of another."""
    arrays: dict[int, list[Any]] = {}
    for container, keys in places:
        if isinstance(container, dict):
            for key in keys:
                container.pop(key, None)
        else:
            arrays[id(container)] = container
            for key in keys:
                container[key] = _DELETED
    for array in arrays.values():
        array[:] = [item for item in array if item is not _DELETED]


def put(node: Any, path: Path, value: Any) -> bool:
    """Write a value, creating missing parents. Return False if a wildcard left nowhere to write it."""
    step, rest = path[0], path[1:]
    keys = _keys(node, step)
    if step.wildcard is None or (step.wildcard == EVERY_ITEM and isinstance(node, dict)):
        if isinstance(node, dict) and keys and keys != [step.key]:
            keys = [_respell(node, keys, step.key, is_parent=bool(rest))]
        if not keys:
            return _create(node, step, rest, value)
    written = False
    for key in keys:
        if rest:
            written |= put(_descend(node, key), rest, value)
        else:
            node[key], written = value, True
    return written


def _respell(node: dict[str, Any], keys: list[str], spelling: str, is_parent: bool) -> str:
    """Leave one key, spelled as in the pointer, so that even a backend that ignores case sees the edit."""
    if is_parent and len(keys) > 1:
        raise RepeatedKeyError
    node[spelling] = node[keys[0]]
    delete([(node, [key for key in keys if key != spelling])])
    return spelling


def _create(node: Any, step: Step, rest: Path, value: Any) -> bool:
    if any(each.wildcard for each in rest[:-1]) or (rest and rest[-1].wildcard == EVERY_MEMBER):
        return False  # What is absent has no items.
    for inner in reversed(rest):
        value = [value] if inner.key == "-" else {inner.key: value}
    if isinstance(node, dict):
        node[step.key] = value
    elif isinstance(node, list) and step.key in ("-", str(len(node))):
        node.append(value)
    else:
        raise StructureError
    return True


def _keys(node: Any, step: Step) -> list[Any]:
    if isinstance(node, dict):
        if step.wildcard == EVERY_MEMBER:
            return list(node)
        keys = [step.key] if step.key in node else []
        if step.folded is not None:
            size = len(step.key)
            for key in node:
                if len(key) == size and key not in step.spellings and fold(key) == step.folded:
                    keys.append(key)
        return keys
    if not isinstance(node, list):
        return []
    if step.wildcard:
        return list(range(len(node)))
    return [int(step.key)] if _INDEX.fullmatch(step.key) and int(step.key) < len(node) else []


def _descend(node: Any, key: str | int) -> Any:
    if isinstance(node[key], Verbatim):
        node[key] = node[key].expand()
    return node[key]
