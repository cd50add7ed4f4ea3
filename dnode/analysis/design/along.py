"""The bound along a given path, with no filter.

From the prior's covariance, each step is P = ((F P F' + Q)^-1 + J)^-1. J is the information at
the path's state, F the motion's Jacobian at the state before it, and Q the process noise.
"""

import numpy as np
from numpy.typing import ArrayLike

from dnode.analysis.design.information_field import InformationField, motion_jacobians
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
    states_before = np.vstack([problem.prior.mean, states[:-1]])
    information = field.information_at(states).information
    moves = motion_jacobians(field.deployment, states_before)

    covariance = problem.prior.covariance
    covariances = np.empty(information.shape)
    for step, move in enumerate(moves):
        predicted = move @ covariance @ move.T + problem.motion.covariance
        covariance = updated(predicted, information[step])
        covariances[step] = covariance

    warnings = field.warnings(states)
    if scenario.target.model not in MOTION_MODELS and np.shape(path)[1] < states.shape[1]:
        warnings.append(
            Finding(
                "path-lacks-states",
                "the path gives only positions, so the other states of your motion model are held "
                "at target.mean. If a model depends on them, give whole states.",
            )
        )
    return position_spread(covariances, problem.axes), warnings


def _states(scenario: Scenario, path: ArrayLike) -> Floats:
    """Whole states. What the path lacks is from target.mean, or is the velocity along it."""
    target = scenario.target
    axes = target.dimensions
    columns = "x, y and z" if axes == 3 else "x and y"
    wanted = f"Give a row for each step, with {columns} in metres."
    try:
        given = np.array(path, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"path is not an array of numbers. {wanted}") from None
    if given.ndim != 2 or not len(given) or given.shape[1] not in (axes, len(target.std)):
        raise InputError(f"path has the shape {given.shape}. {wanted}")
    finite = np.isfinite(given).all(axis=1)
    if not finite.all():
        raise InputError(f"path[{finite.argmin()}] is not finite. {wanted}")
    states = np.tile(target.centre, (len(given), 1))
    states[:, : given.shape[1]] = given
    if given.shape[1] == axes and target.model in MOTION_MODELS and len(given) > 1:
        states[:, axes:] = np.gradient(given, scenario.dt, axis=0)
    return states
