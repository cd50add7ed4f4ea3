"""The network's graph."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnode.common.arrays import Floats, Ints

_EXACT_DIAMETER = 1100  # nodes; beyond, a search from every node takes too long
_ROUNDING = 1e-9  # cells: a reach of the root of two must take in the diagonal


@dataclass(frozen=True)
class Graph:
    """Undirected, with nodes numbered from 0. `neighbours` lists those of each node in order."""

    neighbours: tuple[tuple[int, ...], ...]

    @classmethod
    def from_links(cls, size: int, links: Iterable[Sequence[int]]) -> "Graph":
        """Of `size` nodes, from pairs of them. A pair may come twice."""
        neighbours: list[set[int]] = [set() for _ in range(size)]
        for one, other in links:
            neighbours[one].add(other)
            neighbours[other].add(one)
        return cls(tuple(tuple(sorted(near)) for near in neighbours))

    @classmethod
    def grid(cls, columns: int, rows: int, reach: float = 1.0) -> "Graph":
        """Nodes numbered along x first, linked when at most `reach` cells apart."""
        far = min(int(reach + _ROUNDING), max(columns, rows))
        # Each link is made once, from the end that comes first.
        offsets = [
            (dx, dy)
            for dy in range(min(far, rows - 1) + 1)
            for dx in range(-far, far + 1)
            if (dy, dx) > (0, 0) and math.hypot(dx, dy) <= reach + _ROUNDING
        ]
        links = (
            (y * columns + x, (y + dy) * columns + x + dx)
            for dx, dy in offsets
            for y in range(rows - dy)
            for x in range(max(0, -dx), min(columns, columns - dx))
        )
        return cls.from_links(columns * rows, links)

    def __len__(self) -> int:
        return len(self.neighbours)

    @cached_property
    def links(self) -> Ints:
        """Each link once: (links, 2)."""
        pairs = [(a, b) for a, near in enumerate(self.neighbours) for b in near if a < b]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def degrees(self) -> Ints:
        return np.array([len(near) for near in self.neighbours])

    def weights(self, one: Ints, other: Ints, metropolis: bool) -> Floats:
        """Of the links between these nodes: 1 / (1 + the larger degree) if `metropolis`, or 1."""
        if metropolis:
            return 1 / (1.0 + np.maximum(self.degrees[one], self.degrees[other]))
        return np.ones(len(other))

    def without(self, silent: frozenset[int]) -> "Graph":
        """The same nodes, with the silent ones cut off."""
        if not silent:
            return self
        kept = (link for link in self.links.tolist() if silent.isdisjoint(link))
        return Graph.from_links(len(self), kept)

    def hops(self, start: int) -> dict[int, int]:
        """The distance to each node that can be reached."""
        distance = {start: 0}
        queue = [start]
        for node in queue:  # which grows meanwhile: a search by breadth
            for other in self.neighbours[node]:
                if other not in distance:
                    distance[other] = distance[node] + 1
                    queue.append(other)
        return distance

    def parts(self) -> list[list[int]]:
        """The connected components."""
        seen: set[int] = set()
        parts = []
        for node in range(len(self)):
            if node not in seen:
                parts.append(sorted(self.hops(node)))
                seen.update(parts[-1])
        return parts

    def diameter(self) -> int:
        """The longest distance within any part; on a large graph, an upper bound."""
        if len(self) <= _EXACT_DIAMETER:
            return max(max(self.hops(node).values()) for node in range(len(self)))
        return 2 * max(max(self.hops(part[0]).values()) for part in self.parts())
