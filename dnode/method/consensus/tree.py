"""An exact sum: up a spanning tree to its root, and the total down again.

Only the root adds the last terms, so every node gets the very same bits. A sum takes twice the
tree's height in rounds, and one message each way on each of its links.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.radio import FLOAT_BITS, Conversation, Radio

_MOST_SEARCHES = 20  # for the centre; more slow the set-up, and fewer may leave a taller tree


class Branch(NamedTuple):
    """One node's place in the tree. Links are counted in the order of its neighbours."""

    parent: tuple[int, ...] = ()  # none at the root
    children: tuple[int, ...] = ()
    depth: int = 0
    height: int = 0  # of the whole tree


def spanning_tree(graph: Graph) -> list[Branch]:
    """Shortest paths to the graph's centre."""
    depth = _hops_from_centre(graph)
    height = max(depth)
    parents = [
        next((other for other in near if depth[other] < depth[node]), None)
        for node, near in enumerate(graph.neighbours)
    ]
    return [
        Branch(
            tuple(link for link, other in enumerate(near) if other == parents[node]),
            tuple(link for link, other in enumerate(near) if parents[other] == node),
            depth[node],
            height,
        )
        for node, near in enumerate(graph.neighbours)
    ]


def _hops_from_centre(graph: Graph) -> list[int]:
    """The centre is the node whose farthest node is nearest. A few searches find it.

    Each search gives every node a lower bound on its own farthest distance. So the node with the
    least bound is tried next, until no node can be better than the best so far.
    """

    def hops(start: int) -> list[int]:
        distance = graph.hops(start)
        return [distance[node] for node in range(len(graph))]

    at_least = np.zeros(len(graph), np.int64)
    best = hops(0)
    for _ in range(_MOST_SEARCHES):
        if at_least.min() >= max(best):
            break
        tried = hops(int(at_least.argmin()))
        best = min(best, tried, key=max)
        from_its_farthest = hops(int(np.argmax(tried)))
        at_least = np.maximum(at_least, np.maximum(tried, from_its_farthest))
    return best


class TreeSum:
    """A `Sum` in which a node talks only in the rounds that its depth gives it.

    Counting rounds from 0, a node sends up in round height - depth, just after its children. It
    sends the total down in round height + depth, just after its parent.
    """

    def __init__(self, radio: Radio, branch: Branch, width: int, fim_width: int = 0) -> None:
        parent, children, depth, height = branch
        fim_bits = FLOAT_BITS * fim_width
        self._gather = radio.mailbox(width, sends=(), receives=children)
        self._up = radio.mailbox(width, sends=parent, receives=(), fim_bits=fim_bits)
        self._down = radio.mailbox(width, sends=(), receives=parent)
        self._spread = radio.mailbox(width, sends=children, receives=(), fim_bits=fim_bits)
        idle = radio.mailbox(0, sends=(), receives=())
        self._rounds = [idle] * (2 * height)
        if children:
            self._rounds[height - depth - 1] = self._gather
            self._rounds[height + depth] = self._spread
        if parent:
            self._rounds[height - depth] = self._up
            self._rounds[height + depth - 1] = self._down

    def sum(
        self,
        values: Floats,
        centre: Floats | None = None,
        trace: Callable[[Floats], None] | None = None,
    ) -> Conversation[Floats]:
        total = values.copy()
        for box in self._rounds:
            if box.sends:
                box.outgoing[:] = total
            yield box
            if box is self._down:
                total[:] = box.incoming[0]
            elif box is self._gather:
                for child in box.incoming:
                    total += child
            if trace:
                trace(total)
        return total
