"""All that a node is told before it starts. None of it says where its readings come from."""

from dataclasses import dataclass

from dnode.method.consensus.sums import Role
from dnode.method.fusion.rule import Rule, RuleSettings
from dnode.method.node.selection import Policy
from dnode.method.sensing.sensor_set import SensorSet


@dataclass(frozen=True)
class NodeSetup:
    """`sensors` and `role` are this node's own. The rest is the same at every node."""

    seed: int
    rule: type[Rule]
    settings: RuleSettings
    sensors: SensorSet
    policy: Policy
    role: Role
    message_bits: int | None
    flood_rounds: int  # for the reference of arrival times to reach every node
    emission_sigma: float | None = None  # with arrival times, the usual metres in one unit of e
    smooth: bool = False  # it notes what filters/smoother.py needs
