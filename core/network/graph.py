"""Rasters as the nodes of a graph, and pairs as its edges."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Dict, Set

from .links import Edge

Graph = Dict[int, Set[int]]


def edge(one: int, other: int) -> Edge:
    return (one, other) if one < other else (other, one)


def graph_of(edges: Iterable[Edge]) -> Graph:
    """Each node's neighbours."""
    graph: Graph = defaultdict(set)
    for one, other in edges:
        graph[one].add(other)
        graph[other].add(one)
    return graph


def hops_from(graph: Graph, start: int, limit: float = float("inf")) -> dict[int, int]:
    """The fewest edges that lead to each node, for the nodes within `limit`."""
    hops, front, count = {start: 0}, {start}, 0
    while front and count < limit:
        count += 1
        front = {other for node in front for other in graph[node] if other not in hops}
        hops.update(dict.fromkeys(front, count))
    return hops


def components(graph: Graph, nodes: Iterable[int]) -> list[list[int]]:
    """The connected groups, the largest first."""
    seen: set[int] = set()
    groups = []
    for node in nodes:
        if node not in seen:
            groups.append(sorted(hops_from(graph, node)))
            seen.update(groups[-1])
    return sorted(groups, key=len, reverse=True)


def shortest_paths(lengths: Mapping[Edge, float], root: int) -> dict[int, int]:
    """The node before each on its shortest path from the root (Dijkstra). Nearer nodes come first."""
    graph, parents, queue = graph_of(lengths), {}, [(0.0, root, root)]
    while queue:
        distance, node, parent = heapq.heappop(queue)
        if node not in parents:
            parents[node] = parent
            for other in graph[node]:
                heapq.heappush(queue, (distance + lengths[edge(node, other)], other, node))
    del parents[root]
    return parents
