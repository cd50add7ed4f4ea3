"""The filter's check of itself, and the warnings that follow from it."""

import numpy as np
import pytest
from recorded import clean
from support import codes, kalman_covariances, study, summary_of, values_of, velocity_model

LINEAR = {
    "runs": 3,
    "steps": 12,
    "network": {"shape": "line", "nodes": 2},
    "target": {"noise": 0.5},
    "sensors": {"model": "position", "sigma": 3.0},
    "fusion": {"method": "kalman"},
}
ABOUT_THE_RULE = ("fusion-misfit", "cause-not-found")
NO_TRUTH = {"recording.truth": None}


def test_the_figures_are_those_of_a_kalman_filter():
    results, summary = study({}, LINEAR)
    move, noise = velocity_model(0.5)
    prior = np.diag([100.0, 100, 1, 1])
    after = kalman_covariances(prior, move, noise, [np.diag([2 / 9, 2 / 9, 0, 0])] * 12)
    before = move @ np.array([prior, *after[:-1]]) @ move.T + noise
    means = results.estimate.values[:, :, 0]
    predicted = np.concatenate([0 * means[:, :1], means[:, :-1]], axis=1) @ move.T
    innovations = results.reading_lower.values - predicted[:, :, None, :2]
    nis = (innovations**2 / (before[:, :1, :1] + 9)).mean()
    nees = ((means - results.truth.values)[..., :2] ** 2 / after[:, :1, 0]).mean()
    assert summary["consistency"] == pytest.approx({"nis": nis, "nees": nees}, rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"quantizer.bits": 2},
        {"quantizer.bits": 0, "sensors.outliers": 0.3},
        {"quantizer.bits": 2, "quantizer.centre": "prediction", "sensors.outliers": 0.1},
    ],
    ids=str,
)
def test_an_honest_filter_has_a_nis_of_one_with_cells_and_outliers(keys):
    small = {"runs": 4, "steps": 25, "filter.particles": 300, "fusion.method": "adaptive"}
    summary = summary_of(keys | small)
    # 2,700 readings give a standard deviation of at most 0.035.
    assert summary["consistency"]["nis"] == pytest.approx(1, abs=0.1)
    assert "overconfident" not in codes(summary)


@pytest.mark.parametrize("model", ["range", "bearing", "tdoa"])
def test_without_a_truth_it_tells_a_sigma_that_is_too_small_or_far_too_large(model):
    keys = clean(model) | NO_TRUTH
    summary = summary_of(keys, {})
    assert summary["consistency"]["nees"] is None and not summary["warnings"]
    too_small = values_of(summary_of(keys | {"sensors.sigma": 0.2}, {}), "overconfident")
    assert too_small["nis"] > 2 and too_small["nees"] is None
    too_large = values_of(summary_of(keys | {"sensors.sigma": 3.0}, {}), "underconfident")
    assert 2 < too_large["factor"] < 3.0 / 0.5  # the turns of the path add to the innovations


def test_a_shift_that_only_the_truth_shows_raises_the_nees_alone():
    keys = clean("range")
    keys["recording.truth"]["x"] += 0.8
    values = values_of(summary_of(keys, {}), "overconfident")
    assert values["nees"] > 2 and values["nis"] is None
    assert not codes(summary_of(keys | NO_TRUTH, {}))


def test_correlated_noise_that_the_forecast_foretells_is_no_fault():
    keys = {"runs": 10, "steps": 40, "sensors.correlated": 0.95, "sensors.correlation_time": 30.0}
    summary = summary_of(keys | {"target.noise": 0.01}, LINEAR)
    assert summary["consistency"]["nees"] > 2
    assert "overconfident" not in codes(summary)


def test_local_filters_that_do_well_without_feedback_get_no_warning():
    keys = {"runs": 4, "steps": 20, "filter.particles": 300, "sensors.selection": "nearest"}
    keys |= {"sensors.model": "range-bearing", "quantizer.bits": 0, "sensors.active": 2}
    assert not codes(summary_of(keys | {"sensors.sigma": [3.0, 1.0]}))


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({}, 'Use fusion.method = "adaptive".'),
        ({"fusion.method": "likelihood"}, 'Use fusion.method = "adaptive".'),
        ({"filter.feedback": False}, "Set filter.feedback = true"),
        ({"fusion.method": "kalman", "faults.loss": 0.1}, "no [faults]"),
    ],
    ids=str,
)
def test_a_rule_that_does_not_suit_is_named_with_advice_that_can_be_followed(keys, advice):
    cold = {
        "runs": 6,
        "steps": 10,
        "network": {"grid": [2, 2], "cell": 50.0},
        "target": {"noise": 0.01, "mean": [50, 50, 0, 0], "std": [30, 30, 0.2, 0.2]},
        "sensors": {"model": "range", "sigma": 1.0, "outliers": 0.1, "per_node": 2},
        "quantizer": {"range": [0, 200]},
        "filter": {"particles": 300},
    }
    findings = summary_of(keys, cold)["findings"]
    (text,) = (each["text"] for each in findings if each["code"] in ABOUT_THE_RULE)
    assert f'the rule "{keys.get("fusion.method", "cf-dpf")}"' in text
    assert advice in text
