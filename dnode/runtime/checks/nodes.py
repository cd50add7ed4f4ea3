"""Whether the nodes agree with each other."""

from collections.abc import Iterator

from dnode.common.findings import Finding
from dnode.runtime.checks.check import Check, Need, Review
from dnode.runtime.planning.plan import Plan

_NODES_DIFFER = 1.1  # the worst node's figure over the best's


class ConsensusError(Check):
    """The nodes' sums against those that study/merge.py computes directly."""

    needs = (Need.ALL_NODES, Need.ALL_STEPS)

    def __init__(self, plan: Plan) -> None:
        self._bits = plan.stated.consensus.bits

    def findings(self, review: Review) -> Iterator[Finding]:
        consensus = review.summary["consensus"]
        if consensus["max_error"] > consensus["tolerance"]:
            subject = f"with {self._bits}-bit messages, consensus" if self._bits else "consensus"
            yield Finding(
                "consensus-short-of-tolerance",
                f"{subject} is short of consensus.tolerance: sums are off by up to "
                f"{consensus['max_error']:.2g}, and nodes disagree by up to "
                f"{consensus['position_disagreement']:.3g} m in position and "
                f"{consensus['bound_disagreement']:.2%} in the bound.",
                error=consensus["max_error"],
                tolerance=consensus["tolerance"],
            )


class NodesDiffer(Check):
    """By their RMSE, or without a truth by their bound."""

    needs = (Need.ALL_NODES, Need.ALL_STEPS)

    def findings(self, review: Review) -> Iterator[Finding]:
        figure = "rmse" if "rmse" in review.by_node else "bound"
        label = "RMSE" if figure == "rmse" else "bound"
        by_node = review.by_node[figure]
        worst = review.summary["worst_node"]["node"]
        if by_node.max() > _NODES_DIFFER * by_node.min():
            yield Finding(
                "nodes-differ",
                f"the nodes differ, and the headline figures are node 0's. The {label} runs from "
                f"{by_node.min():.3g} m at node {by_node.argmin()} to {by_node.max():.3g} m at "
                f"node {worst}.",
                figure=figure,
                lowest=by_node.min(),
                highest=by_node.max(),
                node=worst,
            )
