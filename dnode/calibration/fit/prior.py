"""target.mean and target.std of a fitted scenario, from the truth or the smoothed track.

They describe the state one step before the first. The mean is read off the path. The spread is
cautious: the velocity is taken to be known only to the target's usual speed, and the position to
twice the error with which it is tracked, and to what that speed adds in a step.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.runtime.planning.residuals import TruePath

_LEAST_STD = 1e-3
_UNKNOWN_SPEED = 1.0  # for a path too short to show one


class Prior(NamedTuple):
    mean: list[float]
    std: list[float]


def prior_before(
    step: int, path: TruePath, *, noise: Floats, position_error: Floats, dt: float, steps: int
) -> Prior:
    """For a run that starts at `step`, from 0, of a recording's `steps`.

    `noise` is target.noise for each axis.
    """
    target = path.target
    axes = target.dimensions
    span = max(dt, 2 * path.interval)  # over which a velocity is measured

    # The path may start too late. Its velocity then takes it back, but by one step at most.
    wanted = (step - 1) * dt
    earliest = max(float(path.seconds[0]), wanted)
    late = earliest - wanted
    start, later = path.states(np.array([earliest, earliest + span]))[:, :axes, 0]
    velocity = (later - start) / span
    position = start - velocity * min(late, dt)
    if target.model not in MOTION_MODELS:  # the other states of a user's model are unknown here
        return Prior([*position.tolist(), *target.centre[axes:]], list(target.std))

    speed = _usual_speed(path, span, noise=noise, dt=dt, steps=steps)
    position_std = np.hypot(2 * position_error, speed * max(late, dt))
    std = np.maximum([*position_std, *speed], _LEAST_STD)
    return Prior([*position.tolist(), *velocity.tolist()], std.tolist())


def _usual_speed(path: TruePath, span: float, *, noise: Floats, dt: float, steps: int) -> Floats:
    """On each axis, the root mean square velocity, with one step's process noise."""
    axes = path.target.dimensions
    times = np.arange(max(float(path.seconds[0]), -dt), steps * dt + span, span)
    moves = np.diff(path.states(times)[:, :axes, 0], axis=0)
    if len(moves):
        speed = np.sqrt(np.mean(moves**2, axis=0) / span**2 + noise * dt)
    else:
        speed = np.full(axes, _UNKNOWN_SPEED)
    speed[:2] = math.sqrt(np.mean(speed[:2] ** 2))  # x and y share one
    return np.asarray(speed)
