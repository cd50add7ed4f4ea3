"""The adaptive rule against the exact one, whose random stream it shares."""

import numpy as np
import pandas as pd
import pytest
from support import MIRROR, MIXED_3D, study, velocity_model


def both(settings, source="paper"):
    adaptive = study(settings | {"fusion.method": "adaptive"}, source)
    exact = study(settings | {"fusion.method": "exact"}, source)
    return adaptive, exact


@pytest.mark.parametrize("settings", [{"sensors.outliers": 0.1}, MIXED_3D], ids=["outliers", "3-D"])
def test_without_a_tolerance_it_is_the_exact_rule(settings):
    small = {"runs": 2, "steps": 5, "filter.particles": 300, "fusion.tolerance": 0}
    (adaptive, summary), (exact, _) = both(settings | small | {"network.grid": [2, 2]})
    assert summary["fusion"]["exact_share"] == 1
    np.testing.assert_allclose(adaptive.estimate, exact.estimate, atol=1e-6)


@pytest.mark.parametrize("runs", [4, pytest.param(20, marks=pytest.mark.long)])
def test_on_the_papers_scenario_it_needs_a_fraction_of_the_bytes(runs):
    (results, adaptive), (_, exact) = both({"runs": runs})
    sent = adaptive["consensus"]["bytes"] / exact["consensus"]["bytes"]
    print(adaptive["rmse"], exact["rmse"], sent, adaptive["fusion"])
    assert adaptive["rmse"] == pytest.approx(exact["rmse"], rel=0.03) and sent < 0.25
    assert adaptive["fusion"]["exact_share"] == pytest.approx(results.sent_exact.mean())
    assert (results.estimate == results.estimate.isel(node=0)).all()


def test_only_a_step_that_sends_the_values_pays_for_them():
    results, _ = study({"runs": 3, "steps": 20, "fusion.method": "adaptive"})
    sent = results.bytes.sum("node").values
    exact = results.sent_exact.values[..., 0]
    values = 8 * 1000 * 2 * 8  # doubles at each particle, up and down the tree's eight links
    assert exact.any() and sent[exact].min() > values > 10 * sent[~exact].max()


def test_while_there_are_two_mirror_images_it_is_the_exact_rule():
    (adaptive, _), (exact, _) = both({"runs": 4, "steps": 10}, MIRROR)
    so_far = adaptive.sent_exact.values[..., 0].cumprod(axis=1) > 0
    assert (adaptive.covariance.values[so_far, 0, 1, 1] > 10**2).sum() > 10
    np.testing.assert_allclose(adaptive.estimate.values[so_far], exact.estimate.values[so_far])


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_it_is_as_accurate_as_the_exact_rule_between_mirror_images():
    """A few runs make the error, so over only 40 the ratio scatters by an eighth."""
    (_, adaptive), (_, exact) = both({"runs": 480}, MIRROR)
    print(adaptive["rmse"], exact["rmse"], adaptive["fusion"])
    assert adaptive["rmse"] == pytest.approx(exact["rmse"], rel=0.03)


def test_errors_that_are_each_within_the_tolerance_do_not_add_up():
    """Weak readings with heavy tails, of a target that stands still. None alone needs values."""
    keys = {
        "runs": 4,
        "steps": 150,
        "network": {"shape": "line", "nodes": 2},
        "target": {"noise": 0.0, "mean": [250, 0, 0, 0], "std": [60, 60, 1e-6, 1e-6]},
        "sensors": {"model": "bearing", "sigma": 60.0, "outliers": 0.3},
        "filter.particles": 150,
    }
    (adaptive, summary), (exact, _) = both(keys, {})
    assert 0 < summary["fusion"]["exact_share"] < 0.5
    apart = np.linalg.norm((adaptive.estimate - exact.estimate).values[:, :20, 0, :2], axis=-1)
    assert apart.max() < 0.1 * 60


def test_an_unsent_residual_is_dropped_with_the_particles_that_it_belonged_to():
    """A range is read at the first step and none at the second, which is then only a prediction."""
    keys = {
        "runs": 4,
        "network.links": [],
        "fusion": {"method": "adaptive", "tolerance": 100.0},
        "target": {"noise": 0.5, "mean": [40, 0, 1, 0], "std": [5, 5, 1, 1]},
        "sensors": {"model": "range", "sigma": 1.6},
        "sensors.file": pd.DataFrame({"sensor": ["a"], "x": 0.0, "y": 0.0}),
        "recording.readings": pd.DataFrame({"time": [0, 2], "sensor": "a", "value": 42.0}),
    }
    results = study(keys, {})[0].isel(node=0)
    first = results.isel(step=0)
    second = results.isel(step=1)
    # The residual was kept back. The cloud was worn enough to be resampled, and was not tempered.
    assert not first.sent_exact.any()
    assert (first.effective_sample_size > 300).all() and (first.effective_sample_size < 500).all()

    move, _ = velocity_model(0.5)
    np.testing.assert_allclose(second.estimate, first.estimate.values @ move.T, atol=1e-9)
