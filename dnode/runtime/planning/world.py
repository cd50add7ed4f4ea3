"""What a scenario's sensors will read, simulated or recorded, and where they stand meanwhile."""

from collections.abc import Mapping, Sequence

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import DEFAULT_STEPS, MOST_STEPS
from dnode.inputs.tables import (
    Recording,
    Scanning,
    expand,
    read_recording,
    read_sensor_paths,
)
from dnode.runtime.planning.assumptions import flat_frame_warnings
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.scanning import check_simulated_clutter, undeclared_clutter
from dnode.runtime.planning.sensor_table import one_table
from dnode.runtime.planning.target_path import Path, along, follow_path
from dnode.runtime.world.moves import Moves, Paths
from dnode.runtime.world.replay import Replay
from dnode.runtime.world.simulation import Simulation
from dnode.runtime.world.truth import Course


class World:
    """The `source` of the whole network's readings, and the `moves` of its sensors.

    `time` is that of each step. The `paths` of sensors.path have the clock of the recording or of
    target.path, on which step 1 is at `start`. `references` (steps, sensors) has the other sensor
    of each range difference, or -1.

    Unless readings are to be `simulated`, it does not matter whether they could be.
    """

    def __init__(self, deployment: Deployment, *, simulated: bool = True) -> None:
        scenario = deployment.scenario
        self.warnings: list[Finding] = []
        self.recording = _read_recording(deployment) if scenario.recording else None
        self.origin = self.recording.origin if self.recording else deployment.table.origin
        default_references = deployment.reference_rows(deployment.table)

        self.source: Simulation | Replay
        self.time: Floats
        if self.recording:
            clock = self._replay(deployment, self.recording)
        else:
            if simulated:
                check_simulated_clutter(deployment)
            clock = self._simulate(deployment, default_references)
        self.start = float(clock[0])

        self.references = None
        if default_references is not None:
            self.references = self._references(deployment, default_references)
        self.paths = self._sensor_paths(deployment, clock)
        self.moves = self._moves(deployment, clock)
        if self.recording:  # simulated readings follow the model, whatever it takes the ground for
            self.warnings += flat_frame_warnings(deployment, self.origin, self.moves.sensors)

    def _replay(self, deployment: Deployment, recording: Recording) -> Floats:
        """Set the source and the time. Returns the steps' times on the paths' clock."""
        self.time = recording.time
        values = recording.value[:, : deployment.sensors.outputs]
        self.source = Replay(recording.step, recording.sensor, values)
        self.warnings += recording.warnings
        if clutter := undeclared_clutter(deployment, recording):
            self.warnings.append(clutter)
        return recording.time

    def _simulate(self, deployment: Deployment, references: Ints | None) -> Floats:
        """Like `_replay`."""
        scenario = deployment.scenario
        states = None
        if scenario.target.path is None:
            clock = np.arange(1.0, (scenario.steps or DEFAULT_STEPS) + 1) * scenario.dt
        else:
            states, clock, self.origin, warnings = follow_path(deployment)
            self.warnings += warnings
        self.time = np.arange(1.0, len(clock) + 1) * scenario.dt
        course = Course(
            seed=scenario.seed,
            problem=deployment.problem,
            steps=range(len(clock)),
            jump=scenario.target.jump,
            path=states,
        )
        rows = np.arange(len(deployment.sensors))
        readers = np.ones(len(rows), bool) if references is None else rows != references
        self.source = Simulation(course, readers)
        return clock

    def _references(self, deployment: Deployment, defaults: Ints) -> Ints:
        """The `defaults`, but for the readings that name their own."""
        recording = self.recording
        if recording is None:
            return np.broadcast_to(defaults, (len(self.time), len(defaults)))
        stated = recording.reference
        if stated is None:
            stated = np.full(len(recording.step), -1)
        named = stated >= 0
        is_difference = defaults[recording.sensor] >= 0
        for row in np.unique(recording.sensor[is_difference & ~named]):
            kind = deployment.kind_by_sensor[row]
            if kind.keys.reference is None:
                raise InputError(
                    f"the readings do not say against which sensor {deployment.table.names[row]!r} "
                    "measures its range difference. Add a column reference, or set "
                    f"{kind.key('reference')}."
                )
        references = np.tile(defaults, (len(self.time), 1))
        references[recording.step[named], recording.sensor[named]] = stated[named]
        return references

    def _sensor_paths(self, deployment: Deployment, clock: Floats) -> dict[int, Path]:
        scenario = deployment.scenario
        table = deployment.table
        if scenario.sensors.path is None:
            return {}
        paths = read_sensor_paths(
            one_table(scenario.sensors.path),
            table,
            scenario.files,
            heights=scenario.target.has_heights,
            warnings=self.warnings,
        )
        for row, (seconds, _) in paths.items():
            beyond = (clock < seconds[0] - scenario.dt) | (clock > seconds[-1] + scenario.dt)
            if beyond.any():
                self.warnings.append(_path_too_short(table.names[row], seconds, beyond))
        return {row: Path(*path) for row, path in paths.items()}

    def _moves(self, deployment: Deployment, clock: Floats) -> Moves:
        places = {row: along(path, clock) for row, path in self.paths.items()}
        if self.recording:
            places |= _recorded_places(deployment, self.recording)
        _refuse_moving_speed_sensors(deployment, places)
        moving = None
        if places:
            rows = np.array(sorted(places), dtype=np.int64)
            moving = Paths(rows, np.stack([places[row] for row in rows], axis=1))
        if self.references is None or not (moving or self.recording):
            return Moves(moving)
        return Moves(moving, _paths_of_references(deployment, self.references, places))


def _recorded_places(deployment: Deployment, recording: Recording) -> dict[int, Floats]:
    """At each step, of the sensors whose readings put them elsewhere than the table does."""
    if recording.place is None:
        return {}
    elsewhere = (recording.place != deployment.table.position[recording.sensor]).any(axis=1)
    steps = np.arange(len(recording.time), dtype=np.float64)
    places = {}
    for row in np.unique(recording.sensor[elsewhere]).tolist():
        of_sensor = recording.sensor == row
        by_step = Path(recording.step[of_sensor].astype(np.float64), recording.place[of_sensor])
        places[row] = along(by_step, steps)
    return places


def _refuse_moving_speed_sensors(deployment: Deployment, places: Mapping[int, Floats]) -> None:
    for row, by_step in places.items():
        kind = deployment.kind_by_sensor[row]
        if kind.reads_velocity and np.ptp(by_step, axis=0).any():
            raise InputError(
                f"the sensor {deployment.table.names[row]!r} moves, but the model "
                f"{kind.keys.model!r} leaves out the sensor's own velocity. Keep such sensors in "
                "one place."
            )


def _paths_of_references(
    deployment: Deployment, references: Ints, places: Mapping[int, Floats]
) -> Paths:
    """For each sensor that reads differences, where its reference of each step then stands."""
    rows = np.flatnonzero((references >= 0).any(axis=0))
    against = references[:, rows]
    reference_places = deployment.table.position[against]
    for row, by_step in places.items():
        is_reference = (against == row)[..., None]
        reference_places = np.where(is_reference, by_step[:, None], reference_places)
    return Paths(rows, reference_places)


def _path_too_short(sensor: str, seconds: Floats, beyond: Flags) -> Finding:
    return Finding(
        "sensor-path-too-short",
        f"sensors.path has {sensor!r} from {seconds[0]:.15g} to {seconds[-1]:.15g} s, so at "
        f"{beyond.sum()} of {len(beyond)} steps it is taken to stand at the nearer end of its "
        "path. Check that the clocks agree.",
        sensor=sensor,
        count=beyond.sum(),
        steps=len(beyond),
    )


def signal_speed(deployment: Deployment) -> float | None:
    """Of arrival times, if there are any and it is stated."""
    speeds = {kind.keys.speed for kind in deployment.kinds.values() if kind.timed}
    if len(speeds) > 1:
        raise InputError("all arrival times are of one emission. Give one speed, as sensors.speed.")
    return next(iter(speeds), None)


def _read_recording(deployment: Deployment) -> Recording:
    """Its errors are marked, as a live tracker can do without it."""
    try:
        return read_scenarios_recording(deployment)
    except InputError as error:
        error.about_recording = True
        raise


def read_scenarios_recording(deployment: Deployment) -> Recording:
    scenario = deployment.scenario
    keys = scenario.recording
    assert keys is not None
    speed = signal_speed(deployment)
    for kind in deployment.kinds.values():
        if kind.timed and kind.may_miss:
            raise InputError(
                "a recording of arrival times does not say who listened in vain, so its bound "
                f"counts just the sensors that heard. Remove {kind.key('detection')}."
            )
    return read_recording(
        expand(keys.readings),
        one_table(keys.truth),
        deployment.table,
        scenario.files,
        deployment.outputs,
        dt=scenario.dt,
        steps=scenario.steps,
        start=keys.start,
        where=keys.where,
        axes=scenario.target.dimensions,
        heights=scenario.target.has_heights,
        height=scenario.target.usual_height,
        speed=speed,
        max_steps=MOST_STEPS,
        scanning=scanning_of(deployment.kind_by_sensor),
    )


def scanning_of(kinds: Sequence[Kind]) -> Scanning:
    """Of sensors that have these kinds."""
    return Scanning(
        may_miss=np.array([kind.may_miss for kind in kinds], bool),
        cluttered=np.array([kind.keys.clutter > 0 for kind in kinds], bool),
    )
