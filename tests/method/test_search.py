"""Narrow peaks on a floor of outliers, against closed forms and a grid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import recording, study

SIDE = 200.0
SIGMA = 0.05
OUTLIERS = 0.2
READINGS = np.array([12.0, -31.0])  # of x and of y alike, so that there are four peaks


def exact_posterior_of_x(spread):
    """A sum of Gaussians, one for each choice of the inliers. Its mean and standard deviation."""
    weights = []
    means = []
    variances = []
    for inliers in itertools.product([False, True], repeat=len(READINGS)):
        kept = READINGS[list(inliers)]
        joint = spread**2 + SIGMA**2 * np.eye(len(kept))
        evidence = stats.multivariate_normal.pdf(kept, 0 * kept, joint) if len(kept) else 1.0
        floor = (OUTLIERS / SIDE) ** (len(READINGS) - len(kept))
        weights.append(evidence * floor * (1 - OUTLIERS) ** len(kept))
        variances.append(1 / (spread**-2 + len(kept) / SIGMA**2))
        means.append(variances[-1] * kept.sum() / SIGMA**2)
    mean = np.average(means, weights=weights)
    return mean, np.sqrt(np.average(np.square(means) + variances, weights=weights) - mean**2)


@pytest.mark.parametrize("rule", ["exact", "adaptive", "cf-dpf", "none"])
def test_a_peak_that_no_particle_hits_is_found_with_its_rivals(rule):
    """A peak holds a millionth of the prior's area, and there are a thousand particles."""
    keys = {
        "runs": 10,
        "steps": 1,
        "network.links": [],
        "fusion.method": rule,
        "target": {"noise": 0.0, "std": [40, 40, 1e-3, 1e-3]},
        "sensors": {"model": "position", "sigma": SIGMA, "outliers": OUTLIERS},
        "sensors.file": pd.DataFrame({"sensor": list("ab"), "x": 0.0, "y": 0.0}),
        "quantizer.range": [-SIDE / 2, SIDE / 2],
        "recording.readings": pd.DataFrame(
            {"time": 0.0, "sensor": list("ab"), "x": READINGS, "y": READINGS}
        ),
    }
    results, _ = study(keys, {}, reference=True)
    mean, spread = exact_posterior_of_x(40.0)
    for prefix, found in (("", results.isel(node=0)), ("central_", results)):
        means = found[prefix + "estimate"].values[:, 0, :2]
        variances = found[prefix + "covariance"].values[:, 0, [0, 1], [0, 1]]
        # One run in 30 gives a peak too little weight, and three of ten do so for one seed in 250.
        assert np.sort(np.abs(means - mean).max(axis=1))[-3] < 0.3 * spread, means
        assert np.sqrt(variances.mean()) == pytest.approx(spread, rel=0.1)


def test_two_rings_that_cross_twice_against_a_grid(tmp_path):
    anchors = np.array([[-20.0, 0.0], [20.0, 0.0]])
    ranges = np.array([30.0, 42.0])
    keys = {
        "runs": 10,
        "network.links": [[0, 1]],
        "fusion.method": "adaptive",
        "target": {"noise": 0.0, "mean": [0, 10, 0, 0], "std": [30, 30, 1e-3, 1e-3]},
        "sensors": {"model": "range", "sigma": 0.3, "outliers": 0.05},
        "sensors.file": pd.DataFrame({"sensor": ["s0", "s1"], "x": anchors[:, 0], "y": 0.0}),
        "quantizer.range": [0, SIDE],
        "recording": recording(tmp_path, ranges[None]),
    }
    results = study(keys, {})[0].isel(node=1, step=0)
    grid = np.stack(np.meshgrid(*[np.arange(-120, 130, 0.25)] * 2)).reshape(2, -1)
    density = stats.norm.pdf(grid, [[0], [10]], 30).prod(axis=0)
    for anchor, reading in zip(anchors, ranges, strict=True):
        distance = np.hypot(*(grid - anchor[:, None]))
        density *= 0.95 * stats.norm.pdf(reading, distance, 0.3) + 0.05 / SIDE
    mean = np.average(grid, 1, density)
    spread = np.sqrt(np.cov(grid, aweights=density).diagonal())
    assert (np.abs(results.estimate.values[:, :2] - mean) < 0.2 * spread).all()
    found = np.sqrt(results.covariance.values[:, [0, 1], [0, 1]].mean(axis=0))
    np.testing.assert_allclose(found, spread, rtol=0.1)


@pytest.mark.parametrize("runs", [20, pytest.param(100, marks=pytest.mark.long)])
def test_ranges_with_outliers_reach_their_bound_from_a_wide_prior(runs):
    places = [(42, 12), (8, 30), (-4, 49), (-42, 11), (-38, -7), (-26, -42), (17, -34), (35, -22)]
    sensors = pd.DataFrame(places, columns=["x", "y"]).assign(sensor=list("abcdefgh"))
    keys = {
        "runs": runs,
        "steps": 30,
        "network": {"shape": "line", "nodes": 4},
        "fusion.method": "exact",
        "target": {"noise": 0.0054, "mean": [-15, 4, 1, -0.2], "std": [30, 30, 0.17, 0.17]},
        "sensors": {"model": "range", "sigma": 1.0, "outliers": 0.05},
        "sensors.file": sensors,
        "quantizer.range": [0, 200],
    }
    summary = study(keys, {})[1]
    print(summary["rmse"], summary["bound"], summary["consistency"])
    assert summary["rmse"] < 1.15 * summary["bound"] and summary["consistency"]["nees"] < 1.5
