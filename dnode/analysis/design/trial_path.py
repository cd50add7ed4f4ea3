"""Where the target goes in the scenario that `place` writes."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dnode.analysis.design.free_ground import FreeGround
from dnode.analysis.design.grid import Grid
from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import DEFAULT_STEPS, MOTION_MODELS, Scenario
from dnode.inputs.tables import Origin, date_times, to_geodetic
from dnode.method.linalg import square_root
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import true_path
from dnode.runtime.planning.target_path import read_targets_path
from dnode.runtime.planning.world import World

_TRIALS = 100  # simulated targets that have to stay in the area
_LONGEST_TRIAL = 5000  # steps
_SHORTEST_LAP = 4  # steps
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


class _Ellipse(NamedTuple):
    radii: Floats  # along x and y
    rate: float  # radians a second, from x towards y
    steps: int  # once round


def target_path(present: Deployment, grid: Grid) -> TrialPath:
    """target.path, or else the recorded truth, or else a lap if the target would leave the area."""
    target = present.scenario.target
    if target.path is not None:
        seconds, places, origin, warnings = read_targets_path(present)
        return TrialPath(_columns(present, seconds, places, origin), origin, warnings=warnings)
    recorded = _recorded_path(present)
    if recorded:
        return recorded
    if not _leaves(present, grid):
        return TrialPath()
    if target.model in MOTION_MODELS:
        return _lap(present, grid)
    warning = Finding(
        "target-may-leave-area",
        "your motion model may take the target out of the area. To keep it in, give a target.path.",
    )
    return TrialPath(warnings=[warning])


def _recorded_path(present: Deployment) -> TrialPath | None:
    scenario = present.scenario
    if not scenario.recording or scenario.recording.truth is None:
        return None
    if scenario.target.model not in MOTION_MODELS:  # a path would not settle its other states
        return None
    world = World(present)
    truth = true_path(present, world)
    if not truth:
        return None
    # A simulation has its first step at dt, and the recorded truth has it at 0.
    seconds = scenario.dt * np.arange(1.0, len(world.time) + 1)
    in_truth = seconds - scenario.dt
    places = np.column_stack(
        [np.interp(in_truth, truth.seconds, axis) for axis in truth.position.T]
    )
    columns = _columns(present, seconds.round(9), places.round(9), world.origin)
    if world.recording and world.recording.zoned is not None:
        columns["datetime"] = date_times(world.time, world.recording.zoned)
    return TrialPath(columns, world.origin, recorded=True)


def _columns(
    present: Deployment, seconds: Floats, places: Floats, origin: Origin | None
) -> dict[str, list[Any]]:
    columns = {"time": seconds, **dict(zip("xyz", places.T, strict=False))}
    if origin:
        columns |= to_geodetic(places, origin, present.space.height)
    return {name: values.tolist() for name, values in columns.items()}


def _leaves(present: Deployment, grid: Grid) -> bool:
    """Whether any of some simulated targets leaves the area. A line or a point holds none."""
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
    """Round the widest open ground, with a prior at the lap's start."""
    scenario = present.scenario
    target = scenario.target
    axes = target.dimensions
    centre, sides = _open_ground(present, grid)
    radii, rate, steps = _ellipse(scenario, sides)

    times = scenario.dt * np.arange(steps + 1.0)
    directions = np.column_stack([np.cos(rate * times), np.sin(rate * times)])
    places = np.tile(grid.state[:axes], (steps + 1, 1))
    places[:, :2] = (centre + radii * directions).round(6)
    places[-1] = places[0]

    velocity = [0.0] * axes
    velocity[1] = round(rate * float(radii[1]), 6)
    mean = (*places[0].tolist(), *velocity)
    std = (*np.minimum(target.std[:2], sides / 10).tolist(), *target.std[2:])
    origin = present.table.origin
    return TrialPath(
        columns=_columns(present, times.round(9), places, origin),
        origin=origin,
        prior={"mean": mean, "std": std},
        steps=scenario.steps or DEFAULT_STEPS,
    )


def _open_ground(present: Deployment, grid: Grid) -> tuple[Floats, Floats]:
    """The centre and the sides of the area, or of the square round its widest free circle."""
    if not (grid.area.outline or present.walls):
        return grid.limits.mean(axis=0), np.ptp(grid.limits, axis=0)
    centre, radius = FreeGround(grid.area, present.walls, grid.limits).widest_circle()
    return centre.round(6), np.full(2, 2 * radius)


def _ellipse(scenario: Scenario, sides: Floats) -> _Ellipse:
    """As large as the ground allows, but turning no faster than the motion model lets a target."""
    target = scenario.target
    if target.model == "turn" and target.acceleration:
        # Its circle has the radius acceleration / rate^2, and must close after whole steps.
        widest = _REACH * sides.min()
        seconds = math.tau * math.sqrt(widest / abs(target.acceleration))
        steps = min(max(int(seconds / scenario.dt), _SHORTEST_LAP), _LONGEST_LAP)
        rate = -math.copysign(math.tau / (steps * scenario.dt), target.acceleration)
        radius = min(abs(target.acceleration) / rate**2, widest)
        return _Ellipse(np.full(2, radius), rate, steps)

    # With the noise density q, the model's velocity wanders by sqrt(q t) in t seconds. A lap
    # changes it by about radius * rate in 1 / rate seconds, which allows sqrt(q / rate^3).
    steps = min(max(scenario.steps or 0, DEFAULT_STEPS), _LONGEST_LAP)
    rate = math.tau / (steps * scenario.dt)
    density = np.broadcast_to(target.noise, target.dimensions)[:2]
    return _Ellipse(np.minimum(_REACH * sides, np.sqrt(density / rate**3)), rate, steps)
