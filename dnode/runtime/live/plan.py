"""What is settled before a live tracker starts, and each process's share of it."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Flags, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import MOTION_MODELS, Scenario
from dnode.inputs.tables import Calibration, FileFormat, Origin, Scanning
from dnode.method.consensus.radio import Faults
from dnode.method.models.outputs import Output
from dnode.method.node.setup import NodeSetup
from dnode.runtime.live.sites import Schedule, Sites
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.limits import portions
from dnode.runtime.planning.network import Network
from dnode.runtime.planning.oversights import about_models, about_sensors
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.planning.world import World, signal_speed


@dataclass(frozen=True)
class NodePlan:
    number: int
    neighbours: Sequence[int]
    setup: NodeSetup
    rows: Ints  # its sensors, among those of its process


@dataclass(frozen=True)
class Share:
    """The nodes of one process, and their sensors in the order of the sensor table."""

    nodes: list[NodePlan]
    names: tuple[str, ...]
    outputs: list[tuple[Output, ...]]
    scanning: Scanning
    calibration: Calibration
    sites: Sites
    # The rest is the same in every process.
    dt: float
    faults: Faults
    hops: int  # the graph's diameter
    timeout: float
    files: FileFormat
    speed: float | None  # of the signal, if there are arrival times
    origin: Origin | None
    recorded: bool  # the scenario has a recording, so its study is a replay and no simulation


class Plan:
    """One process makes it. Bad input raises InputError."""

    def __init__(self, scenario: Scenario) -> None:
        self._stated = scenario
        if scenario.filter.smooth:
            unsmoothed = scenario.filter.model_copy(update={"smooth": False})
            scenario = scenario.model_copy(update={"filter": unsmoothed})
        try:
            self.deployment = deployment = Deployment(with_prior(scenario, simulated=False))
            self._schedule = _schedule(deployment)
        except InputError as error:
            if error.about_recording:
                cause = str(error).removesuffix(".")
                raise InputError(
                    f'{cause}. Live, the recording serves only target.mean = "auto" and '
                    "sensors.path, so you can also remove [recording]."
                ) from None
            raise
        portions(deployment.scenario, 1, len(deployment.sensors), None)
        self.network = Network(deployment, sys.maxsize)
        self.network.compile_kernels()
        table = deployment.table
        self._kinds = [deployment.kinds[name] for name in table.kind]
        self._calibration = Calibration.of(table, deployment.outputs, scenario.files)
        references = deployment.reference_rows(table)
        self._references = np.full(len(table.names), -1) if references is None else references
        self._hops = self.network.graph.diameter()
        self._speed = signal_speed(deployment)

    def share(self, node: int | None = None) -> Share:
        """Of the process that has this node, or all of them."""
        deployment = self.deployment
        network = self.network
        scenario = self.deployment.scenario
        numbers = range(len(network.graph)) if node is None else [node]
        own = np.sort(np.concatenate([network.owned[number] for number in numbers]))
        kinds = [self._kinds[row] for row in own]
        return Share(
            nodes=[
                NodePlan(
                    number,
                    network.graph.neighbours[number],
                    network.setups[number],
                    np.searchsorted(own, network.owned[number]),
                )
                for number in numbers
            ],
            names=tuple(deployment.table.names[row] for row in own),
            outputs=[deployment.outputs[kind.name] for kind in kinds],
            scanning=Scanning(
                np.array([kind.may_miss for kind in kinds], bool),
                np.array([kind.keys.clutter > 0 for kind in kinds], bool),
            ),
            calibration=self._calibration.only(own),
            sites=self._sites(own, np.array([kind.reads_velocity for kind in kinds], bool)),
            dt=scenario.dt,
            faults=network.faults,
            hops=self._hops,
            timeout=scenario.network.timeout,
            files=scenario.files,
            speed=self._speed,
            origin=deployment.table.origin,
            recorded=scenario.recording is not None,
        )

    def unstated_references(self) -> dict[int, str]:
        """By sensor, the key that a recording leaves to its column `reference`."""
        return {
            row: kind.key("reference")
            for row, kind in enumerate(self._kinds)
            if self._stated.recording and kind.differenced and kind.keys.reference is None
        }

    def warnings(self) -> Iterator[Finding]:
        deployment = self.deployment
        network = self.network
        stated = self._stated
        yield from deployment.warnings
        yield from about_models(deployment, network)
        yield from dict.fromkeys(about_sensors(deployment, network, recorded=False))
        if stated.filter.smooth:
            yield Finding(
                "key-has-no-effect",
                "filter.smooth has no effect live, as it needs the readings that are yet to come.",
                key="filter.smooth",
            )
        keys = stated.consensus
        schedule = network.plan.schedule
        short = keys.rounds is not None and not (schedule and schedule.error <= keys.tolerance)
        if network.fuses and len(network.graph) > 1 and (short or keys.bits):
            key = "consensus.rounds" if short else "consensus.bits"
            yield Finding(
                "consensus-unchecked",
                f"with {key} the nodes' sums may be inexact, "
                "and a live node cannot tell. dnode validate measures by how much.",
                key=key,
            )
        target = deployment.scenario.target
        guessed = stated.target.mean == "auto" and "std" not in stated.target.model_fields_set
        simulated = stated.recording is None and target.path is None
        if guessed and simulated and target.model in MOTION_MODELS:
            yield Finding(
                "first-speed-assumed",
                f'target.mean = "auto" expects a first speed of about {target.std[-1]:g} m/s, as '
                "in a simulation. If your target may be much faster, set target.std.",
                speed=target.std[-1],
            )

    def _sites(self, own: Ints, reads_velocity: Flags) -> Sites:
        table = self.deployment.table
        references = self._references
        known = np.append(own, np.setdiff1d(references[own], [*own, -1]))
        row_of = {row: at for at, row in enumerate(known.tolist())}
        paths = {row_of[row]: path for row, path in self._schedule.paths.items() if row in row_of}
        return Sites(
            names=[table.names[row] for row in known],
            places=table.position[known],
            references=np.array([row_of.get(row, -1) for row in references[own]], np.int64),
            reads_velocity=reads_velocity,
            serves_others=np.isin(own, np.delete(references, own)),
            geodetic=table.geodetic,
            has_heights=self._stated.target.has_heights,
            schedule=replace(self._schedule, paths=paths),
        )


def _schedule(deployment: Deployment) -> Schedule:
    if deployment.scenario.sensors.path is None:
        return Schedule({})
    world = World(deployment, simulated=False)
    return Schedule(world.paths, world.start, deployment.scenario.dt, world.recording is not None)
