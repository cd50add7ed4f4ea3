"""A troubled study names its cause, and the advice works when it is pasted into the scenario."""

import functools
import re
import tomllib

import numpy as np
import pytest
from recorded import MISTAKES, clean, loop
from support import codes, quick, study, values_of

from dnode import load_scenario
from dnode.calibration.diagnosis.troubled_study import likely_cause
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.world import World

TRUTH = pytest.mark.parametrize("truth", [{}, {"recording.truth": None}], ids=["truth", "none"])
SHORT = {"steps": 40}
FOR_OUTLIERS = {"sensors.outliers", "quantizer.range"}


def summary_of(keys, source=None):
    return study(keys, source or {})[1]


def after_a_run(keys):
    """The values of the finding, and its text."""
    summary = summary_of(keys)
    values = values_of(summary, "likely-cause")
    return values, summary["warnings"][codes(summary).index("likely-cause")]


def asked(keys):
    """The same without a run, which is slow while it searches for a lost target."""
    deployment = Deployment(load_scenario(keys))
    finding = likely_cause(deployment, World(deployment))
    return (finding.values, finding.text) if finding else None


def pasted(text):
    """The keys, as a user would copy them from the advice."""
    pairs = re.findall(r'(\w+\.[\w.]+) = ("[^"]*"|\{.*?\}|\[.*?\]|\d+(?:\.\d+)?)', text)
    return {key: tomllib.loads(f"value = {value}")["value"] for key, value in pairs}


def assert_tracks(keys):
    summary = summary_of(keys)
    assert "likely-cause" not in codes(summary)
    assert summary["rmse"] < 1.0


@functools.cache
def assert_its_settings_mend(mistake):
    keys, settings = MISTAKES[mistake]()
    assert_tracks(keys | settings)


@TRUTH
@pytest.mark.parametrize(
    "name", quick(MISTAKES, "convention", "radians", "readings in mm", "differences as ranges")
)
def test_a_mistake_is_named_with_the_keys_that_mend_it(name, truth):
    keys, settings = MISTAKES[name]()
    diagnose = after_a_run if name == "convention" else asked
    found, text = diagnose(keys | SHORT | truth)
    assert found["settings"] == pasted(text) == settings
    assert_its_settings_mend(name)


@TRUTH
def test_one_outlier_is_named_with_a_range(truth):
    keys = clean("range")
    keys["recording.readings"].loc[203, "value"] += 150
    found, text = after_a_run(keys | truth)
    assert found["causes"] == ["outliers"]
    assert found["settings"].keys() == pasted(text).keys() == FOR_OUTLIERS
    assert_tracks(keys | pasted(text))


@TRUTH
@pytest.mark.parametrize("model", quick(["range", "bearing", "tdoa"], "bearing"))
def test_too_small_a_sigma_is_measured(model, truth):
    found, _ = asked(clean(model) | {"sensors.sigma": 0.03} | truth)
    assert found["causes"] == ["measurement noise"]
    assert found["settings"] == {"sensors.sigma": pytest.approx(0.5, rel=0.25)}


@TRUTH
@pytest.mark.parametrize("model", ["range", "bearing"])
def test_a_prior_in_the_wrong_place_is_given_the_right_one(model, truth):
    found, _ = asked(clean(model) | SHORT | {"target.mean": [300, -200, 0, 0]} | truth)
    assert found["causes"] == ["misplaced prior"]
    np.testing.assert_allclose(found["settings"]["target.mean"][:2], [3.5, 28], atol=3)


@TRUTH
def test_a_misplaced_sensor_is_named_and_not_taken_for_outliers(truth):
    keys = clean("range")
    keys["sensors.file"].loc[2, "y"] += 40
    found, text = asked(keys | truth)
    assert found == {"causes": ["misplaced sensor"], "sensors": ["s2"], "settings": {}}
    place = re.search(r"at \((.*), (.*?)\)", text).groups()
    np.testing.assert_allclose(np.array(place, float), [55, 65], atol=1)


@TRUTH
def test_a_scale_is_not_blamed_on_sigma(truth):
    keys = clean("range")
    keys["recording.readings"]["value"] *= 1.07
    found, text = after_a_run(keys | truth)
    assert found["causes"] == ["scale"]
    assert float(re.search(r"([\d.]+)% too long", text)[1]) == pytest.approx(7, abs=1)


@TRUTH
def test_a_stuck_sensor_is_named_and_the_clock_is_not(truth):
    keys = clean("range") | {"steps": 24}
    readings = keys["recording.readings"]
    readings.loc[(readings.sensor == "s1") & (readings.time > 5), "value"] = 254.88
    found, _ = asked(keys | truth)
    assert found["causes"] == ["broken sensor"]
    assert found["sensors"] == ["s1"]
    assert_tracks(keys | found["settings"])


@TRUTH
def test_biases_do_not_hide_the_outlier_that_lost_the_track(truth):
    keys = clean("range")
    readings = keys["recording.readings"]
    readings["value"] += np.tile([2.0, -1.5, 1.0, 2.5, -2.0], 80)
    readings.loc[203, "value"] += 150
    found, _ = asked(keys | truth)
    assert found["causes"] == ["biases", "outliers"]
    assert found["settings"].keys() == FOR_OUTLIERS


def test_a_signals_law_is_measured():
    found, _ = asked(clean("power") | SHORT | {"sensors.power_at_1m": -50.0})
    assert found["causes"] == ["path loss"]
    assert found["settings"]["sensors.power_at_1m"] == pytest.approx(-40, abs=2)


def test_trouble_late_in_a_long_recording_is_looked_for_there(monkeypatch):
    monkeypatch.setattr("dnode.calibration.diagnosis.causes.MOST_VALUES", 100)
    keys = clean("range") | {"recording.truth": None}
    keys["recording.readings"].loc[363, "value"] += 150
    found, _ = after_a_run(keys)
    assert "sensors.outliers" in found["settings"]


def test_too_little_process_noise_is_named():
    keys = clean("range") | {"target.noise": 1e-6}
    found, _ = after_a_run(keys)
    assert found["causes"] == ["process noise"]
    assert found["settings"].keys() == {"target.noise"}
    assert_tracks(keys | found["settings"])


def test_a_simulated_path_that_starts_outside_the_prior_is_named():
    keys = {key: value for key, value in clean("range").items() if "recording" not in key}
    found, _ = after_a_run(keys | {"target.path": loop(20, 0.5), "target.mean": [200, 0, 0, 0]})
    assert "misplaced prior" in found["causes"]
    assert "target.mean" in found["settings"]


def test_a_simulated_jump_is_given_no_cause():
    keys = {"steps": 12, "runs": 1, "filter.particles": 200, "target.jump": [6, 500.0, 0.0]}
    summary = summary_of(keys, "paper")
    assert summary["contradicted_steps"]
    # A misfit of the fusion would be put down to outliers, among other things.
    assert not {"likely-cause", "cause-not-found", "fusion-misfit"} & set(codes(summary))


@TRUTH
@pytest.mark.parametrize("model", quick(["range", "bearing", "tdoa"], "range"))
def test_sound_readings_are_given_no_cause_even_if_asked(model, truth):
    assert asked(clean(model) | truth) is None
