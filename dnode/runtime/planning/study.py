"""A plan, cut into the portions in which a transport runs it."""

from collections.abc import Callable, Sequence

from dnode.common.arrays import Arrays
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.planning.limits import portions
from dnode.runtime.planning.plan import Plan
from dnode.runtime.planning.scanning import scanned_values
from dnode.runtime.transport.base import Transport
from dnode.runtime.world.task import NodeTask


class Study:
    """Runs go in batches of `batch`, and their steps in stretches of `stretch`.

    The transport runs `copies` of the network side by side. Bad input raises InputError here or
    not at all, and nothing is written.
    """

    def __init__(self, scenario: Scenario, transport: Transport) -> None:
        plan = Plan(scenario)
        self.plan = plan
        self.prior_was_chosen = scenario.target.mean == "auto"
        self.deployment = plan.deployment
        self.problem = plan.deployment.problem
        self.sensors = plan.deployment.sensors
        self.copies = transport.copies(len(plan.graph))  # refused before a long recording is read
        self.world = plan.world
        self.recording = plan.recording
        self.steps = len(self.world.time)
        self.scenario = plan.deployment.scenario.model_copy(update={"steps": self.steps})
        self.batch, self.stretch = portions(
            self.scenario, self.steps, self._values_per_step(), transport.ranks_here
        )
        self.network = plan.network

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
        return [
            NodeTask(
                node=node,
                runs=runs,
                steps=range(self.steps)[steps],
                source=self.world.source.share(rows, steps),
                moves=self.world.moves.share(rows, steps),
                state=states[node.number] if states else {},
                goes_on=steps.stop < self.steps,
                on_step=on_step if node.number == 0 else None,
            )
            for node, rows in zip(self.network.nodes, self.network.owned, strict=True)
        ]

    def _values_per_step(self) -> int:
        values = len(self.sensors) * self.sensors.outputs
        if self.problem.traits.ambiguous:
            values += scanned_values(self.deployment, self.recording)
        return values
