"""Filters, rules, bounds and selection serve a kind of observation that they have never seen."""

import numpy as np
import pandas as pd
import pytest
from counting import CountModel
from scipy import stats
from support import study

from dnode.runtime.planning import deployment, observing

PLACES = np.array([[-20.0, 0], [0, 25], [18, -10], [90, 80]])
STRENGTH = 1e5  # counts at 1 m
SPREAD = 1.0
SCENARIO = {
    "runs": 2,
    "steps": 1,
    "dt": 1e-6,  # so that the prediction is the prior
    "network.links": [[0, 1]],
    "target": {"noise": 0.1, "mean": [0, 0, 0, 0], "std": [SPREAD, SPREAD, 1, 1]},
    "sensors": {"model": "power", "power_at_1m": 10 * np.log10(STRENGTH)},
    "sensors.file": pd.DataFrame(
        {"sensor": [*"abcd"], "x": PLACES[:, 0], "y": PLACES[:, 1], "node": [0, 0, 1, 1]}
    ),
    "filter.particles": 4000,
}
GRID = np.stack(np.meshgrid(*[np.linspace(-5, 5, 101) * SPREAD] * 2), axis=-1).reshape(-1, 2)
PRIOR = stats.multivariate_normal.pdf(GRID, cov=SPREAD**2 * np.eye(2))
PRIOR /= PRIOR.sum()
OFFSETS = GRID[:, None] - PLACES
RATES = STRENGTH / (OFFSETS**2).sum(axis=2)


@pytest.fixture(autouse=True)
def counters(monkeypatch):
    def observation_models(*arguments):
        return [CountModel(model.banks) for model in observing.observation_models(*arguments)]

    monkeypatch.setattr(deployment, "observation_models", observation_models)


def bound_by_quadrature(sensors):
    slopes = (-2 * RATES**2 / STRENGTH)[..., None] * OFFSETS
    each = np.einsum("g,gs,gsi,gsj->sij", PRIOR, 1 / RATES, slopes, slopes)
    return np.sqrt(np.trace(np.linalg.inv(np.eye(2) / SPREAD**2 + each[sensors].sum(axis=0))))


@pytest.mark.parametrize("rule", ["cf-dpf", "exact", "adaptive", "likelihood", "kalman"])
def test_every_rule_gives_the_posterior_and_the_bound_of_a_grid(rule):
    results, summary = study({"fusion.method": rule}, SCENARIO)
    log_evidence = []
    for run in results.run.values:
        own = results.sel(run=run, step=1, node=0)
        counts = own.reading_lower.values[:, 0]
        joint = PRIOR * stats.poisson.pmf(counts, RATES).prod(axis=1)
        log_evidence.append(np.log(joint.sum()))
        np.testing.assert_allclose(own.estimate[:2], joint @ GRID / joint.sum(), atol=0.1)
    assert summary["bound"] == pytest.approx(bound_by_quadrature([0, 1, 2, 3]), rel=0.01)
    assert summary["log_likelihood"] == pytest.approx(np.mean(log_evidence), abs=0.15)
    assert summary["sensors"]["bits"] == 16 * results.active.sum()


def test_selection_by_the_bound_leaves_the_far_counter_asleep():
    keys = {"sensors.selection": "bound", "sensors.budget": 3}
    results, summary = study(keys, SCENARIO)
    assert (results.active == [True, True, True, False]).all()
    assert summary["bound"] == pytest.approx(bound_by_quadrature([0, 1, 2]), rel=0.01)
