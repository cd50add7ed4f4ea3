import numpy as np
import pytest
from support import (
    codes,
    errors,
    kalman_covariances,
    quick,
    recording,
    sensor_file,
    study,
    velocity_model,
)

from dnode import InputError

PLACES = np.array([[0.0, 0], [100, 0], [100, 100], [0, 100], [50, -30], [-20, 60]])


def ranging(folder, truth, *, origin=(0.0, 0.0), edit=lambda values: None, model="range"):
    """Three nodes with two sensors each, as a recording of this path."""
    offsets = truth[:, None] - PLACES
    values = np.linalg.norm(offsets, axis=2)
    if model == "bearing":
        values = np.degrees(np.arctan2(offsets[..., 0], offsets[..., 1]))
    values += 0.5 * np.random.default_rng(0).normal(size=values.shape)
    edit(values)
    return {
        "network": {"grid": [3, 1]},
        "target": {"noise": 0.01, "mean": [*(truth[0] + origin), 0, 0], "std": [3, 3, 1, 1]},
        "sensors": {
            "model": model,
            "sigma": 0.5,
            "file": sensor_file(folder, PLACES + origin, [0, 0, 1, 1, 2, 2]),
        },
        "recording": recording(folder, values, truth + origin),
    }


def walk(steps):
    return np.array([30.0, 40]) + np.outer(np.arange(steps), [0.3, 0.1])


@pytest.mark.parametrize("outliers", [0.0, 0.01])
@pytest.mark.parametrize("sigmas", [50, 1e5])
def test_one_reading_far_off(outliers, sigmas, tmp_path):
    def spoil(values):
        values[10, 0] += 0.5 * sigmas

    settings = {"sensors.outliers": outliers, "quantizer.range": [0, 200]}
    results, summary = study(settings, ranging(tmp_path, walk(40), edit=spoil))
    assert errors(results)[0, 10 if outliers else 25 :].max() < 1.2
    assert summary["regularisation"]["partial_update"] == (sigmas > 50 and not outliers)


def test_fewer_particles_than_states_is_refused_and_the_least_allowed_works():
    with pytest.raises(InputError, match="at least 20"):
        study({"filter.particles": 3})
    results, _ = study({"filter.particles": 21, "runs": 5, "steps": 20})
    assert np.isfinite(results.estimate).all() and np.isfinite(results.bound).all()


@pytest.mark.parametrize("place", [[30.0, 40], [0.0, 0]], ids=["at rest", "at rest on a sensor"])
@pytest.mark.parametrize("model", ["range", "bearing"])
@pytest.mark.parametrize("motion", [{}, {"target.model": "turn", "target.acceleration": 0.1}])
def test_a_target_at_rest(place, model, motion, tmp_path):
    results, summary = study(motion, ranging(tmp_path, np.tile(place, (40, 1)), model=model))
    assert errors(results)[0, 5:].max() < 1.5 and 0.05 < summary["bound"] < 1


@pytest.mark.parametrize("model", ["bearing", "range", "power"])
def test_a_simulated_target_and_every_particle_exactly_on_a_sensor(model, tmp_path):
    scenario = {
        "steps": 5,
        "network": {"grid": [2, 1]},
        "target": {"noise": 0.0, "std": [1e-12] * 4},
        "sensors": {"model": model, "file": sensor_file(tmp_path, PLACES[:2])},
    }
    results, summary = study(source=scenario, reference=True)
    assert errors(results).max() < 1e-10 and 0 < summary["bound"] < 1e-10


@pytest.mark.parametrize("model", [pytest.param("range", marks=pytest.mark.long), "bearing"])
@pytest.mark.parametrize("feedback", [True, False])
def test_a_prior_100_times_too_wide(model, feedback, tmp_path):
    settings = {"target.std": [300, 300, 100, 100], "filter.feedback": feedback, "runs": 5}
    results, summary = study(settings, ranging(tmp_path, walk(40), model=model))
    assert errors(results)[:, 15:].max() < 2
    if model == "range" and not feedback:
        # A node's two circles cross twice. Over 30 seeds no step was contradicted, and the
        # median error was 0.37 with a standard deviation of 0.015.
        assert not summary["contradicted_steps"]
        assert np.median(errors(results)[:, 15:], axis=1).max() < 0.5


def test_no_readings_for_the_first_100_steps(tmp_path):
    def blank(values):
        values[:100] = np.nan

    results, summary = study(source=ranging(tmp_path, walk(130), edit=blank))
    blind = kalman_covariances(
        np.diag([9.0, 9, 1, 1]), *velocity_model(0.01), np.zeros((100, 4, 4))
    )
    np.testing.assert_allclose(np.linalg.inv(results.global_fim[0, :100, 0]), blind, rtol=1e-9)
    assert errors(results)[0, 110:].max() < 1.5 and summary["steps"] == 130


@pytest.mark.parametrize("settings", [{}, {"consensus.bits": 16}, {"faults.loss": 0.2}], ids=str)
def test_coordinates_of_utm_size(settings, tmp_path):
    near, _ = study(settings, ranging(tmp_path, walk(30)))
    far, _ = study(settings, ranging(tmp_path, walk(30), origin=(500_000.0, 9_000_000.0)))
    np.testing.assert_allclose(far.bound, near.bound, rtol=2e-3)
    np.testing.assert_allclose(errors(far), errors(near), atol=0.1)


def test_seed_0_is_a_seed_of_its_own():
    def rmse(seed):
        return study({"seed": seed, "runs": 1, "steps": 3})[1]["rmse"]

    assert rmse(0) == rmse(0) != rmse(1)


@pytest.mark.long
def test_10000_steps_without_drift_or_loss_of_symmetry():
    scenario = {
        "steps": 10_000,
        "network": {"grid": [2, 1]},
        "target": {"noise": 0.05},
        "sensors": {"model": "position", "sigma": 2.0},
        "filter": {"particles": 300},
    }
    results, summary = study(source=scenario)
    fim = results.global_fim.values[0, :, 1]
    gains = [np.diag([0.5, 0.5, 0, 0])] * 10_000
    exact = kalman_covariances(np.diag([100.0, 100, 1, 1]), *velocity_model(0.05), gains)
    np.testing.assert_array_equal(fim, fim.mT)
    np.testing.assert_allclose(np.linalg.inv(fim), exact, rtol=1e-9, atol=1e-9)
    late = np.sqrt((errors(results)[0, -3000:] ** 2).mean())
    assert late == pytest.approx(summary["bound"], rel=0.08)


@pytest.mark.parametrize("outliers", quick([0.0, 0.01], 0.01))
@pytest.mark.parametrize("feedback", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_target_that_jumps_200_m_is_found_again_within_10_steps(outliers, feedback):
    settings = {"sensors.outliers": outliers, "filter.feedback": feedback, "runs": 10, "steps": 30}
    results, summary = study({**settings, "target.jump": [15, 200.0, 0.0]})
    assert np.diff(results.truth[:, 13:15, 0]).min() > 170
    assert (errors(results)[:, 24:] < 5 * results.bound[:, 24:, 0]).all()
    flagged = results.contradicted.values[:, :, 0]
    assert flagged[:, 14:24].any(axis=1).all() and not flagged[:, :14].any()
    assert summary["regularisation"]["widening"]
    assert codes(summary)[0] == "readings-contradict-filter"
