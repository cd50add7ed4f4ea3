"""Where the target goes in the scenario that `place` writes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dnode.analysis.design.free_ground import FreeGround
from dnode.analysis.design.grid import Grid
from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import DEFAULT_STEPS, MOTION_MODELS
from dnode.inputs.tables import Origin, date_times, to_geodetic
from dnode.method.linalg import square_root
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import true_path
from dnode.runtime.planning.world import World, read_targets_path

_TRIALS, _LONGEST_TRIAL = 100, 5000  # simulated targets that have to stay in the area, and steps
_REACH = 0.35  # of the area's sides: a lap's half-axes, which keep it off the walls
_LONGEST_LAP = 1000  # steps; it is repeated for a longer study


@dataclass(frozen=True)
class TrialPath:
    """Without `columns`, the target follows its motion model."""

    columns: dict[str, list[Any]] = field(default_factory=dict)
    origin: Origin | None = None
    recorded: bool = False
    prior: dict[str, Any] = field(default_factory=dict)  # the keys of [target] that go with it
    steps: int | None = None  # of the study, if the path is a lap
    warnings: list[Finding] = field(default_factory=list)


def target_path(present: Deployment, grid: Grid) -> TrialPath:
    """target.path, or else the recorded truth, or else a lap if the target would leave the area."""
    scenario = present.scenario
    origin = present.table.origin
    target = scenario.target
    recording = scenario.recording
    if target.path is not None:
        seconds, places, origin, warnings = read_targets_path(present)
        return TrialPath(_columns(present, seconds, places, origin), origin, warnings=warnings)
    if (
        recording
        and recording.truth is not None
        and target.model in MOTION_MODELS  # a path would not settle another model's states
        and (truth := true_path(present, world := World(present)))
    ):
        seconds = scenario.dt * np.arange(1.0, len(world.time) + 1)
        at = seconds - scenario.dt
        places = np.column_stack([np.interp(at, truth.seconds, axis) for axis in truth.position.T])
        columns = _columns(present, seconds.round(9), places.round(9), world.origin)
        if world.recording and world.recording.zoned is not None:
            columns["datetime"] = date_times(world.time, world.recording.zoned)
        return TrialPath(columns, world.origin, recorded=True)
    if not _leaves(present, grid):
        return TrialPath()
    if target.model in MOTION_MODELS:
        return _lap(present, grid)
    warning = Finding(
        "target-may-leave-area",
        "your motion model may take the target out of the area. To keep it in, give a target.path.",
    )
    return TrialPath(warnings=[warning])


def _columns(
    present: Deployment, seconds: Floats, places: Floats, origin: Origin | None
) -> dict[str, list[Any]]:
    columns = {"time": seconds, **dict(zip("xyz", places.T, strict=False))}
    if origin:
        columns |= to_geodetic(places, origin, present.space.height)
    return {name: values.tolist() for name, values in columns.items()}


def _leaves(present: Deployment, grid: Grid) -> bool:
    """Whether any of some simulated targets does. None stays on a line, so none is held to one."""
    if not np.ptp(grid.limits, axis=0).all():
        return False
    mean, covariance = present.problem.prior
    motion = present.problem.motion
    draws = stream(0, Purpose.PLANNING)
    root = square_root(motion.covariance)
    states = draws.multivariate_normal(mean, covariance, _TRIALS).T
    visited = []
    for _ in range(min(present.scenario.steps or DEFAULT_STEPS, _LONGEST_TRIAL)):
        states = motion.move(states[None].copy())[0] + root @ draws.normal(size=states.shape)
        visited.append(states[:2].T)
    return not grid.area.contains(np.array(visited)).all()


def _lap(present: Deployment, grid: Grid) -> TrialPath:
    """Round the widest open ground, and no faster than the motion model lets the target turn."""
    scenario = present.scenario
    target = present.scenario.target
    steps = min(max(scenario.steps or 0, DEFAULT_STEPS), _LONGEST_LAP)
    axes = target.dimensions
    centre = grid.limits.mean(axis=0)
    sides = np.ptp(grid.limits, axis=0)
    if grid.area.outline or present.walls:
        centre, radius = FreeGround(grid.area, present.walls, grid.limits).widest_circle()
        centre = centre.round(6)
        sides = np.full(2, 2 * radius)
    if target.model == "turn" and target.acceleration:
        # Its circle has the radius acceleration / rate^2, and must close after whole steps.
        seconds = math.tau * math.sqrt(_REACH * sides.min() / abs(target.acceleration))
        steps = min(max(int(seconds / scenario.dt), 4), _LONGEST_LAP)
        rate = -math.copysign(math.tau / (steps * scenario.dt), target.acceleration)
        radii = np.full(2, min(abs(target.acceleration) / rate**2, _REACH * sides.min()))
    else:
        # The model's velocity wanders by sqrt(q t), and a lap turns it about in 1 / rate seconds.
        rate = math.tau / (steps * scenario.dt)
        radii = np.minimum(
            _REACH * sides, np.sqrt(np.broadcast_to(target.noise, axes)[:2] / rate**3)
        )
    times = scenario.dt * np.arange(steps + 1.0)
    places = np.tile(grid.state[:axes], (steps + 1, 1))
    turn = np.column_stack([np.cos(rate * times), np.sin(rate * times)])
    places[:, :2] = (centre + radii * turn).round(6)
    places[-1] = places[0]
    mean = [*places[0].tolist(), 0.0, round(rate * float(radii[1]), 6), 0.0][: 2 * axes]
    std = (*np.minimum(target.std[:2], sides / 10).tolist(), *target.std[2:])
    columns = _columns(present, times.round(9), places, present.table.origin)
    length = scenario.steps or DEFAULT_STEPS
    return TrialPath(
        columns, present.table.origin, prior={"mean": tuple(mean), "std": std}, steps=length
    )
