"""The bound along a given path, with no filter."""

import numpy as np
from numpy.typing import ArrayLike

from dnode.analysis.design.information_field import InformationField
from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import MOTION_MODELS, Scenario
from dnode.method.bounds.riccati import updated
from dnode.method.linalg import position_spread
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.prior import with_prior


def bounds_and_warnings(scenario: Scenario, path: ArrayLike) -> tuple[Floats, list[Finding]]:
    states = _states(scenario, path)
    field = InformationField(Deployment(with_prior(scenario)))
    problem = field.deployment.problem
    before = np.vstack([problem.prior.mean, states[:-1]])
    gains = field.information_at(states).information
    jacobian = problem.motion.jacobian(np.ascontiguousarray(before.T[None]))[0]
    moves = np.broadcast_to(np.moveaxis(jacobian, 2, 0), gains.shape)
    covariance = problem.prior.covariance
    found = np.empty(gains.shape)
    for step, (move, gain) in enumerate(zip(moves, gains, strict=True)):
        predicted = move @ covariance @ move.T + problem.motion.covariance
        found[step] = covariance = updated(predicted, gain)
    warnings = field.warnings(states)
    if scenario.target.model not in MOTION_MODELS and np.shape(path)[1] < states.shape[1]:
        warnings.append(
            Finding(
                "path-lacks-states",
                "the path gives only positions, so the other states of your motion model are held "
                "at target.mean. If a model depends on them, give whole states.",
            )
        )
    return position_spread(found, problem.axes), warnings


def _states(scenario: Scenario, path: ArrayLike) -> Floats:
    target = scenario.target
    axes = scenario.target.dimensions
    wanted = f"Give a row for each step, with {'x, y and z' if axes == 3 else 'x and y'} in metres."
    try:
        given = np.array(path, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"path is not an array of numbers. {wanted}") from None
    if given.ndim != 2 or not len(given) or given.shape[1] not in (axes, len(target.std)):
        raise InputError(f"path has the shape {given.shape}. {wanted}")
    if not (finite := np.isfinite(given).all(axis=1)).all():
        raise InputError(f"path[{finite.argmin()}] is not finite. {wanted}")
    states = np.tile(target.centre, (len(given), 1))
    states[:, : given.shape[1]] = given
    if given.shape[1] == axes and target.model in MOTION_MODELS and len(given) > 1:
        states[:, axes:] = np.gradient(given, scenario.dt, axis=0)
    return states
