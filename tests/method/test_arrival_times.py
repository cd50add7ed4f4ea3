"""Arrival times against a Kalman filter on their differences, whose noise is sigma^2 (I + 11').

The sensors are so far off that distances are linear in the position, to a millimetre.
"""

import numpy as np
import pytest
from support import recording, sensor_file, study, velocity_model

ANGLES = np.radians([0, 100, 150, 215, 300])
PLACES = 1e5 * np.c_[np.sin(ANGLES), np.cos(ANGLES)]
SIGMA = 2.0
STEPS = 4
PRIOR = np.diag([16.0, 16, 1, 1])
TRUTH = np.outer(np.arange(1, STEPS + 1), [0.7, -0.4]) + np.array([2.0, 3.0])
NOISE = np.random.default_rng(0).normal(0, SIGMA, (STEPS, len(PLACES)))
ARRIVALS = np.linalg.norm(TRUTH[:, None] - PLACES, axis=2) + NOISE  # in metres
SPEED = 1e6


def kalman_filter(used):
    """The means and covariances, from these sensors."""
    move, noise = velocity_model(0.5)
    mean = np.zeros(4)
    covariance = PRIOR
    found = []
    distances = np.linalg.norm(PLACES[used], axis=1)
    less_first = np.c_[-np.ones(len(used) - 1), np.eye(len(used) - 1)]
    sees = less_first @ np.c_[-PLACES[used] / distances[:, None], np.zeros((len(used), 2))]
    for read in (ARRIVALS[:, used] - distances) @ less_first.T:
        mean = move @ mean
        covariance = move @ covariance @ move.T + noise
        spread = sees @ covariance @ sees.T + SIGMA**2 * less_first @ less_first.T
        gain = covariance @ sees.T @ np.linalg.inv(spread)
        mean = mean + gain @ (read - sees @ mean)
        covariance = covariance - gain @ spread @ gain.T
        found.append((mean, covariance))
    return map(np.array, zip(*found, strict=True))


def tracked(folder, arrivals, settings):
    """By a node for each sensor. Each emission leaves at a time of its own."""
    emitted = np.arange(STEPS)[:, None] * 1.0001
    scenario = {
        "network": {"shape": "ring", "nodes": arrivals.shape[1]},
        "target": {"noise": 0.5, "mean": [0] * 4, "std": np.sqrt(np.diag(PRIOR))},
        "sensors": {"model": "toa", "sigma": SIGMA, "speed": SPEED},
        "sensors.file": sensor_file(folder, PLACES[: arrivals.shape[1]]),
        "recording": recording(folder, emitted + arrivals / SPEED),
        "filter.particles": 20_000,
    }
    return study(settings, scenario)[0].isel(run=0, node=1)


def distance_from(results, means, covariances):
    """Of the means in sigmas, and of the covariances' ratio from 1."""
    offsets = (results.estimate.values - means)[..., None]
    errors = np.linalg.solve(np.linalg.cholesky(covariances), offsets)
    ratios = np.linalg.eigvals(np.linalg.solve(covariances, results.covariance.values))
    return np.abs(errors).max(), np.abs(ratios - 1).max()


# With 5,000 effective particles a mean errs by 0.014 sigma and a variance by 2% at each step. The
# limits allow four such errors, added up over the four steps as independent ones.
MONTE_CARLO = np.array([4 * 0.014 * 2, 4 * 0.02 * 2])


@pytest.mark.parametrize(
    ("rule", "within"), [("kalman", [1e-3, 1e-3]), ("exact", MONTE_CARLO), ("cf-dpf", MONTE_CARLO)]
)
def test_the_posterior_counts_each_reading_once(rule, within, tmp_path):
    results = tracked(tmp_path, ARRIVALS[:, :3], {"fusion.method": rule})
    found = distance_from(results, *kalman_filter([0, 1, 2]))
    assert (found < np.array(within)).all()


@pytest.mark.parametrize("rule", ["kalman", "exact", "cf-dpf"])
def test_the_auxiliary_bound_is_the_kalman_covariance(rule, tmp_path):
    keys = {"fusion.method": rule, "bound.method": "auxiliary", "filter.particles": 500}
    _, covariances = kalman_filter([0, 1, 2])
    found = np.linalg.inv(tracked(tmp_path, ARRIVALS[:, :3], keys).global_fim)
    np.testing.assert_allclose(found, covariances, atol=1e-3)


@pytest.mark.parametrize("echo", [-300.0, 300.0])
@pytest.mark.parametrize("sensor", range(len(PLACES)))
def test_no_sensors_outliers_spoil_the_other_readings(sensor, echo, tmp_path):
    """A node with one sensor can only offer that reading as the reference, however far off."""
    keys = {"fusion.method": "exact", "sensors.outliers": 0.01, "quantizer.range": [0, 2e5]}
    others = np.delete(np.arange(len(PLACES)), sensor)
    arrivals = ARRIVALS.copy()
    arrivals[:, sensor] += echo
    results = tracked(tmp_path, arrivals, keys)
    found = distance_from(results, *kalman_filter(others))
    assert (found < MONTE_CARLO).all()


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_quantized_messages_are_as_good_in_a_network_of_any_size(size):
    """The emission time is in sigmas and the position in metres, yet they share a block."""
    keys = {
        "runs": 2,
        "steps": 8,
        "network": {"grid": [2, 2], "cell": 50 * size},
        "target": {"noise": 0.1 * size**2, "mean": [50 * size] * 2 + [0, 0], "std": [size] * 4},
        "sensors": {"model": "toa", "sigma": size, "per_node": 2},
        "filter.particles": 200,
    }
    _, plain = study(keys, {})
    _, packed = study(keys | {"consensus.bits": 12}, {})
    assert packed["bound"] == pytest.approx(plain["bound"], rel=0.01)
    assert packed["rmse"] == pytest.approx(plain["rmse"], rel=0.1)
