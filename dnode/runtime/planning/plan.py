"""What a scenario comes to before any step is taken. Studies and live trackers both start here."""

import sys
from collections.abc import Iterator
from functools import cached_property

from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import Recording
from dnode.method.consensus.graph import Graph
from dnode.runtime.planning.assumptions import flat_frame_warnings
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.network import Network
from dnode.runtime.planning.oversights import (
    about_jump,
    about_live_keys,
    about_models,
    about_sensors,
)
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.planning.scanning import detection_warnings
from dnode.runtime.planning.topology import build_graph
from dnode.runtime.planning.world import World


class Plan:
    """The prior, the models, the world and the network of a scenario. One process makes it.

    The graph, the world and the network are made when they are first asked for, and may then raise
    InputError. So a job that cannot run is refused before a long recording is read, or a large
    network is set up.

    A `live` plan is for nodes whose readings are yet to come, for any number of steps.
    """

    def __init__(self, scenario: Scenario, *, live: bool = False) -> None:
        self.stated = scenario  # as the user gave it; the deployment's has the prior in numbers
        self.live = live
        if live and scenario.filter.smooth:
            unsmoothed = scenario.filter.model_copy(update={"smooth": False})
            scenario = scenario.model_copy(update={"filter": unsmoothed})
        self.deployment = Deployment(with_prior(scenario, simulated=not live))

    @cached_property
    def graph(self) -> Graph:
        return build_graph(self.deployment.scenario)

    @cached_property
    def world(self) -> World:
        return World(self.deployment, simulated=not self.live)

    @cached_property
    def network(self) -> Network:
        """With its kernels compiled."""
        steps = sys.maxsize if self.live else len(self.world.time)
        network = Network(self.deployment, steps, self.graph)
        network.compile_kernels()
        return network

    @property
    def known_world(self) -> World | None:
        """Live nodes need the world only for sensors.path, and else leave the recording unread."""
        if self.live and self.stated.sensors.path is None:
            return None
        return self.world

    @property
    def recording(self) -> Recording | None:
        """The one that the nodes will be fed."""
        return None if self.live else self.world.recording

    @property
    def is_simulated(self) -> bool:
        """Whether the readings are drawn from the very models that the filters assume."""
        return not self.live and self.stated.recording is None

    def findings(self) -> Iterator[Finding]:
        """About the scenario and its files. Those about the tracking are in runtime/checks."""
        deployment = self.deployment
        yield from deployment.warnings
        yield from self._about_the_world()
        yield from about_models(deployment, self.network)
        if not self.live:
            yield from about_jump(deployment.scenario, len(self.world.time))
        recorded = self.recording is not None
        yield from dict.fromkeys(about_sensors(deployment, self.network, recorded=recorded))
        if self.live:
            yield from about_live_keys(self.stated, deployment, self.network)

    def _about_the_world(self) -> Iterator[Finding]:
        deployment = self.deployment
        if self.live:  # the world's other warnings are about steps that will not be taken
            moving = self.known_world.moves.sensors if self.known_world else None
            yield from flat_frame_warnings(deployment, deployment.table.origin, moving)
            return
        yield from self.world.warnings
        if self.recording:
            yield from detection_warnings(deployment, self.recording)
