"""Where the target goes in the scenario that `place` writes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dnode.analysis.design.grid import Grid
from dnode.common.arrays import Floats
from dnode.inputs.scenario.schema import DEFAULT_STEPS, MOTION_MODELS
from dnode.inputs.tables import Origin, date_times, to_geodetic
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import true_path
from dnode.runtime.planning.world import World, read_targets_path

_SIGMAS = 2.0  # of a simulated target's spread, that have to fit in the area
_REACH = 0.35  # of the area's sides: a lap's half-axes, which keep it off the walls
_LONGEST_LAP = 1000  # steps; it is repeated for a longer study


@dataclass(frozen=True)
class TrialPath:
    """Without `columns`, the target follows its motion model."""

    columns: dict[str, list[Any]] = field(default_factory=dict)
    origin: Origin | None = None
    recorded: bool = False
    prior: dict[str, Any] = field(default_factory=dict)  # the keys of [target] that go with it
    warnings: list[str] = field(default_factory=list)


def target_path(present: Deployment, grid: Grid) -> TrialPath:
    """target.path, or else the recorded truth, or else a lap if the target would leave the area."""
    scenario, origin = present.scenario, present.table.origin
    target, recording = scenario.target, scenario.recording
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
    if target.model == "constant-velocity" and _leaves(present, grid):
        return _lap(present, grid)
    return TrialPath()


def _columns(
    present: Deployment, seconds: Floats, places: Floats, origin: Origin | None
) -> dict[str, list[Any]]:
    columns = {"time": seconds, **dict(zip("xyz", places.T, strict=False))}
    if origin:
        columns |= to_geodetic(places, origin, present.space.height)
    return {name: values.tolist() for name, values in columns.items()}


def _leaves(present: Deployment, grid: Grid) -> bool:
    """By the last step. No target stays on a line or a point, so none is held to one."""
    scenario, (low, high) = present.scenario, grid.limits
    target, axes = scenario.target, scenario.target.dimensions
    mean, std = (np.reshape(each, (2, axes))[:, :2] for each in (target.centre, target.std))
    seconds = np.array([[0.0], [(scenario.steps or DEFAULT_STEPS) * scenario.dt]])
    drift = np.broadcast_to(target.noise, axes)[:2] * seconds**3 / 3
    spread = _SIGMAS * np.sqrt(std[0] ** 2 + (std[1] * seconds) ** 2 + drift)
    centre = mean[0] + mean[1] * seconds
    return bool((low < high).all() and ((centre - spread < low) | (centre + spread > high)).any())


def _lap(present: Deployment, grid: Grid) -> TrialPath:
    """An ellipse about the area's centre, no wider than target.noise lets the target turn."""
    scenario, target = present.scenario, present.scenario.target
    steps, axes = min(max(scenario.steps or 0, DEFAULT_STEPS), _LONGEST_LAP), target.dimensions
    rate, sides = math.tau / (steps * scenario.dt), np.ptp(grid.limits, axis=0)
    # The model's velocity wanders by sqrt(q t), and a lap turns it about in 1 / rate seconds.
    radii = np.minimum(_REACH * sides, np.sqrt(np.broadcast_to(target.noise, axes)[:2] / rate**3))
    seconds = scenario.dt * np.arange(steps + 1.0)
    places = np.tile(grid.state[:axes], (steps + 1, 1))
    turn = np.column_stack([np.cos(rate * seconds), np.sin(rate * seconds)])
    places[:, :2] = (grid.limits.mean(axis=0) + radii * turn).round(6)
    places[-1] = places[0]
    mean = [*places[0].tolist(), 0.0, round(rate * float(radii[1]), 6), 0.0][: 2 * axes]
    std = (*np.minimum(target.std[:2], sides / 10).tolist(), *target.std[2:])
    columns = _columns(present, seconds.round(9), places, present.table.origin)
    return TrialPath(columns, present.table.origin, prior={"mean": tuple(mean), "std": std})
