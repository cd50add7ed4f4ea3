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
from dnode.method.models.bank import Readings
from dnode.method.models.sensor_set import SensorSet
from dnode.method.node.emission import ReferenceElection, recorded
from dnode.method.node.selection import Selector
from dnode.method.node.setup import NodeSetup
from dnode.method.streams import Purpose, Streams


class Feed(Protocol):
    """A node's own sensors at the present step, be they simulated, recorded or real."""

    @property
    def sensors(self) -> SensorSet:
        """As they now stand."""

    def available(self) -> Flags:
        """Which can be woken: (sensors,)."""

    def read(self, sensors: Ints) -> Floats:
        """Their values before quantization, or NaN: (runs, slots, outputs)."""

    def scan(self, sensors: Ints) -> Floats:
        """In clutter, where `read` gives NaN: (runs, slots, readings, outputs)."""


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
        lots = Streams.keyed(
            setup.seed, Purpose.BUDGET, context.runs if setup.policy.lottery else ()
        )
        self._selector = Selector(setup.policy, setup.sensors, context.radio, streams, lots)
        self._needs_cloud = self._selector.needs_cloud or setup.sensors.following
        self._election = None
        if problem.nuisance.count:
            self._election = ReferenceElection(context.radio, setup.flood_rounds, problem.outliers)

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
        sensors = feed.sensors
        woken = chosen.sensors
        aims = chosen.aims
        values = feed.read(woken)
        readings = sensors.quantize(woken, values, aims)
        record: Arrays = {"sensors": woken, "values": values}
        if aims is not None:
            record["aims"] = aims
        if sensors.cluttered:
            record["scans"] = scans = feed.scan(woken)
            readings = readings._replace(scans=sensors.quantize_scans(woken, scans))
        if self._election:
            reference = yield from self._election.elect(sensors, readings, centre)
            readings = readings._replace(reference_arrival=reference)
            record |= recorded(reference)
        return readings, record
