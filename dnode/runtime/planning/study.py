"""Everything that is settled before tracking starts. One process does it, and writes nothing."""

from collections.abc import Callable, Sequence

from dnode.common.arrays import Arrays
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.limits import portions
from dnode.runtime.planning.network import Network
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.planning.scanning import scanned_values
from dnode.runtime.planning.topology import build_graph
from dnode.runtime.planning.world import World
from dnode.runtime.transport.base import Transport
from dnode.runtime.world.task import NodeTask


class Study:
    """A network, the world that feeds it, and the portions in which a transport runs them.

    Bad input raises InputError here or not at all.
    """

    def __init__(self, scenario: Scenario, transport: Transport) -> None:
        self.prior_was_chosen = scenario.target.mean == "auto"
        self.deployment = deployment = Deployment(with_prior(scenario))
        self.problem = deployment.problem
        self.sensors = deployment.sensors
        graph = build_graph(deployment.scenario)
        self.copies = transport.copies(len(graph))  # refused before a long recording is read
        self.world = World(deployment)
        self.recording = self.world.recording
        self.steps = len(self.world.time)
        self.scenario = deployment.scenario.model_copy(update={"steps": self.steps})
        channels = len(self.sensors) * self.sensors.outputs
        ranks = transport.ranks_here
        if self.problem.traits.ambiguous:
            channels += scanned_values(deployment, self.recording)
        self.batch, self.stretch = portions(self.scenario, self.steps, channels, ranks)
        self.network = Network(deployment, self.steps, graph)
        self.network.compile_kernels()

    def stretch_from(self, first: int) -> slice:
        """The steps, from 0, that are tracked and saved together."""
        return slice(first, min(first + self.stretch, self.steps))

    def tasks(
        self,
        runs: Sequence[int],
        steps: slice,
        states: Sequence[Arrays] = (),
        on_step: Callable[[], object] | None = None,
    ) -> list[NodeTask]:
        """One for each node, going on from its state; node 0's reports its steps."""
        network = self.network
        return [
            NodeTask(
                node,
                network.graph.neighbours[node],
                network.setups[node],
                network.faults,
                runs,
                range(self.steps)[steps],
                self.world.source.share(own, steps),
                self.world.moves.share(own, steps),
                states[node] if states else {},
                steps.stop < self.steps,
                None if node else on_step,
            )
            for node, own in enumerate(network.owned)
        ]
