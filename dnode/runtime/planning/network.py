"""A scenario's nodes, set up: who talks to whom, and how. It needs no readings and no truth."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import compile_optional
from dnode.inputs.scenario.schema import MOST_STEPS
from dnode.inputs.usercode.model import UserModel
from dnode.inputs.usercode.motion import UserMotion
from dnode.inputs.usercode.rule import UserRuleSettings
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.plan import plan_flood
from dnode.method.consensus.radio import Faults
from dnode.method.consensus.sums import roles
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.models.emission import ArrivalTime
from dnode.method.node.reference_election import elections
from dnode.method.node.selection import Policy
from dnode.method.node.setup import NodeSetup
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.fusion import choose_rule, plan_sums
from dnode.runtime.planning.topology import build_graph, centres_of_sensors, node_places
from dnode.runtime.world.stepping import NodePlan


class Network:
    """Faults after the last of `steps` cost no rounds.

    By node, `owned` has the rows of its sensors, `setups` what its filters start from, and `nodes`
    all that it is opened with. `plan` is that of the consensus.
    """

    def __init__(
        self, deployment: Deployment, steps: int = MOST_STEPS, graph: Graph | None = None
    ) -> None:
        self._deployment = deployment
        self._steps = steps
        scenario = deployment.scenario
        self.graph = graph or build_graph(scenario)
        self.rule, self._settings = choose_rule(deployment)
        self.faults = Faults(scenario.faults.loss, scenario.faults.silent)
        self.plan = plan_sums(scenario, self.rule, self.graph, self.faults, steps)
        self.fuses = self.plan.method != "none"
        self.policy = self._policy()
        assert deployment.table.node is not None
        self.sensor_node = deployment.table.node
        self.owned = _rows_by_node(self.sensor_node, len(self.graph))
        # Arrival times need a reference, which the nodes elect by flooding.
        elects = deployment.problem.nuisance.count and self.fuses
        election_rounds = self._flood_rounds if elects else 0
        self.reference_rounds = election_rounds * elections(deployment.problem.traits.outliers)
        self.setups = self._setups(election_rounds)
        self.nodes = [
            NodePlan(number, self.graph.neighbours[number], setup, self.faults)
            for number, setup in enumerate(self.setups)
        ]

    def compile_kernels(self) -> None:
        """The optional ones that these nodes call, or they would wait for them in a step."""
        sensors = self._deployment.sensors
        needed = {file for model in sensors.models for file in model.kernels}
        if self.rule.filter_class is SigmaPointFilter:
            needed.add("cubature")
        if sensors.traits.following:
            needed.add("edges")
        if self._deployment.walls:
            needed.add("walls")
        compile_optional(sorted(needed))

    def node_places(self) -> Floats:
        """For maps only. With a sensor file, a node is drawn amid its sensors."""
        scenario = self._deployment.scenario
        sensors = self._deployment.sensors
        if scenario.sensors.file is None:
            return np.pad(node_places(scenario), ((0, 0), (0, 1)))
        return centres_of_sensors(sensors.places, self.sensor_node, len(self.graph))

    def user_models(self) -> dict[str, UserModel]:
        """Those that the nodes run, by the key that names each."""
        kinds = self._deployment.kinds.values()
        motion = self._deployment.problem.motion
        models = {kind.key("model"): kind.user.model for kind in kinds if kind.user}
        if isinstance(motion, UserMotion):
            models["target.model"] = motion.model
        if isinstance(self._settings, UserRuleSettings):
            models["fusion.method"] = self._settings.model
        return models

    @cached_property
    def _flood_rounds(self) -> int:
        return plan_flood(self.graph, self.faults, self._steps)

    def _policy(self) -> Policy:
        keys = self._deployment.scenario.sensors
        if keys.budget is None:
            return Policy(keys.selection, None if keys.active == "all" else keys.active)
        if keys.budget >= len(self._deployment.sensors):
            return Policy(keys.selection)
        if not self.fuses and len(self.graph) > 1:
            return Policy(keys.selection, keys.budget, lottery=(0, len(self._deployment.sensors)))
        return Policy(keys.selection, keys.budget, self._flood_rounds)

    def _setups(self, election_rounds: int) -> list[NodeSetup]:
        deployment = self._deployment
        scenario = deployment.scenario
        emission_sigma = _emission_sigma(deployment)
        setups = []
        earlier_sensors = 0  # of the nodes before this one
        for rows, role in zip(self.owned, roles(self.graph, self.plan), strict=True):
            policy = self.policy
            if policy.lottery:
                policy = replace(policy, lottery=(earlier_sensors, len(deployment.sensors)))
            setup = NodeSetup(
                seed=scenario.seed,
                rule=self.rule,
                settings=self._settings,
                sensors=deployment.sensors.only(rows),
                policy=policy,
                role=role,
                message_bits=scenario.consensus.bits if self.fuses else None,
                flood_rounds=election_rounds,
                emission_sigma=emission_sigma,
                smooth=scenario.filter.smooth,
            )
            setups.append(setup)
            earlier_sensors += len(rows)
        return setups


def _emission_sigma(deployment: Deployment) -> float | None:
    """The typical noise of an arrival time, if there are any."""
    banks = deployment.sensors.banks
    timed = [bank.sigma[bank.members] for bank in banks if isinstance(bank.model, ArrivalTime)]
    return float(np.median(np.concatenate(timed))) if timed else None


def _rows_by_node(node: Ints, nodes: int) -> list[Ints]:
    order = np.argsort(node, kind="stable")
    return np.split(order, np.searchsorted(node[order], np.arange(1, nodes)))
