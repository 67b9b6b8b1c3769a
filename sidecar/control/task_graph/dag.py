"""Walks over directed graphs whose nodes are numbered from 0. None recurses, so depth is no limit."""

from collections.abc import Collection, Iterable, Sequence

# For each node, its neighbours in one direction.
Edges = Sequence[Sequence[int]]


def reverse(successors: Edges) -> Edges:
    predecessors: list[list[int]] = [[] for _ in successors]
    for node, after in enumerate(successors):
        for successor in after:
            predecessors[successor].append(node)
    return predecessors


def descendants(successors: Edges, start: int) -> set[int]:
    found: set[int] = set()
    stack = [start]
    while stack:
        new = [node for node in successors[stack.pop()] if node not in found]
        found.update(new)
        stack += new
    return found


def count_unordered(successors: Edges, marked: Collection[int]) -> list[int]:
    """For each node, how many other marked nodes are neither before nor after it. Edges must lead upward."""
    bit_of = {node: bit for bit, node in enumerate(sorted(marked))}
    nodes = range(len(successors))
    before = _count_reaching(successors, nodes, bit_of)
    after = _count_reaching(reverse(successors), reversed(nodes), bit_of)
    return [len(bit_of) - before[node] - after[node] - (node in bit_of) for node in nodes]


def _count_reaching(edges: Edges, order: Iterable[int], bit_of: dict[int, int]) -> list[int]:
    counts = [0] * len(edges)
    # Each set is the bits of an int, and is dropped once passed on, so only the frontier takes memory.
    frontier: dict[int, int] = {}
    for node in order:
        bits = frontier.pop(node, 0)
        counts[node] = bits.bit_count()
        if node in bit_of:
            bits |= 1 << bit_of[node]
        for neighbour in edges[node]:
            frontier[neighbour] = frontier[neighbour] | bits if neighbour in frontier else bits
    return counts
