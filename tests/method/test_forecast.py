"""Noise that is correlated in time, and the error that a filter makes under it."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from support import MIXED_3D, SMALL, kalman_covariances, study, velocity_model

import dnode

SHARE = 0.7
SECONDS = 4.0
CORRELATED = {"sensors.correlated": SHARE, "sensors.correlation_time": SECONDS}
LINEAR = {
    "steps": 15,
    "network": {"shape": "line", "nodes": 3},
    "target": {"noise": 0.5},
    "sensors": {"model": "position", "sigma": 3.0, "per_node": 2},
    "filter": {"particles": 50},
}


def test_the_simulated_noise_has_the_stated_correlation():
    results, _ = study(CORRELATED | {"runs": 25, "steps": 100, "dt": 2.0}, LINEAR)
    noise = (results.reading_lower.values - results.truth.values[:, :, None, :2]) / 3
    found = [(noise[:, lag:] * noise[:, : 100 - lag]).mean() for lag in range(4)]
    assert found == pytest.approx([1, *SHARE * np.exp(-2 * np.arange(1, 4) / SECONDS)], abs=0.03)
    assert abs((noise[:, :, 0] * noise[:, :, 3]).mean()) < 0.05, "sensors are independent"


@pytest.mark.parametrize("active", ["all", 1])
def test_the_forecast_is_the_covariance_of_the_error_and_the_noise_together(active):
    """A white-noise Kalman filter's error, with the twelve drifting noises as further states."""
    results, _ = study(CORRELATED | {"sensors.active": active}, LINEAR)
    move, noise = velocity_model(0.5)
    factor = np.exp(-1 / SECONDS)
    believed = np.diag([100.0, 100, 1, 1])
    joint = block_diag(believed, 9 * SHARE * np.eye(12))
    expected = []
    for woken in results.active.values[0]:
        reads = np.eye(12)[woken.repeat(2)]
        sees = reads @ np.tile(np.eye(2, 4), (6, 1))
        believed = move @ believed @ move.T + noise
        gain = believed @ sees.T @ np.linalg.inv(sees @ believed @ sees.T + 9 * np.eye(len(sees)))
        believed = believed - gain @ sees @ believed
        step = block_diag(move, factor * np.eye(12))
        joint = step @ joint @ step.T + block_diag(noise, 9 * SHARE * (1 - factor**2) * np.eye(12))
        update = np.block(
            [[np.eye(4) - gain @ sees, gain @ reads], [np.zeros((12, 4)), np.eye(12)]]
        )
        joint = update @ joint @ update.T + block_diag(
            9 * (1 - SHARE) * gain @ gain.T, np.zeros((12, 12))
        )
        expected.append(np.sqrt(joint[0, 0] + joint[1, 1]))
    for node in range(3):
        np.testing.assert_allclose(results.forecast[0, :, node], expected, rtol=1e-7)


def score_moments(cell, outliers, span):
    """By quadrature, for a sigma of 3: the score's variance, and its covariance with the drift u.

    The reading is its mean plus 3 (sqrt(SHARE) u + sqrt(1 - SHARE) n), or else an outlier. The
    mean is spread evenly over a cell.
    """
    edges = np.arange(-60, 60 + cell, cell)[:, None] - (np.arange(20) + 0.5) / 20 * cell
    chance = (1 - outliers) * np.diff(stats.norm.cdf(edges, 0, 3), axis=0) + outliers * cell / span
    slope = -(1 - outliers) * np.diff(stats.norm.pdf(edges, 0, 3), axis=0)
    score = slope / np.maximum(chance, 1e-300) * (chance > 1e-12)
    u, weights = np.polynomial.hermite_e.hermegauss(60)
    given_u = stats.norm.cdf(edges[..., None], 3 * np.sqrt(SHARE) * u, 3 * np.sqrt(1 - SHARE))
    with_u = (1 - outliers) * np.diff(given_u, axis=0) @ (u * weights / weights.sum())
    return (score * slope).sum(axis=0).mean(), (score * with_u).sum(axis=0).mean()


@pytest.mark.parametrize(
    ("bits", "outliers"), [(7, 0.0), (0, 0.3), (7, 0.3)], ids=["cells", "outliers", "both"]
)
def test_the_forecast_allows_for_cells_and_outliers(bits, outliers):
    """The error of a filter that adds each reading's score, with the drifts as further states."""
    keys = {"quantizer.bits": bits, "quantizer.range": [-384, 384], "sensors.outliers": outliers}
    results, _ = study(CORRELATED | keys | {"filter.particles": 2000}, LINEAR)
    information, with_drift = score_moments(6.0 if bits else 0.05, outliers, 768)
    assert information < 0.8 / 9
    move, noise = velocity_model(0.5)
    factor = np.exp(-1 / SECONDS)
    sees = np.tile(np.eye(2, 4), (6, 1))
    prior = np.diag([100.0, 100, 1, 1])
    joint = block_diag(prior, np.eye(12))
    expected = []
    for believed in kalman_covariances(prior, move, noise, [information * sees.T @ sees] * 15):
        step = block_diag(move, factor * np.eye(12))
        gain = believed @ sees.T
        joint = step @ joint @ step.T + block_diag(noise, (1 - factor**2) * np.eye(12))
        update = np.eye(16)
        update[:4] += np.c_[-information * gain @ sees, with_drift * gain]
        joint = update @ joint @ update.T
        joint[:4, :4] += (information - with_drift**2) * gain @ gain.T
        expected.append(np.sqrt(joint[0, 0] + joint[1, 1]))
    # The information varies within a cell, and its mean over a prediction keeps a trace of that:
    # under 0.1% of the forecast. Cells or outliers that were left out would add 10% or more.
    np.testing.assert_allclose(results.forecast[0, :, 0], expected, rtol=2e-3)


def test_white_noise_leaves_the_forecast_at_the_bound():
    results, _ = study(SMALL | CORRELATED | {"sensors.correlation_time": 1e-3})
    np.testing.assert_allclose(results.forecast, results.bound, rtol=1e-12)
    assert "forecast" not in study(SMALL)[1]


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"sensors.per_node": 3, "filter.feedback": True},
        {
            "sensors.per_node": 2,
            "sensors.model": "range",
            "sensors.sigma": 4.0,
            "sensors.outliers": 0.1,
            "quantizer.range": [0, 2500],
            "filter.feedback": True,
            "sensors.active": 1,
        },
        MIXED_3D,
    ],
    ids=["bearings", "ranges with outliers, half awake", "mixed"],
)
def test_the_forecast_is_the_monte_carlo_error(settings):
    summary = study(settings | CORRELATED | {"runs": 100, "sensors.correlation_time": 10.0})[1]
    print(summary["rmse"], summary["forecast"], summary["bound"])
    assert summary["rmse"] == pytest.approx(summary["forecast"], rel=0.05)
    assert summary["rmse"] > 1.1 * summary["bound"]


def test_a_share_needs_its_time_constant():
    with pytest.raises(dnode.InputError, match=r"Add sensors\.correlation_time"):
        study({"sensors.correlated": 0.5})
