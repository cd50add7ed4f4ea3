"""Smoothing and the log-likelihood, against one Gaussian over the whole track."""

import json

import numpy as np
import pandas as pd
import pytest
from combinations import FACTORS, MODELS, scenario
from recorded import sensor_frame
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from support import SMALL, assert_same_numbers, quick, study, velocity_model

import dnode
from dnode.runtime.planning import limits

approx = pytest.approx
STEPS = 14
SIGMA = 2.0
NOISE = 0.3
MEAN = [1.0, -2.0, 1.0, 0.5]
STD = [4.0, 4.0, 1.0, 1.0]
READ = [0, 1, 2, 3, 8, 9, 10, 13]  # with two gaps
SHORT = SMALL | {"network.grid": [2, 2], "steps": 9}


def linear_case():
    """The keys; and by brute force each step's smoothed moments, and the log-likelihood."""
    move, noise = velocity_model(NOISE)
    power = np.linalg.matrix_power
    # The track as a linear function of the start and of every step's noise.
    spread = np.block(
        [
            [power(move, k - j) if j <= k else 0 * move for j in range(STEPS + 1)]
            for k in range(1, STEPS + 1)
        ]
    )
    mean = spread[:, :4] @ MEAN
    prior = spread @ block_diag(np.diag(np.square(STD)), *[noise] * STEPS) @ spread.T
    seen = np.eye(4 * STEPS)[[4 * k + axis for k in READ for _ in "ab" for axis in (0, 1)]]
    readings = multivariate_normal(
        seen @ mean, seen @ prior @ seen.T + SIGMA**2 * np.eye(len(seen))
    )
    values = readings.rvs(random_state=1)
    gain = prior @ seen.T @ np.linalg.inv(readings.cov)
    posterior = (prior - gain @ seen @ prior).reshape(STEPS, 4, STEPS, 4)
    table = pd.DataFrame(values.reshape(-1, 2), columns=["x", "y"])
    keys = {
        "network.links": [[0, 1]],
        "target": {"noise": NOISE, "mean": MEAN, "std": STD},
        "sensors": {"model": "position", "sigma": SIGMA},
        "sensors.file": pd.DataFrame({"sensor": ["a", "b"], "node": [0, 1], "x": [0, 9], "y": 0}),
        "recording.readings": table.assign(time=np.repeat(READ, 2), sensor=["a", "b"] * len(READ)),
        "filter": {"smooth": True, "particles": 8000},
    }
    smoothed = (mean + gain @ (values - readings.mean)).reshape(STEPS, 4)
    return keys, smoothed, np.einsum("kikj->kij", posterior), readings.logpdf(values)


@pytest.mark.parametrize(
    "rule",
    quick(["kalman", "cf-dpf", "exact", "adaptive", "likelihood"], "kalman", "cf-dpf", "adaptive"),
)
def test_the_linear_case_is_the_rauch_tung_striebel_smoother(rule):
    keys, mean, covariance, log_likelihood = linear_case()
    results, summary = study(keys | {"fusion.method": rule}, {})
    sampling = 1e-6 if rule == "kalman" else 0.15
    for node in (0, 1):
        own = results.isel(run=0, node=node)
        assert own.smoothed_estimate.values == approx(mean, abs=sampling)
        assert own.smoothed_covariance.values == approx(covariance, abs=2 * sampling)
        assert np.linalg.inv(own.smoothed_fim.values) == approx(covariance, abs=1e-4)
    assert summary["log_likelihood"] == approx(log_likelihood, abs=3 * sampling)
    bound = np.sqrt(np.mean(covariance[:, 0, 0] + covariance[:, 1, 1]))
    assert summary["smoothed"] == {"rmse": None, "bound": approx(bound, rel=1e-4)}


def test_without_fusion_a_node_smooths_its_own_readings():
    keys, *_ = linear_case()
    apart, summary = study(keys | {"fusion.method": "none"}, {})
    own = {"recording.readings": keys["recording.readings"].query("sensor == 'a'")}
    alone, expected = study(keys | own | {"fusion.method": "kalman"}, {})
    assert apart.smoothed_estimate[0, :, 0].values == approx(
        alone.smoothed_estimate[0, :, 0].values, abs=0.2
    )
    assert summary["log_likelihood"] == approx(expected["log_likelihood"], abs=0.3)


@pytest.fixture(scope="module")
def smoothed():
    return study(SHORT | {"filter.smooth": True})[0]


def test_smoothing_sends_nothing_and_changes_no_other_number(smoothed):
    plain, _ = study(SHORT)
    assert_same_numbers(plain, smoothed[list(plain.variables)])


def test_stretches_and_an_interruption_change_nothing(smoothed, tmp_path, monkeypatch):
    keys = SHORT | {"filter.smooth": True}
    monkeypatch.setattr(limits, "_STRETCH_WORK", 4 * keys["filter.particles"])
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("dnode.runtime.study.output.write_steps", lambda *_: 1 / 0)
        study(keys, out=tmp_path)
    assert_same_numbers(smoothed, study(keys, out=tmp_path, resume=True)[0])


def test_the_smoothed_track_is_exported(tmp_path):
    keys, *_ = linear_case()
    keys |= {"files.origin": [47.0, 8.0], "fusion.method": "kalman", "filter.particles": 50}
    results = dnode.run(keys, tmp_path).isel(run=0, node=0)
    rows = pd.read_csv(tmp_path / "steps.csv")
    assert rows[["smoothed_x", "smoothed_y"]].values == approx(
        results.smoothed_estimate[:, :2].values
    )
    assert rows.smoothed_bound.values == approx(results.smoothed_bound.values)
    assert 111_171 * (rows.smoothed_latitude - 47).values == approx(rows.smoothed_y, abs=0.001)
    features = json.loads((tmp_path / "track.geojson").read_text())["features"]
    (line,) = (f["geometry"] for f in features if f["properties"]["role"] == "smoothed")
    assert line["coordinates"] == approx(rows[["smoothed_longitude", "smoothed_latitude"]].values)


@pytest.mark.long
def test_the_smoothed_error_of_range_rates_is_at_its_bound():
    keys = {"sensors.model": "range-rate", "sensors.sigma": 0.1, "sensors.file": sensor_frame()}
    keys |= {"target": {"mean": [-20, 0, 1.5, 0], "std": [2, 2, 0.2, 0.2], "noise": 0.01}}
    keys |= {"runs": 200, "steps": 30, "filter.smooth": True, "fusion.method": "adaptive"}
    smoothed = study(keys, {})[1]["smoothed"]
    print(f"range-rate: {smoothed['rmse'] / smoothed['bound']:.3f}")
    assert 0.95 < smoothed["rmse"] / smoothed["bound"] < 1.15


@pytest.mark.long
@pytest.mark.parametrize("motion", ["cv", "turn"])
@pytest.mark.parametrize("model", MODELS)
def test_the_smoothed_error_is_at_its_bound(model, motion):
    choice = {name: levels[0] for name, levels in FACTORS.items()}
    choice |= {"model": model, "motion": motion, "rule": "adaptive", "dt": 1.0, "seed": 1}
    choice |= {"smooth": True, "space": "3d" if model == "azimuth-elevation" else "2d"}
    _, summary = study({"filter.particles": 1000}, scenario(choice, runs=200))
    ratio = summary["smoothed"]["rmse"] / summary["smoothed"]["bound"]
    print(f"{model}, {motion}: {ratio:.3f}, at {summary['smoothed']['rmse'] / summary['rmse']:.2f}")
    assert 0.95 < ratio < 1.15
