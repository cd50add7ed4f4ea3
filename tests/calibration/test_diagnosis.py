"""A troubled study names its cause, and the advice works when it is pasted into the scenario."""

import re
import tomllib

import numpy as np
import pytest
from recorded import MISTAKES, clean, loop
from support import quick, study

from dnode import load_scenario
from dnode.calibration.diagnosis.causes import likely_cause
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.world import World

CAUSE = "the likely cause: "
TRUTH = pytest.mark.parametrize("truth", [{}, {"recording.truth": None}], ids=["truth", "none"])


def cause(keys, source=None):
    _, summary = study(keys, source or {})
    found = [text.removeprefix(CAUSE) for text in summary["warnings"] if text.startswith(CAUSE)]
    return "".join(found), summary


def asked(keys):
    """The cause without a run, which is slow while it searches for a lost target."""
    deployment = Deployment(load_scenario(keys))
    found = likely_cause(deployment, World(deployment))
    return found.text if found else None


def advised(text):
    pairs = re.findall(r'(\w+\.[\w.]+) = ("[^"]*"|\{.*?\}|\[.*?\]|\d+(?:\.\d+)?)', text)
    return {key: tomllib.loads(f"value = {value}")["value"] for key, value in pairs}


def assert_mended(keys, truth):
    text, summary = cause(keys | {"recording.truth": truth})
    assert not text
    assert summary["rmse"] < 1.0


@TRUTH
@pytest.mark.parametrize(
    "name", quick(MISTAKES, "convention", "radians", "readings in mm", "differences as ranges")
)
def test_a_mistake_is_named_with_the_keys_that_mend_it(name, truth):
    keys, settings = MISTAKES[name]()
    text = cause(keys | truth)[0] if name == "convention" else asked(keys | truth)
    assert advised(text) == settings
    assert_mended(keys | settings, keys["recording.truth"])


@TRUTH
def test_one_outlier_is_named_with_a_range(truth):
    keys = clean("range")
    keys["recording.readings"].loc[203, "value"] += 150
    text, _ = cause(keys | truth)
    assert advised(text).keys() == {"sensors.outliers", "quantizer.range"}
    assert_mended(keys | advised(text), keys["recording.truth"])


@TRUTH
@pytest.mark.parametrize("model", quick(["range", "bearing", "tdoa"], "bearing"))
def test_too_small_a_sigma_is_measured(model, truth):
    text = asked(clean(model) | {"sensors.sigma": 0.03} | truth)
    assert advised(text) == {"sensors.sigma": pytest.approx(0.5, rel=0.25)}


@TRUTH
@pytest.mark.parametrize("model", ["range", "bearing"])
def test_a_prior_in_the_wrong_place_is_given_the_right_one(model, truth):
    text = asked(clean(model) | {"target.mean": [300, -200, 0, 0]} | truth)
    assert "target.mean" in text
    assert "Also" not in text
    place = re.search(r"\((.*), (.*?)\)", text).groups()
    np.testing.assert_allclose(np.array(place, float), [3.5, 28], atol=3)


@TRUTH
def test_a_misplaced_sensor_is_named_and_not_taken_for_outliers(truth):
    keys = clean("range")
    keys["sensors.file"].loc[2, "y"] += 40
    text = asked(keys | truth)
    assert "'s2' does not seem to be where" in text
    place = re.search(r"at \((.*), (.*?)\)", text).groups()
    np.testing.assert_allclose(np.array(place, float), [55, 65], atol=1)
    assert "outliers" not in text


@TRUTH
def test_a_scale_is_not_blamed_on_sigma(truth):
    keys = clean("range")
    keys["recording.readings"]["value"] *= 1.07
    text, _ = cause(keys | truth)
    assert float(re.search(r"([\d.]+)% too long", text)[1]) == pytest.approx(7, abs=1)
    assert "sigma" not in text


@TRUTH
def test_a_stuck_sensor_is_named_and_the_clock_is_not(truth):
    keys = clean("range") | {"steps": 24}
    readings = keys["recording.readings"]
    readings.loc[(readings.sensor == "s1") & (readings.time > 5), "value"] = 254.88
    text = asked(keys | truth)
    assert "'s1' are far off" in text
    assert "clock" not in text and "sigma" not in text
    assert_mended(keys | advised(text), keys["recording.truth"])


@TRUTH
def test_biases_do_not_hide_the_outlier_that_lost_the_track(truth):
    keys = clean("range")
    readings = keys["recording.readings"]
    readings["value"] += np.tile([2.0, -1.5, 1.0, 2.5, -2.0], 80)
    readings.loc[203, "value"] += 150
    text = asked(keys | truth)
    assert "have biases" in text
    assert advised(text).keys() == {"sensors.outliers", "quantizer.range"}


def test_a_signals_law_is_measured():
    keys = clean("power") | {"sensors.power_at_1m": -50.0}
    text = asked(keys)
    assert float(re.search(r"power_at_1m = (\S+)", text)[1]) == pytest.approx(-40, abs=2)


def test_trouble_late_in_a_long_recording_is_looked_for_there(monkeypatch):
    monkeypatch.setattr("dnode.calibration.diagnosis.causes._MOST_VALUES", 100)
    keys = clean("range") | {"recording.truth": None}
    keys["recording.readings"].loc[363, "value"] += 150
    assert "sensors.outliers" in advised(cause(keys)[0])


def test_too_little_process_noise_is_named():
    keys = clean("range") | {"target.noise": 1e-6}
    text, _ = cause(keys)
    assert advised(text).keys() == {"target.noise"}
    assert_mended(keys | advised(text), keys["recording.truth"])


def test_a_simulated_path_that_starts_outside_the_prior_is_named():
    keys = {key: value for key, value in clean("range").items() if "recording" not in key}
    text, _ = cause(keys | {"target.path": loop(20, 0.5), "target.mean": [200, 0, 0, 0]})
    assert "target.mean" in text


def test_a_simulated_jump_is_given_no_cause():
    keys = {"steps": 20, "runs": 1, "filter.particles": 200, "target.jump": [6, 500.0, 0.0]}
    text, summary = cause(keys, "paper")
    assert summary["contradicted_steps"]
    assert not text
    assert "outliers" not in " ".join(summary["warnings"])


@TRUTH
@pytest.mark.parametrize("model", quick(["range", "bearing", "tdoa"], "range"))
def test_sound_readings_are_given_no_cause_even_if_asked(model, truth):
    assert asked(clean(model) | truth) is None
