"""Checks the params of json-transform."""

import json
from collections.abc import Iterable
from itertools import chain, pairwise
from typing import Any, NamedTuple

from sidecar.policy.checks import check_keys, check_params, with_integers

from .edits import Edits, Rename
from .pointer import EVERY_MEMBER, WILDCARDS, Path, Pointer, Step, fold, parse_pointer, unescape
from .verbatim import Verbatim

_EDIT_KEYS = {"set", "remove", "rename"}


class Settings(NamedTuple):
    request: Edits
    response: Edits
    pass_invalid: bool


def read_settings(params: dict[str, Any]) -> Settings:
    check_params(params, _EDIT_KEYS | {"response", "on_invalid", "match_case"})
    response = params.get("response", {})
    check_keys("response", response, _EDIT_KEYS)
    on_invalid = params.get("on_invalid", "reject")
    if on_invalid not in ("reject", "pass"):
        raise ValueError(f"on_invalid must be 'reject' or 'pass', not {on_invalid!r}")
    match_case = params.get("match_case", False)
    if not isinstance(match_case, bool):
        raise ValueError("match_case must be true or false")
    return Settings(
        _edits("", params, match_case), _edits("response.", response, match_case), on_invalid == "pass"
    )


def _edits(prefix: str, section: dict[str, Any], match_case: bool) -> Edits:
    rename, remove, to_set = section.get("rename", {}), section.get("remove", []), section.get("set", {})
    if not isinstance(rename, dict):
        raise ValueError(f"{prefix}rename must map pointers to pointers")
    if not isinstance(remove, list):
        raise ValueError(f"{prefix}remove must be a list of pointers")
    if not isinstance(to_set, dict):
        raise ValueError(f"{prefix}set must map pointers to values")
    renames = [(parse_pointer(source), parse_pointer(target)) for source, target in rename.items()]
    values = [(parse_pointer(pointer), _as_json(value)) for pointer, value in to_set.items()]
    _refuse_overlap(f"{prefix}rename", (source for source, _ in renames))
    _refuse_overlap(f"{prefix}rename", (target for _, target in renames))
    _refuse_overlap(f"{prefix}set", (pointer for pointer, _ in values))
    removals = [parse_pointer(pointer) for pointer in remove]
    pointers = [*chain.from_iterable(renames), *removals, *(pointer for pointer, _ in values)]
    paths = _paths(pointers, match_case)
    # The gateway sends a map's keys in random order, so we sort them.
    renames.sort(key=lambda pair: _sort_key(pair[0]))
    values.sort(key=lambda pair: _sort_key(pair[0]))
    return Edits(
        renames=[_rename(f"{prefix}rename", source, target, paths) for source, target in renames],
        removals=[paths[pointer] for pointer in removals],
        values=[(paths[pointer], value) for pointer, value in values],
    )


def _paths(pointers: list[Pointer], match_case: bool) -> dict[Pointer, Path]:
    spellings: dict[Pointer, set[str]] = {}
    for pointer in pointers:
        for depth, token in enumerate(pointer):
            spellings.setdefault(pointer[:depth], set()).add(unescape(token))

    def step(parent: Pointer, token: str) -> Step:
        key, wildcard = unescape(token), token if token in WILDCARDS else None
        return Step(key, wildcard, None if match_case else fold(key), frozenset(spellings[parent]))

    return {each: tuple(step(each[:depth], token) for depth, token in enumerate(each)) for each in pointers}


def _rename(where: str, source: Pointer, target: Pointer, paths: dict[Pointer, Path]) -> Rename:
    """A value moves within its own item, so wildcards count only where both pointers agree."""
    depth = 0
    for index, (ours, theirs) in enumerate(zip(source[:-1], target[:-1], strict=False)):
        if ours != theirs:
            break
        if ours in WILDCARDS:
            depth = index + 1
    if EVERY_MEMBER in source[depth:] + target[depth:]:
        raise ValueError(
            f"{where}: /{'/'.join(source)} and its target must be alike up to their last wildcard"
        )

    def inside(pointer: Pointer) -> Path:
        return tuple(step._replace(wildcard=None) for step in paths[pointer][depth:])

    return Rename(paths[source][:depth], inside(source), inside(target))


def _sort_key(pointer: Pointer) -> list[tuple[bool, bool, int, str]]:
    """Sorts wildcards first, array indexes by number, and '-' after them."""
    return [(token not in WILDCARDS, token == "-", len(token), token) for token in pointer]


def _refuse_overlap(where: str, pointers: Iterable[Pointer]) -> None:
    for outer, inner in pairwise(sorted(pointers)):
        if inner[: len(outer)] == outer:
            raise ValueError(f"{where}: /{'/'.join(outer)} and /{'/'.join(inner)} overlap")


def _as_json(value: Any) -> Verbatim:
    """Whole numbers are written as integers, because a typed backend would refuse 5.0 for 5."""
    return Verbatim(json.dumps(with_integers(value), separators=(",", ":"), allow_nan=False, sort_keys=True))
