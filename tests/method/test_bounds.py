from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    fixed_cells,
    kalman_covariances,
    sensor_file,
    study,
    uniform_sensors,
    velocity_model,
)

from dnode.errors import InputError
from dnode.method.bounds.auxiliary import observed_information
from dnode.method.bounds.conditional import Bound, Dynamics
from dnode.method.bounds.unconditional import Unconditional
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import Gaussian
from dnode.method.models.catalogue import Range
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.motion import Turn
from dnode.method.sensing.readings import Readings

POSITION = np.diag([1.0, 1, 0, 0])
LINEAR = {
    "steps": 20,
    "network": {"grid": [1, 1]},
    "target": {"noise": 0.05, "std": np.sqrt([5, 5, 10, 10])},
    "sensors": {"model": "position", "sigma": 5**0.5},
    "filter": {"particles": 200},
}


@pytest.mark.parametrize("feedback", [True, False])
@pytest.mark.parametrize("method", ["conditional", "auxiliary"])
@pytest.mark.parametrize(("grid", "noise"), [([1, 1], 0.05), ([3, 3], 0.05), ([2, 1], 0.0)])
def test_the_linear_raw_bound_is_the_kalman_covariance(grid, noise, method, feedback):
    overrides = {"network.grid": grid, "target.noise": noise, "filter.feedback": feedback}
    results, _ = study({**overrides, "bound.method": method}, LINEAR, reference=True)
    prior = np.diag([5.0, 5, 10, 10])
    gain = POSITION / 5
    expected = kalman_covariances(prior, *velocity_model(noise), [np.prod(grid) * gain] * 20)
    tolerance = {"rtol": 1e-9, "atol": 1e-9}
    for fim in (*results.global_fim[0].transpose("node", ...), results.central_fim[0]):
        np.testing.assert_allclose(np.linalg.inv(fim), expected, **tolerance)
    if not feedback:
        alone = kalman_covariances(prior, *velocity_model(noise), [gain] * 20)
        np.testing.assert_allclose(np.linalg.inv(results.local_fim[0, :, -1]), alone, **tolerance)


def test_stone_soups_published_values():
    bound = study(source=LINEAR)[0].bound.values.ravel()
    expected = [2.73899281, 2.70945734, 2.57092567, 1.89934607]
    np.testing.assert_allclose(bound[[0, 1, 2, 19]], expected, atol=5e-9, rtol=0)


def turning_clouds(steps):
    """Slow and spread out, so that the Jacobian varies and its spread matters."""
    random = np.random.default_rng(4)
    clouds = random.normal([[0], [0], [2], [1]], 1.0, (steps, 4, 100))
    roots = random.normal(size=(steps, 2, 2))
    return Turn(0.8, [0.1, 0.1], 1.0), clouds, roots @ roots.mT


def accumulated_bound(motion, prior, jacobians, gains):
    """The last block of the inverse FIM of the whole trajectory (the paper's Appendix A)."""
    inverse_noise = np.linalg.inv(motion.covariance)
    full = np.zeros((4 * len(gains) + 4,) * 2)
    full[:4, :4] = np.linalg.inv(prior)
    for k, (samples, gain) in enumerate(zip(jacobians, gains, strict=True)):
        old = slice(4 * k, 4 * k + 4)
        new = slice(4 * k + 4, 4 * k + 8)
        full[old, old] += (samples.mT @ inverse_noise @ samples).mean(axis=0)
        full[old, new] = -samples.mean(axis=0).T @ inverse_noise
        full[new, old] = full[old, new].T
        full[new, new] = inverse_noise + np.pad(gain, (0, 2))
    return np.linalg.inv(full)[-4:, -4:]


def test_the_recursion_inverts_the_accumulated_fim():
    motion, clouds, gains = turning_clouds(6)
    prior = np.diag([4.0, 4, 1, 1])
    bound = Bound(Dynamics(motion), prior, 1)
    for cloud, gain in zip(clouds, gains, strict=True):
        bound.predict(SimpleNamespace(particles=cloud[None], weights=np.full((1, 100), 0.01)), 1.0)
        bound.update(gain[None])
    expected = accumulated_bound(motion, prior, np.moveaxis(motion.jacobian(clouds), 3, 1), gains)
    np.testing.assert_allclose(np.linalg.inv(bound.information[0]), expected, rtol=1e-9)


def test_the_unconditional_bound_averages_over_trajectories():

    motion, clouds, gains = turning_clouds(5)
    prior = np.diag([4.0, 4, 1, 1])
    jacobians = np.moveaxis(motion.jacobian(clouds), 3, 0)
    shares = np.linspace(0, 2, 100)
    unconditional = Unconditional(Problem(motion, Gaussian(np.zeros(4), prior), 0), 5, 2)
    unconditional.add({"true_jacobian": jacobians, "true_gain": np.multiply.outer(shares, gains)})
    expected = accumulated_bound(motion, prior, jacobians.swapaxes(0, 1), gains)
    assert unconditional.bound()[-1] == pytest.approx(
        np.sqrt(expected[0, 0] + expected[1, 1]), 1e-9
    )


def test_the_unconditional_bound_agrees_with_stone_soup(tmp_path):
    """On one true trajectory of a linear target seen by bearings, the two are the same thing."""
    from stonesoup.metricgenerator.pcrbmetric import PCRBMetric
    from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
    from stonesoup.models.transition import linear
    from stonesoup.types.array import StateVector
    from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
    from stonesoup.types.state import GaussianState

    scenario = {
        "steps": 15,
        "network": {"links": []},
        "target": {"noise": 0.5, "mean": [100, 200, 10, -5], "std": [20, 20, 2, 2]},
        "sensors": {"file": sensor_file(tmp_path, [(0, 0)]), "sigma": 0.8, "near_field": 0.0},
    }
    results, _ = study(source=scenario, reference=True)

    start = datetime(2020, 1, 1)
    order = [0, 2, 1, 3]
    states = np.vstack([scenario["target"]["mean"], results.truth[0]])[:, order]
    path = GroundTruthPath(
        [GroundTruthState(x, timestamp=start + timedelta(seconds=k)) for k, x in enumerate(states)]
    )
    metric = PCRBMetric(
        prior=GaussianState(StateVector(states[0]), np.diag([400.0, 4, 400, 4]), start),
        transition_model=linear.CombinedLinearGaussianTransitionModel(
            [linear.ConstantVelocity(0.5)] * 2
        ),
        measurement_model=Cartesian2DToBearing(4, (0, 2), np.array([[np.radians(0.8) ** 2]])),
        sensor_locations=np.zeros((2, 1, 1)),
        position_mapping=(0, 2),
    )

    class Manager:
        states_sets = {metric.truths_key: {path}}  # noqa: RUF012

    theirs = metric.compute_metric(Manager())[0].value["position_RMSE"]
    np.testing.assert_allclose(results.unconditional_bound, theirs[1:], rtol=1e-4)


def test_the_observed_information_of_a_range_reading():

    bank = uniform_sensors(Range(Space(), RangeNoise()), fixed_cells(), [[0, 0]], 0.5)
    random = np.random.default_rng(5)
    particles = random.normal([[3], [4]], 0.3, (1, 2, 50))
    weights = random.dirichlet(np.ones(50), 1)
    distance = np.hypot(*particles[0])
    along = np.einsum("in,jn->nij", particles[0] / distance, particles[0] / distance)
    hessians = (along + ((distance - 7) / distance)[:, None, None] * (np.eye(2) - along)) / 0.25
    readings = Readings.of(bank, np.array([[0]]), np.full((1, 1, 1, 1), 7.0))
    found = observed_information(readings, particles, weights)
    np.testing.assert_allclose(found[0], np.tensordot(weights[0], hessians, 1), atol=1e-4)


def test_singular_noise_with_nonlinear_motion_is_refused():
    with pytest.raises(InputError, match="process noise is singular"):
        study({"target.noise": 0.0})
