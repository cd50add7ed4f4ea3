"""How a node gets one step's readings: it wakes some sensors, and they quantize what they read."""

from dataclasses import dataclass
from typing import Protocol

from dnode.common.arrays import Arrays, Flags, Floats, Ints
from dnode.method.consensus.radio import Program
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.resampling import thinned
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.rule import NodeContext
from dnode.method.node.reference_election import ReferenceElection, recorded
from dnode.method.node.selection import Selector
from dnode.method.node.setup import NodeSetup
from dnode.method.sensing.arrivals import given_reference
from dnode.method.sensing.readings import Readings
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Purpose, Streams


class Feed(Protocol):
    """A node's own sensors at the present step, be they simulated, recorded or real."""

    @property
    def sensors(self) -> SensorSet:
        """As they now stand."""

    def available(self) -> Flags:
        """Which can be woken: (sensors,)."""

    def read(self, woken: Ints) -> Floats:
        """Their values before quantization, padded with NaN: (runs, slots, readings, outputs).

        A sensor that gives one reading has it first.
        """


@dataclass(slots=True)
class Woken:
    """What a node tells its sensors before they read."""

    sensors: Ints  # (runs, slots), padded with NO_SENSOR
    aims: Floats | None  # where cells that follow the prediction are to lie


class Acquisition:
    """Step 2 of a node."""

    carried = ("_selector",)

    def __init__(self, setup: NodeSetup, context: NodeContext) -> None:
        problem = setup.settings.problem
        streams = context.streams(Purpose.SELECTION)
        runs_with_lots = context.runs if setup.policy.lottery else ()
        lots = Streams.keyed(setup.seed, Purpose.BUDGET, runs_with_lots)
        self._selector = Selector(setup.policy, setup.sensors, context.radio, streams, lots)
        self._needs_cloud = self._selector.needs_cloud or problem.traits.following
        self._election = None
        if problem.nuisance.count:
            outliers = problem.traits.outliers
            self._election = ReferenceElection(context.radio, setup.flood_rounds, outliers)

    def wake(
        self, feed: Feed, fused: Estimator[ParticleFilter | SigmaPointFilter]
    ) -> Program[Woken]:
        """Choose among the available sensors. `fused` has been predicted."""
        sensors = feed.sensors
        cloud = fused.filter.particles
        if self._needs_cloud:
            cloud = thinned(cloud, fused.filter.weights)
        predicted = fused.bound.predicted
        woken = yield from self._selector.choose(sensors, feed.available(), cloud, predicted)
        return Woken(woken, sensors.aim(cloud, woken))

    def read(self, feed: Feed, chosen: Woken, centre: Floats) -> Program[tuple[Readings, Arrays]]:
        """The readings, and a record from which the same can be made again.

        `centre` (runs, read) is the predicted mean.
        """
        values = feed.read(chosen.sensors)
        readings = Readings.of(feed.sensors, chosen.sensors, values, chosen.aims)
        record: Arrays = {"sensors": chosen.sensors, "values": values}
        if chosen.aims is not None:
            record["aims"] = chosen.aims
        if self._election:
            reference = yield from self._election.elect(readings, centre)
            readings = given_reference(readings, reference)
            record |= recorded(reference)
        return readings, record
