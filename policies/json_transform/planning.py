"""Turns the params of one direction into its edits, in the order in which they apply."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Annotated, Any

from sidecar.policy import param

from .edits import Edits, Rename
from .pointer import EVERY_MEMBER, WILDCARDS, Path, Pointer, Step, fold, parse_pointer, unescape
from .verbatim import Verbatim

PointerText = Annotated[
    str,
    {
        "title": "a JSON Pointer below the root, such as '/user/name'",
        "pattern": "^(/(~[*]|([^/~]|~[01])*))+$",
    },
]


@dataclass
class Section:
    rename: dict[PointerText, PointerText] = param(
        {}, "Pointers and the pointers to move their values to. Applied first."
    )
    remove: list[PointerText] = param([], "Pointers to the values to remove. Applied second.")
    set: dict[PointerText, Any] = param({}, "Pointers and the values to write there. Applied last.")

    def has_edits(self) -> bool:
        return bool(self.rename or self.remove or self.set)


def plan(prefix: str, section: Section, match_case: bool) -> Edits:
    """Raises a ValueError, in which `prefix` comes before the name of the param."""
    renames = [(parse_pointer(source), parse_pointer(target)) for source, target in section.rename.items()]
    values = [(parse_pointer(pointer), _as_json(value)) for pointer, value in section.set.items()]
    _refuse_overlap(f"{prefix}rename", (source for source, _ in renames))
    _refuse_overlap(f"{prefix}rename", (target for _, target in renames))
    _refuse_overlap(f"{prefix}set", (pointer for pointer, _ in values))
    removals = [parse_pointer(pointer) for pointer in section.remove]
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
    return Verbatim(json.dumps(value, separators=(",", ":"), allow_nan=False, sort_keys=True))
