"""A node's part in the network's sums, whatever the method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.consensus.codec import Codec
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.linear import LinearConsensus, QuantizedConsensus
from dnode.method.consensus.plan import Plan
from dnode.method.consensus.radio import FLOAT_BITS, Conversation, Radio
from dnode.method.consensus.robust import RobustConsensus
from dnode.method.consensus.tree import Branch, TreeSum, spanning_tree


class Sum(Protocol):
    """One node's end of a sum over the network. All nodes must start it in the same round."""

    def sum(
        self, values: Floats, centre: Floats, trace: Callable[[Floats], None] | None = None
    ) -> Conversation[Floats]:
        """Of `values` (runs, width) over the nodes. Quantized messages are sent about `centre`."""


@dataclass(frozen=True)
class Role:
    """What one node needs to know of the plan."""

    nodes: int
    plan: Plan
    link_weights: Floats
    branch: Branch

    def open(self, radio: Radio, width: int, fim_width: int = 0, codec: Codec | None = None) -> Sum:
        """`fim_width` of the numbers count as the FIM's traffic."""
        schedule = self.plan.schedule
        weights = self.link_weights
        if self.plan.method == "robust":
            return RobustConsensus(radio, self.nodes, self.plan.rounds, width, fim_width)
        if schedule is None:
            return TreeSum(radio, self.branch, width, fim_width)
        if codec:
            return QuantizedConsensus(radio, self.nodes, schedule, weights, codec, fim_width)
        return LinearConsensus(radio, self.nodes, schedule, weights, width, FLOAT_BITS * fim_width)


def roles(graph: Graph, plan: Plan) -> list[Role]:
    """The role of each node."""
    branches = spanning_tree(graph) if plan.method == "tree" else [Branch()] * len(graph)
    metropolis = plan.schedule is not None and plan.schedule.metropolis
    found = []
    for node, (near, branch) in enumerate(zip(graph.neighbours, branches, strict=True)):
        weights = graph.weights(np.full(len(near), node), np.array(near, np.int64), metropolis)
        found.append(Role(len(graph), plan, weights, branch))
    return found
