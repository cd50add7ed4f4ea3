"""The true states of a simulated target that follows target.path."""

import math
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import MOST_STEPS, MOTION_MODELS
from dnode.inputs.tables import Origin, TargetPath, read_path
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.sensor_table import one_table

_TICK = 1e-6  # seconds: a path that ends so little before a step still covers it
_ROUNDING = 1e-9  # relative


class Path(NamedTuple):
    seconds: Floats
    places: Floats  # one for each of the seconds


class FollowedPath(NamedTuple):
    states: Floats  # (steps + 1, states), from step 0
    clock: Floats  # the times of the steps from 1, as the path counts them
    origin: Origin | None
    warnings: list[Finding]


def along(path: Path, times: Floats) -> Floats:
    """The places at these times, on straight lines. Beyond an end of the path, that end.

    Times count from the first of them, as a date in seconds leaves few digits for the fraction.
    """
    start = times[0]
    by_axis = [np.interp(times - start, path.seconds - start, axis) for axis in path.places.T]
    return np.column_stack(by_axis)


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


def follow_path(deployment: Deployment) -> FollowedPath:
    """Step 0 is at the time 0 if the path begins by step 1, and else at the path's first time."""
    scenario = deployment.scenario
    dt = scenario.dt
    seconds, places, origin, warnings = read_targets_path(deployment)
    zero = 0.0 if seconds[0] <= dt * (1 + _ROUNDING) else seconds[0]
    duration = seconds[-1] - zero
    available = math.floor((duration + _TICK) / dt)
    steps = scenario.steps or available
    # A path that ends where it began at step 0 is a lap, and can be gone round again.
    is_lap = available > 0 and seconds[0] == zero and np.array_equal(places[0], places[-1])
    if not 1 <= steps <= MOST_STEPS or (steps > available and not is_lap):
        raise InputError(
            f"target.path lasts {duration:g} s, which is {available:,} steps of "
            f"dt = {dt:g}, and the study needs {max(steps, 1):,}. Lower or remove steps, or "
            "change dt."
        )
    if steps < available and not is_lap:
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

    clock = zero + dt * np.arange(steps + 1)
    times = zero + (clock - zero) % duration if steps > available else clock
    positions = along(Path(seconds, places), times)
    misses_step_0 = seconds[0] > zero + dt / 2 and steps > 1
    states = _states(deployment, positions, first_known=1 if misses_step_0 else 0)
    return FollowedPath(states, clock[1:], origin, warnings)


def _states(deployment: Deployment, positions: Floats, first_known: int) -> Floats:
    """With the velocities from `first_known` on, by differences. All else is the prior's mean."""
    scenario = deployment.scenario
    axes = deployment.space.axes
    states: Floats = np.tile(scenario.target.centre, (len(positions), 1))
    states[:, :axes] = positions
    if scenario.target.model in MOTION_MODELS:
        states[first_known:, axes:] = np.gradient(positions[first_known:], scenario.dt, axis=0)
    elif deployment.states_read > axes:
        raise InputError(
            "target.path gives only the position, but a sensor reads other states of your "
            "motion model. Remove target.path, or use a built-in target.model. If the sensor "
            f"is a class of yours that needs only the position, give it `states = {axes}`."
        )
    return states
