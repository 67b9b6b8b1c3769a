"""What makes a declared task graph valid. Each broken rule raises ValueError with a cause of one line."""

import graphlib
import reprlib
from collections.abc import Mapping, Sequence

from sidecar.control.task_graph.dag import Edges, descendants, reverse

KEYS = ("edges", "blocking")


def read_document(document: object) -> tuple[list[str], Edges, dict[int, int]]:
    """The nodes' names, their successors and each fork's join, numbered in topological order."""
    sections = _mapping(document, "expected the keys edges and blocking")
    for key in sections:
        if key not in KEYS:
            raise ValueError(f"unknown key {key!r}; choose from {', '.join(KEYS)}")
    edges = _read_edges(sections.get("edges"))
    names = _in_order(edges)
    number = {name: index for index, name in enumerate(names)}
    successors = tuple(tuple(sorted(number[after] for after in edges[name])) for name in names)
    return names, successors, _read_blocking(sections.get("blocking"), number)


def enclosing_forks(
    names: Sequence[str], successors: Edges, join_of: Mapping[int, int]
) -> tuple[int | None, ...]:
    """Each node's innermost fork. Checks that a fork is the only way in, and its join the only way out."""
    fork_of = {join: fork for fork, join in join_of.items()}
    enclosing: list[int | None] = []

    def open_after(node: int) -> int | None:
        return node if node in join_of else enclosing[node]

    def broken(fork: int, cause: str) -> ValueError:
        join = join_of[fork]
        if join not in descendants(successors, fork):
            cause = "the join is not reachable from the fork"
        return ValueError(f"blocking: fork {names[fork]!r} with join {names[join]!r}: {cause}")

    for node, before in enumerate(reverse(successors)):
        owners = {open_after(each) for each in before} or {None}
        closed = fork_of.get(node)
        if len(owners) > 1 or (closed is not None and owners != {closed}):
            # The fork that opened last is the innermost, so it is the one whose border is crossed.
            fork = max(each for each in (*owners, closed) if each is not None)
            belongs = join_of[fork] in descendants(successors, node) if closed is None else closed == fork
            odd = next((each for each in before if (open_after(each) == fork) != belongs), node)
            edge = f"{names[odd]!r} -> {names[node]!r}"
            raise broken(fork, f"the edge {edge} connects its inside to the outside")
        if closed is not None and list(before) == [closed]:
            raise broken(closed, "no node lies between them to wait for")
        enclosing.append(owners.pop() if closed is None else enclosing[closed])
        if not successors[node] and (unjoined := open_after(node)) is not None:
            raise broken(unjoined, f"{names[node]!r} follows the fork but does not lead to the join")
    return tuple(enclosing)


def _read_edges(section: object) -> dict[str, set[str]]:
    edges: dict[str, set[str]] = {}
    for key, value in _mapping(section, "edges: expected `node: [successors]` lines").items():
        name = _name(key, "edges")
        if value is not None and not isinstance(value, list | tuple):
            raise ValueError(f"edges: {name!r}: expected a list of successors, not {reprlib.repr(value)}")
        after = [_name(each, f"edges: {name!r}") for each in value or ()]
        edges.setdefault(name, set()).update(after)
        for successor in after:
            edges.setdefault(successor, set())
    if not edges:
        raise ValueError("edges: expected at least one node")
    return edges


def _in_order(edges: Mapping[str, set[str]]) -> list[str]:
    """Ties follow the document's order and not a set's, so that an error is the same in every run."""
    number = {name: index for index, name in enumerate(edges)}
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter(dict.fromkeys(edges, ()))
    for name, successors in edges.items():
        for successor in sorted(successors, key=number.__getitem__):
            sorter.add(successor, name)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError as cycle:
        raise ValueError(f"edges: there is a cycle through {cycle.args[1][0]!r}") from None


def _read_blocking(section: object, number: Mapping[str, int]) -> dict[int, int]:
    pairs = {} if section is None else _mapping(section, "blocking: expected `fork: join` lines")
    fork_of: dict[str, str] = {}
    for key, value in pairs.items():
        fork = _name(key, "blocking")
        join = _name(value, f"blocking: {fork!r}")
        for name in (fork, join):
            if name not in number:
                raise ValueError(f"blocking: {name!r} is not a node in edges")
        if join in fork_of:
            raise ValueError(f"blocking: {fork_of[join]!r} and {fork!r} share the join {join!r}")
        fork_of[join] = fork
    return {number[fork]: number[join] for join, fork in fork_of.items()}


def _mapping(value: object, expected: str) -> Mapping[object, object]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{expected}, not {'nothing' if value is None else reprlib.repr(value)}")
    return value


def _name(value: object, where: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        hint = "; put it in quotes" if isinstance(value, bool | float) else ""
        raise ValueError(f"{where}: expected a node's name, not {reprlib.repr(value)}{hint}")
    return str(value)
