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
from dnode.runtime.planning.residuals import readings_by_kind
from dnode.runtime.planning.world import World

_NARROWEST = 0.1  # of an area's longer side, so that a line has a width
_FIRST_STEPS = 256
_FIXES = 5
_AGILE = 2.0  # times the speed that target.noise builds up across the ground
_STAYING = 0.1  # of the ground: how far a simulated target's first velocity takes it


def with_prior(scenario: Scenario, *, simulated: bool = True) -> Scenario:
    """With numbers for target.mean and target.std. A stated target.std can only widen it."""
    target = scenario.target
    axes = scenario.target.dimensions
    if target.mean != "auto":
        return scenario
    world = World(deployment := Deployment(scenario), simulated=simulated)
    centre, sides = _ground(deployment, world)
    mean, std = np.zeros((2, len(target.std)))
    mean[:axes] = centre[:axes]
    std[:axes] = sides[:axes] / math.sqrt(12)
    if target.model in MOTION_MODELS:
        std[axes:] = _speed(scenario, float(sides.max()), len(world.time) * scenario.dt)
    if "std" in target.model_fields_set:
        std = np.maximum(std, target.std)
    keys = {"mean": tuple(mean.round(9).tolist()), "std": tuple(float(f"{s:.3g}") for s in std)}
    return scenario.model_copy(update={"target": target.model_copy(update=keys)})


def _ground(deployment: Deployment, world: World) -> tuple[Floats, Floats]:
    """The centre and the sides of a box, in x, y and z."""
    area = deployment.scenario.area
    axes = deployment.space.axes
    places = deployment.table.position.copy()
    if paths := world.moves.sensors:
        places[paths.rows] = paths.places[0]
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    if area and (limits := area.limits) is not None and (longer := np.ptp(limits, axis=0).max()):
        sides = np.append(np.ptp(limits, axis=0), longer).clip(_NARROWEST * longer)
        height = centre[2] if area.z is None else area.z
        return np.append(limits.mean(axis=0), height), sides
    reached = np.vstack([places[:, :axes], *_first_fixes(deployment, world)])
    if not (side := 2 * np.abs(reached - centre[:axes]).max()):
        raise InputError(
            'target.mean = "auto" needs some ground to search, but the sensors stand in one place '
            "and no first readings fix the target. Add an [area], with x = [lowest, highest] and "
            "y = [lowest, highest]."
        )
    return centre, np.full(3, side)


def _first_fixes(deployment: Deployment, world: World) -> Iterator[Floats]:
    """Places (some, axes) that the first readings point to."""
    state = np.array(deployment.scenario.target.centre)
    by_kind = readings_by_kind(deployment, world) if world.recording else []
    by_kind = [each for each in by_kind if each.reads_only_position(state)]
    for own in (each for each in by_kind if each.kind.keys.clutter):
        # Any reading may be the target's, so each stands alone.
        first = own.only(np.isin(own.step, np.unique(own.step)[:_FIXES]))
        first = replace(first, step=np.arange(len(first)))
        if spare_values([first])[0] >= 0:
            yield PositionFix([first], state).places
    if by_kind := [each for each in by_kind if not each.kind.keys.clutter]:
        steps = np.unique(np.concatenate([each.step for each in by_kind]))[:_FIRST_STEPS]
        for merged in in_windows(at_steps(by_kind, steps)):
            if len(enough := np.flatnonzero(spare_values(merged) >= 0)):
                places = PositionFix(at_steps(merged, enough[:_FIXES]), state).places
                yield np.median(places, axis=0, keepdims=True)
                return


def _speed(scenario: Scenario, side: float, duration: float) -> float:
    """Its spread on each axis."""
    if not scenario.recording and scenario.target.path is None:  # the truth is drawn from it
        return _STAYING * side / duration
    return max(_AGILE * math.cbrt(np.max(scenario.target.noise) * side), side / duration)
