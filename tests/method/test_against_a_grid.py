"""The posterior and the bounds of a nonlinear, quantized problem, against a filter on a grid."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import study

PLACES = np.array([[-6.1, 1.1], [7.1, -3.1], [1.1, 8.1]])  # between the grid's points
NOISE = 0.4
SIGMA = 6.0
SLOPE = 0.5
STEPS = 6
EDGES = np.linspace(-180, 180, 17)
AXIS = np.linspace(-9, 9, 91)
GRID = np.array([each.ravel() for each in np.meshgrid(AXIS, AXIS)])


class Swirl:
    def move(self, state, dt):
        return 0.8 * state + np.sin(state[::-1]) * [[0.9], [-0.7]]

    def noise(self, dt):
        return NOISE * np.eye(2)


def swirl_jacobians(x, y):
    diagonal = np.full(len(x), 0.8)
    jacobians = np.array([[diagonal, 0.9 * np.cos(y)], [-0.7 * np.cos(x), diagonal]])
    return jacobians.transpose(2, 0, 1)


def cell_chances(points, place):
    """(cells, points), with noise that grows with distance."""
    east, north = points - place[:, None]
    mean = np.degrees(np.arctan2(east, north))
    sigma = SIGMA + SLOPE * np.hypot(east, north)
    below = sum(special.ndtr((EDGES[:, None] + lap - mean) / sigma) for lap in (-360, 0, 360))
    return np.diff(below, axis=0) + 1e-300


def derivatives(function, step=1e-3):
    """The value, gradient and Hessian at the grid; the derivatives' axes come last."""
    shifts = step * np.eye(2)[:, :, None]

    def slope(of):
        return lambda at: np.stack([of(at + s) - of(at - s) for s in shifts], axis=-1) / (2 * step)

    return function(GRID), slope(function)(GRID), slope(slope(function))(GRID)


def recursion(information, before, jacobians, gain, bend=0.0):
    """The paper's own form, with Schur complements."""
    b11 = np.tensordot(before, jacobians.mT @ jacobians, 1) / NOISE + bend
    b12 = -np.tensordot(before, jacobians, 1).T / NOISE
    return np.eye(2) / NOISE + gain - b12.T @ np.linalg.solve(information + b11, b12)


@cache
def sensor_tables():
    """For each sensor the cells' chances with their derivatives; and the FIM at each point."""
    sensors = [derivatives(partial(cell_chances, place=place)) for place in PLACES]
    snapshot = sum(np.einsum("cni,cnj,cn->nij", d, d, 1 / (p + 1e-13)) for p, d, _ in sensors)
    return sensors, snapshot


def grid_filter(cells):
    """For each step: the mean, the covariance, the conditional FIM, and that from J_aux."""
    moved = Swirl().move(GRID, 1.0)
    jacobians = swirl_jacobians(*GRID)
    across, along = (stats.norm.pdf(AXIS[:, None], centre, NOISE**0.5) for centre in moved)
    sensors, snapshot = sensor_tables()
    belief = stats.norm.pdf(GRID, 0, 1.2).prod(axis=0)
    belief = belief / belief.sum()
    fim = np.eye(2) / 1.2**2
    auxiliary = fim
    for read in cells:
        predicted = ((along * belief) @ across.T).ravel()
        predicted /= predicted.sum()
        gain = np.tensordot(predicted, snapshot, 1)
        fim = recursion(fim, belief, jacobians, gain)
        from_auxiliary = recursion(auxiliary, belief, jacobians, gain)

        seen = [[part[cell] for part in sensor] for sensor, cell in zip(sensors, read, strict=True)]
        likelihood = np.prod([p for p, _, _ in seen], axis=0)
        posterior = predicted * likelihood / (predicted @ likelihood)
        hessian_sum = 0
        for p, d, h in seen:
            score = d / (p[:, None] + 1e-13)
            hessian = score[:, :, None] * score[:, None] - h / (p[:, None, None] + 1e-13)
            hessian_sum = hessian_sum + np.tensordot(posterior, hessian, 1)

        def back(values, likelihood=likelihood):
            """The mean of `values` times the likelihood, given the state before."""
            return (((values * likelihood).reshape(91, 91).T @ along) * across).sum(axis=0)

        smoothed = belief * back(1.0)
        noise = [belief * (back(GRID[n]) - moved[n] * back(1.0)) / smoothed.sum() for n in (0, 1)]
        bend = (
            np.diag([-0.7 * noise[1] @ np.sin(GRID[0]), 0.9 * noise[0] @ np.sin(GRID[1])]) / NOISE
        )
        auxiliary = recursion(auxiliary, smoothed / smoothed.sum(), jacobians, hessian_sum, bend)
        belief = posterior
        yield GRID @ belief, np.cov(GRID, aweights=belief, ddof=0), fim, from_auxiliary


SCENARIO = {
    "runs": 2,
    "steps": STEPS,
    "network": {"shape": "line", "nodes": 3},
    "target": {"model": Swirl(), "mean": [0, 0], "std": [1.2, 1.2]},
    "sensors": {"sigma": SIGMA, "sigma_per_m": SLOPE, "near_field": 1e-9},
    "sensors.file": pd.DataFrame(
        {"sensor": list("abc"), "node": [0, 1, 2], "x": PLACES[:, 0], "y": PLACES[:, 1]}
    ),
    "quantizer.bits": 4,
    "filter.particles": 200_000,
}


@pytest.fixture(scope="module")
def grid():
    lower = study({"filter.particles": 50}, SCENARIO)[0].reading_lower.values[..., 0]
    steps = [list(grid_filter(np.rint((run + 180) / 22.5).astype(int))) for run in lower]
    return [np.array([[step[n] for step in run] for run in steps]) for n in range(4)]


def apart(found, expected):
    """How far the eigenvalues of one matrix over the other are from 1."""
    return np.abs(np.linalg.eigvals(np.linalg.solve(expected, found)) - 1).max()


# Each limit is the figure's mean over 25 streams of the filter, plus four standard deviations:
#   exact    0.0058 + 4 x 0.0018,  0.0093 + 4 x 0.0022,  0.0052 + 4 x 0.0018
#   cf-dpf   0.155  + 4 x 0.006,   0.294  + 4 x 0.0063,  0.033  + 4 x 0.0015
# Those of cf-dpf are the same at a tenth of the particles. They are the error of its Gaussians.
@pytest.mark.parametrize(
    ("rule", "within"), [("exact", [0.013, 0.019, 0.013]), ("cf-dpf", [0.18, 0.32, 0.04])]
)
def test_the_posterior_and_the_conditional_bound(rule, within, grid):
    """`within` holds for the mean in sigmas, the covariance and the FIM."""
    mean, covariance, fim, _ = grid
    results = study({"fusion.method": rule}, SCENARIO)[0].isel(node=2)
    error = np.linalg.solve(
        np.linalg.cholesky(covariance), (results.estimate.values - mean)[..., None]
    )
    found = (
        np.abs(error).max(),
        apart(results.covariance, covariance),
        apart(results.global_fim, fim),
    )
    assert (np.array(found) < within).all(), found


def test_the_auxiliary_fim_takes_its_terms_under_the_posterior(grid):
    *_, conditional, auxiliary = grid
    results = study({"fusion.method": "exact", "bound.method": "auxiliary"}, SCENARIO)[0]
    found = apart(results.global_fim.isel(node=0), auxiliary)
    # Over 25 streams it is 0.0094, with a standard deviation of 0.001.
    assert found < 0.015 and apart(conditional, auxiliary) > 0.05
