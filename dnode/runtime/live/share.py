"""Each process's share of a plan: its nodes, and what it must know of their sensors."""

from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Ints
from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import Calibration, FileFormat, Origin, Scanning
from dnode.method.models.outputs import Output
from dnode.runtime.checks.suite import Checks
from dnode.runtime.live.sites import Schedule, Sites
from dnode.runtime.planning.limits import portions
from dnode.runtime.planning.plan import Plan
from dnode.runtime.planning.world import scanning_of, signal_speed
from dnode.runtime.world.stepping import NodePlan


@dataclass(frozen=True)
class Share:
    """The nodes of one process, and their sensors in the order of the sensor table."""

    nodes: list[NodePlan]
    rows: list[Ints]  # each node's sensors, among those of the process
    table_rows: list[Ints]  # the same, among all
    names: tuple[str, ...]
    outputs: list[tuple[Output, ...]]
    scanning: Scanning
    calibration: Calibration
    sites: Sites
    # The rest is the same in every process.
    checks: Checks  # not yet fed
    dt: float
    hops: int  # the graph's diameter
    timeout: float
    files: FileFormat
    speed: float | None  # of the signal, if there are arrival times
    origin: Origin | None
    recorded: bool  # the scenario has a recording, so its study is a replay and no simulation


def live_plan(scenario: Scenario) -> Plan:
    """Bad input raises InputError."""
    try:
        plan = Plan(scenario, live=True)
        _ = plan.known_world  # read now, so that its errors get the advice below
    except InputError as error:
        if not error.about_recording:
            raise
        cause = str(error).removesuffix(".")
        raise InputError(
            f'{cause}. Live, the recording serves only target.mean = "auto" and '
            "sensors.path, so you can also remove [recording]."
        ) from None
    # This refuses what cannot fit the memory, even one step at a time.
    portions(plan.deployment.scenario, 1, len(plan.deployment.sensors), None)
    return plan


def unstated_references(plan: Plan) -> dict[int, str]:
    """By sensor, the key that a recording leaves to its column `reference`."""
    if plan.stated.recording is None:
        return {}
    return {
        row: kind.key("reference")
        for row, kind in enumerate(plan.deployment.kind_by_sensor)
        if kind.differenced and kind.keys.reference is None
    }


class Shares:
    """Cuts a plan up. What all processes have in common is worked out once."""

    def __init__(self, plan: Plan) -> None:
        deployment = plan.deployment
        table = deployment.table
        self._deployment = deployment
        self._network = plan.network
        self._calibration = Calibration.of(table, deployment.outputs, deployment.scenario.files)
        references = deployment.reference_rows(table)
        self._references = np.full(len(table.names), -1) if references is None else references
        self._hops = plan.graph.diameter()
        self._speed = signal_speed(deployment)
        self._schedule = _schedule(plan)
        self._checks = Checks(plan)

    def of(self, numbers: list[int]) -> Share:
        """For the process that has these nodes."""
        deployment = self._deployment
        scenario = deployment.scenario
        table_rows = [self._network.owned[number] for number in numbers]
        owned = np.sort(np.concatenate(table_rows))
        kinds = [deployment.kind_by_sensor[row] for row in owned]
        return Share(
            nodes=[self._network.nodes[number] for number in numbers],
            rows=[np.searchsorted(owned, rows) for rows in table_rows],
            table_rows=table_rows,
            names=tuple(deployment.table.names[row] for row in owned),
            outputs=[deployment.outputs[kind.name] for kind in kinds],
            scanning=scanning_of(kinds),
            calibration=self._calibration.only(owned),
            sites=self._sites(owned),
            checks=self._checks,
            dt=scenario.dt,
            hops=self._hops,
            timeout=scenario.network.timeout,
            files=scenario.files,
            speed=self._speed,
            origin=deployment.table.origin,
            recorded=scenario.recording is not None,
        )

    def _sites(self, owned: Ints) -> Sites:
        deployment = self._deployment
        table = deployment.table
        references = self._references[owned]
        foreign_references = np.setdiff1d(references, [*owned, -1])
        known = np.append(owned, foreign_references)
        site_of = {row: site for site, row in enumerate(known.tolist())}
        paths = {site_of[row]: path for row, path in self._schedule.paths.items() if row in site_of}
        kinds = [deployment.kind_by_sensor[row] for row in owned]
        return Sites(
            names=[table.names[row] for row in known],
            places=table.position[known],
            references=np.array([site_of.get(row, -1) for row in references], np.int64),
            reads_velocity=np.array([kind.reads_velocity for kind in kinds], bool),
            serves_others=np.isin(owned, np.delete(self._references, owned)),
            geodetic=table.geodetic,
            has_heights=deployment.scenario.target.has_heights,
            schedule=replace(self._schedule, paths=paths),
        )


def _schedule(plan: Plan) -> Schedule:
    world = plan.known_world
    if world is None:
        return Schedule({})
    return Schedule(world.paths, world.start, plan.stated.dt, recorded=world.recording is not None)
