"""Strongly connected components."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def components(needs: Mapping[T, Iterable[T]]) -> list[list[T]]:
    """The strongly connected components, each after those it needs, with members in the given order.

    Tarjan's algorithm without recursion. SciPy's gives no order, and costs 0.3 s to import.
    """
    place = {node: i for i, node in enumerate(needs)}
    edges = {node: sorted((n for n in needs[node] if n in place), key=place.__getitem__) for node in needs}
    depth: dict[T, int] = {}
    low: dict[T, int] = {}
    stack: list[T] = []
    found: list[list[T]] = []
    for root in needs:
        path = [] if root in depth else [(root, iter(edges[root]))]
        while path:
            node, rest = path[-1]
            if node not in depth:
                depth[node] = low[node] = len(stack)
                stack.append(node)
            child = next((n for n in rest if n not in depth), None)
            if child is not None:
                path.append((child, iter(edges[child])))
                continue
            path.pop()
            low[node] = min([low[node], *(low[n] for n in edges[node])])
            if low[node] == depth[node]:
                members = stack[depth[node] :]
                del stack[depth[node] :]
                low.update(dict.fromkeys(members, len(place)))
                found.append(sorted(members, key=place.__getitem__))
    return found
