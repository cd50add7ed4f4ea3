"""What a scenario's sensors will read, simulated or recorded, and where they stand meanwhile."""

import math
from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import DEFAULT_STEPS, MOST_STEPS, MOTION_MODELS
from dnode.inputs.tables import (
    Recording,
    Scanning,
    TargetPath,
    expand,
    read_path,
    read_recording,
    read_sensor_paths,
)
from dnode.runtime.planning.assumptions import flat_frame_warnings
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.scanning import check_simulated_clutter, undeclared_clutter
from dnode.runtime.planning.sensor_table import one_table
from dnode.runtime.world.moves import Moves, Paths
from dnode.runtime.world.replay import Replay
from dnode.runtime.world.simulation import Simulation
from dnode.runtime.world.truth import Course

Path = tuple[Floats, Floats]  # seconds, and the place at each


class World:
    """`time` is that of each step; `source` and `moves` cover the whole network.

    Unless readings are to be `simulated`, it does not matter whether they could be.
    """

    def __init__(self, deployment: Deployment, *, simulated: bool = True) -> None:
        self._deployment = deployment
        scenario = deployment.scenario
        self.warnings: list[Finding] = []
        try:
            self.recording = read_scenarios_recording(deployment) if scenario.recording else None
        except InputError as error:
            error.about_recording = True
            raise
        self.origin = self.recording.origin if self.recording else deployment.table.origin
        self.source: Simulation | Replay
        references = deployment.reference_rows(deployment.table)
        if recording := self.recording:
            self.time = clock = recording.time
            values = recording.value[:, : deployment.sensors.outputs]
            self.source = Replay(recording.step, recording.sensor, values)
            self.warnings += recording.warnings
            if clutter := undeclared_clutter(deployment, recording):
                self.warnings.append(clutter)
        else:
            if simulated:
                check_simulated_clutter(deployment)
            path, clock = self._path()
            self.time = np.arange(1.0, len(clock) + 1) * scenario.dt
            steps = range(len(clock))
            rows = np.arange(len(deployment.sensors))
            course = Course(scenario.seed, deployment.problem, steps, scenario.target.jump, path)
            self.source = Simulation(course, rows != (-1 if references is None else references))
        self.references = None if references is None else self._references(references)
        self.start, self.paths = float(clock[0]), self._sensor_paths(clock)  # on the paths' clock
        self.moves = self._moves(clock)
        if recording:  # simulated readings follow the model, whatever it takes the ground to be
            self.warnings += flat_frame_warnings(deployment, self.origin, self.moves.sensors)

    def _path(self) -> tuple[Floats | None, Floats]:
        """The true states from step 0, if they are given, and the steps' times on their clock."""
        scenario = self._deployment.scenario
        axes = self._deployment.space.axes
        target = scenario.target
        dt = scenario.dt
        if target.path is None:
            return None, np.arange(1.0, (scenario.steps or DEFAULT_STEPS) + 1) * dt
        seconds, places, self.origin, warnings = read_targets_path(self._deployment)
        zero = 0.0 if seconds[0] <= dt * (1 + 1e-9) else seconds[0]
        available = math.floor((seconds[-1] - zero + 1e-6) / dt)
        steps = scenario.steps or available
        # A path that ends where it began at step 0 is a lap, and can be gone round again.
        lap = available > 0 and seconds[0] == zero and np.array_equal(places[0], places[-1])
        if not 1 <= steps <= MOST_STEPS or (steps > available and not lap):
            raise InputError(
                f"target.path lasts {seconds[-1] - zero:g} s, which is {available:,} steps of "
                f"dt = {dt:g}, and the study needs {max(steps, 1):,}. Lower or remove steps, or "
                "change dt."
            )
        if steps < available and not lap:
            warnings.append(
                Finding(
                    "target-path-partly-used",
                    f"steps = {steps} uses only part of the {available:,} in target.path.",
                    count=steps,
                    steps=available,
                )
            )
        if np.isnan(places).any():
            raise InputError("target.path has no column z, which a 3-D target needs. Add it.")
        self.warnings += warnings
        clock = zero + dt * np.arange(steps + 1)
        states = np.tile(target.centre, (steps + 1, 1))
        times = zero + (clock - zero) % (seconds[-1] - zero) if steps > available else clock
        states[:, :axes] = along((seconds, places), times)
        if target.model in MOTION_MODELS:
            known = slice(int(seconds[0] > zero + dt / 2 and steps > 1), None)
            states[known, axes:] = np.gradient(states[known, :axes], dt, axis=0)
        elif self._deployment.states_read > axes:
            raise InputError(
                "target.path gives only the position, but a sensor reads other states of your "
                "motion model. Remove target.path, or use a built-in target.model. If the sensor "
                f"is a class of yours that needs only the position, give it `states = {axes}`."
            )
        return states, clock[1:]

    def _references(self, defaults: Ints) -> Ints:
        """The reference of each sensor at each step, or -1: (steps, sensors)."""
        table = self._deployment.table
        recording = self.recording
        if recording is None:
            return np.broadcast_to(defaults, (len(self.time), len(defaults)))
        found = np.tile(defaults, (len(self.time), 1))
        stated = (
            np.full(len(recording.step), -1) if recording.reference is None else recording.reference
        )
        for row in np.unique(recording.sensor[(stated < 0) & (defaults[recording.sensor] >= 0)]):
            if (kind := self._deployment.kinds[table.kind[row]]).keys.reference is None:
                raise InputError(
                    f"the readings do not say against which sensor {table.names[row]!r} measures "
                    f"its range difference. Add a column reference, or set {kind.key('reference')}."
                )
        found[recording.step[stated >= 0], recording.sensor[stated >= 0]] = stated[stated >= 0]
        return found

    def _moves(self, clock: Floats) -> Moves:
        paths = self.paths
        table = self._deployment.table
        recording = self.recording
        places = {row: along(path, clock) for row, path in paths.items()}
        if recording is not None and recording.place is not None:
            elsewhere = (recording.place != table.position[recording.sensor]).any(axis=1)
            for row in np.unique(recording.sensor[elsewhere]).tolist():
                own = recording.sensor == row
                path = recording.step[own].astype(np.float64), recording.place[own]
                places[row] = along(path, np.arange(len(clock), dtype=np.float64))
        for row, path_places in places.items():
            kind = self._deployment.kinds[table.kind[row]]
            if kind.reads_velocity and np.ptp(path_places, axis=0).any():
                raise InputError(
                    f"the sensor {table.names[row]!r} moves, but the model {kind.keys.model!r} "
                    "leaves out the sensor's own velocity. Keep such sensors in one place."
                )
        rows = np.array(sorted(places), dtype=np.int64)
        moving = Paths(rows, np.stack([places[row] for row in rows], axis=1)) if places else None
        if self.references is None or not (moving or recording):
            return Moves(moving)
        differing = np.flatnonzero((self.references >= 0).any(axis=0))
        against = self.references[:, differing]
        at = table.position[against]
        for row, path_places in places.items():
            at = np.where((against == row)[..., None], path_places[:, None], at)
        return Moves(moving, Paths(differing, at))

    def _sensor_paths(self, clock: Floats) -> dict[int, Path]:
        scenario = self._deployment.scenario
        table = self._deployment.table
        if scenario.sensors.path is None:
            return {}
        source = one_table(scenario.sensors.path)
        heights = scenario.target.has_heights
        paths = read_sensor_paths(
            source, table, scenario.files, heights=heights, warnings=self.warnings
        )
        for row, (seconds, _) in paths.items():
            beyond = (clock < seconds[0] - scenario.dt) | (clock > seconds[-1] + scenario.dt)
            if beyond.any():
                self.warnings.append(
                    Finding(
                        "sensor-path-too-short",
                        f"sensors.path has {table.names[row]!r} from {seconds[0]:.15g} to "
                        f"{seconds[-1]:.15g} s, so at {beyond.sum()} of {len(clock)} steps it is "
                        "taken to stand at the nearer end of its path. Check that the clocks "
                        "agree.",
                        sensor=table.names[row],
                        count=beyond.sum(),
                        steps=len(clock),
                    )
                )
        return paths


def signal_speed(deployment: Deployment) -> float | None:
    """Of arrival times, if there are any and it is stated."""
    speeds = {kind.keys.speed for kind in deployment.kinds.values() if kind.timed}
    if len(speeds) > 1:
        raise InputError("all arrival times are of one emission. Give one speed, as sensors.speed.")
    return next(iter(speeds), None)


def read_scenarios_recording(deployment: Deployment) -> Recording:
    scenario = deployment.scenario
    keys = deployment.scenario.recording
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


def read_targets_path(deployment: Deployment) -> TargetPath:
    target = deployment.scenario.target
    return read_path(
        one_table(target.path),
        deployment.scenario.files,
        axes=target.dimensions,
        origin=deployment.table.origin,
        heights=target.has_heights,
        height=target.usual_height,
    )


def along(path: Path, at: Floats) -> Floats:
    seconds, places = path
    return np.column_stack([np.interp(at - at[0], seconds - at[0], axis) for axis in places.T])
