"""The prior for target.mean = "auto": anywhere in the area, or around the sensors.

It has the mean and the spread of an even distribution over that ground. The first readings only
say how far the ground reaches, so the filter does not count them twice.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dnode.common.arrays import Floats
from dnode.errors import InputError
from dnode.inputs.scenario.schema import MOTION_MODELS, Scenario
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.position_fix import PositionFix, at_steps, in_windows, spare_values
from dnode.runtime.planning.residuals import KindReadings, readings_by_kind
from dnode.runtime.planning.world import World

_NARROWEST = 0.1  # of an area's longer side, so that a line has a width
_FIRST_STEPS = 256  # with a reading, that are searched for a fix
_FIXES = 5  # steps or scans whose fixes count
_AGILE = 2.0  # times the speed that target.noise builds up across the ground
_STAYING = 0.1  # of the ground: how far a simulated target's first velocity takes it


def with_prior(scenario: Scenario, *, simulated: bool = True) -> Scenario:
    """With numbers for target.mean and target.std. A stated target.std can only widen it."""
    target = scenario.target
    axes = target.dimensions
    if target.mean != "auto":
        return scenario
    deployment = Deployment(scenario)
    world = World(deployment, simulated=simulated)
    centre, sides = _ground(deployment, world)
    mean = np.zeros(len(target.std))
    std = np.zeros(len(target.std))
    mean[:axes] = centre[:axes]
    std[:axes] = sides[:axes] / math.sqrt(12)  # of an even distribution
    if target.model in MOTION_MODELS:
        std[axes:] = _speed(scenario, float(sides.max()), len(world.time) * scenario.dt)
    if "std" in target.model_fields_set:
        std = np.maximum(std, target.std)
    keys = {
        "mean": tuple(mean.round(9).tolist()),
        "std": tuple(float(f"{spread:.3g}") for spread in std),  # short, for the saved scenario
    }
    return scenario.model_copy(update={"target": target.model_copy(update=keys)})


def _ground(deployment: Deployment, world: World) -> tuple[Floats, Floats]:
    """The centre and the sides of a box, in x, y and z."""
    area = deployment.scenario.area
    axes = deployment.space.axes
    places = deployment.table.position.copy()
    if paths := world.moves.sensors:
        places[paths.rows] = paths.places[0]
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    limits = area.limits if area else None
    if area and limits is not None and np.ptp(limits, axis=0).any():
        level_sides = np.ptp(limits, axis=0)
        longer = level_sides.max()
        sides = np.append(level_sides, longer).clip(_NARROWEST * longer)
        height = centre[2] if area.z is None else area.z
        return np.append(limits.mean(axis=0), height), sides
    reached = np.vstack([places[:, :axes], *_first_fixes(deployment, world)])
    side = 2 * np.abs(reached - centre[:axes]).max()
    if not side:
        raise InputError(
            'target.mean = "auto" needs some ground to search, but the sensors stand in one place '
            "and no first readings fix the target. Add an [area], with x = [lowest, highest] and "
            "y = [lowest, highest]."
        )
    return centre, np.full(3, side)


def _first_fixes(deployment: Deployment, world: World) -> Iterator[Floats]:
    """Places (some, axes) that the first readings point to."""
    if not world.recording:
        return
    state = np.array(deployment.scenario.target.centre)
    without_clutter = []
    for readings in readings_by_kind(deployment, world):
        if not readings.reads_only_position(state):
            continue
        if readings.kind.keys.clutter:
            yield from _fixes_in_clutter(readings, state)
        else:
            without_clutter.append(readings)
    if without_clutter:
        yield from _median_fix(without_clutter, state)


def _fixes_in_clutter(readings: KindReadings, state: Floats) -> Iterator[Floats]:
    """Any reading may be the target's, so each stands alone, if one is enough for a fix."""
    first = readings.only(np.isin(readings.step, np.unique(readings.step)[:_FIXES]))
    alone = replace(first, step=np.arange(len(first)))
    if spare_values([alone])[0] >= 0:
        yield PositionFix([alone], state).places


def _median_fix(by_kind: list[KindReadings], state: Floats) -> Iterator[Floats]:
    """From the narrowest windows of steps that hold enough readings, if any do."""
    steps = np.unique(np.concatenate([readings.step for readings in by_kind]))[:_FIRST_STEPS]
    for windows in in_windows(at_steps(by_kind, steps)):
        enough = np.flatnonzero(spare_values(windows) >= 0)
        if len(enough):
            places = PositionFix(at_steps(windows, enough[:_FIXES]), state).places
            yield np.median(places, axis=0, keepdims=True)
            return


def _speed(scenario: Scenario, side: float, duration: float) -> float:
    """The spread of the first velocity on each axis.

    Noise of the density q builds up a speed v over the time v^2 / q, and so over the way v^3 / q.
    """
    if not scenario.recording and scenario.target.path is None:  # the truth is drawn from it
        return _STAYING * side / duration
    return max(_AGILE * math.cbrt(np.max(scenario.target.noise) * side), side / duration)
