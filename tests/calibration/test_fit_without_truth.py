"""A fit from the readings alone: what it finds, how sure it is, and what it cannot tell."""

import json

import numpy as np
import pandas as pd
import pytest
from recorded import MISTAKES, clean, loop, sensor_frame
from simulated import MODELS, along, simulate, standardised
from support import codes, quick, real_scenario, study, values_of

from dnode import fit, load_scenario
from dnode.errors import InputError

approx = pytest.approx
pytestmark = pytest.mark.usefixtures("unscored")
NO_TRUTH = {"recording.truth": None}


def only(keys, *names):
    tables = ("sensors.file", "recording.readings")
    return keys | {key: keys[key][keys[key].sensor.isin(names)] for key in tables}


@pytest.mark.usefixtures("unsuspecting")
@pytest.mark.parametrize("model", quick(MODELS, "bearing", "power", "range-rate", "toa"))
def test_every_model_gives_back_its_values(model):
    correlated = 0.7 if model in ("bearing", "toa") else 0.0
    keys, known, _ = simulate(model, 0, 150, correlated=correlated)
    found = fit(keys)
    assert not found["has_truth"]
    assert {name: z for name, z in standardised(found, known).items() if abs(z).max() > 3.5} == {}
    assert found["scenario"].sensors.sigma == approx(known["sensors.sigma"].squeeze(), rel=0.25)


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("correlated", [0.0, 0.6])
def test_known_values_lie_within_two_standard_errors(correlated):
    by_name = {}
    blamed = 0
    for number, model in enumerate(MODELS):
        of_model = []
        for seed in range(100 * number, 100 * number + 30):
            scale = 1.03 if model == "range" else 1.0
            keys, known, _ = simulate(model, seed, correlated=correlated, scale=scale)
            found = fit(keys)
            if found["slip"] is not None:
                blamed += 1
            for name, z in standardised(found, known).items():
                by_name.setdefault(name, []).extend(abs(z) < 2)
                of_model.extend(abs(z) < 2)
        print(f"{model}: {np.mean(of_model):.3f} of {len(of_model)}")
        assert 0.88 < np.mean(of_model) < 0.99
    for name, within in by_name.items():
        print(f"{name}: {np.mean(within):.3f} of {len(within)}")
    print(f"mistakes named: {blamed}")
    assert blamed <= 0.02 * 30 * len(MODELS)


@pytest.mark.usefixtures("unsuspecting")
def test_a_scale_is_found_and_the_fit_tracks_at_its_bound():
    keys, _, truth = simulate("range", 1, 300, scale=1.08)
    found = fit(keys)
    sensor = found["kinds"][0]["sensors"][0]
    assert sensor["scale"] == approx(1.08, abs=3 * sensor["standard_errors"]["scale"])
    assert sensor["standard_errors"]["scale"] < 0.015
    scored = {"recording.truth": truth, "filter.particles": 300}
    _, summary = study(scored, found["scenario"])
    assert summary["rmse"] < 1.5 * summary["bound"]


@pytest.mark.usefixtures("unsuspecting")
def test_mixed_kinds_are_fitted_together():
    keys, ranges, _ = simulate("range", 2, 150)
    other, bearings, _ = simulate("bearing", 2, 150)
    readings = keys["recording.readings"]
    eyes = readings.sensor > "s2"
    readings.loc[eyes, "value"] = other["recording.readings"].value[eyes]
    keys["sensors.file"]["kind"] = ["", "", "", "eye", "eye"]
    scenario = fit(keys | {"kinds.eye.model": "bearing"})["scenario"]
    assert scenario.sensors.sigma == approx(ranges["sensors.sigma"][0], rel=0.15)
    assert scenario.kinds["eye"].sigma == approx(bearings["sensors.sigma"][0], rel=0.15)


@pytest.mark.usefixtures("unsuspecting")
def test_with_too_many_channels_the_drift_comes_from_the_innovations(monkeypatch):
    monkeypatch.setattr("dnode.calibration.fit.without_truth.maximum_likelihood._MOST_DRIFTS", 4)
    found = fit(simulate("range", 0, 150, correlated=0.7)[0])
    assert 0.3 < found["scenario"].sensors.correlated < 0.9
    assert "sensors.correlated" not in found["standard_errors"]


@pytest.mark.usefixtures("unsuspecting")
def test_a_bias_that_moves_the_whole_track_stays_as_given():
    keys = only(simulate("position", 0, 60)[0], "s0")
    found = fit(keys | {"sensors.file": keys["sensors.file"].assign(bias=0.5)})
    assert found["undetermined"] == [f"a bias that the sensors share in {axis}" for axis in "xy"]
    assert found["kinds"][0]["sensors"][0]["bias"] == [0.5, 0.5]
    assert values_of(found, "undetermined-parameters")["parameters"] == found["undetermined"]


@pytest.mark.usefixtures("unsuspecting")
def test_sensors_that_never_fix_a_place_are_not_trusted():
    found = fit(only(simulate("bearing", 1, 40)[0], "s0"))
    assert "position-never-fixed" in codes(found)
    json.dumps(found | {"scenario": None}, allow_nan=False)


@pytest.mark.parametrize("height", [None, 70])
@pytest.mark.usefixtures("unsuspecting")
def test_under_a_ceiling_the_side_is_the_priors(height):
    keys = along(loop(40, 0.5, 3), sensor_frame().assign(z=40.0), "range", 0.3) | NO_TRUTH
    if height:
        keys |= {"target.mean": [0, 28, height, 0, 0, 0], "target.std": [5] * 6}
    found = fit(keys)
    assert found["target"]["mean"][2] == approx(65 if height else 15, abs=3)
    assert ("mirror-ambiguity" in codes(found)) == (height is None)


def test_mere_noise_is_doubted_and_too_few_steps_are_refused():
    keys = clean("range") | NO_TRUTH
    keys["recording.readings"]["value"] = np.random.default_rng(0).uniform(30, 120, 400)
    assert "model-explains-little" in codes(fit(keys | {"steps": 30}))
    with pytest.raises(InputError, match="readings at 5 or more steps"):
        fit(keys | {"steps": 3})


@pytest.mark.parametrize("name", ["towards the sensor", "readings in mm"])
def test_a_mistake_in_the_files_is_not_taken_for_a_bias(name):
    keys, settings = MISTAKES[name]()
    assert fit(keys | NO_TRUTH | {"steps": 40})["slip"]["settings"] == settings


def room(model="range", sigma=0.1):
    """Four sensors in the corners of a room of 12 by 8 m."""
    sensors = pd.DataFrame(
        {"sensor": [f"s{n}" for n in range(4)], "x": [0, 12, 12, 0.0], "y": [0, 0, 8, 8.0]}
    )
    time = np.arange(81) / 2
    path = pd.DataFrame(
        {"time": time, "x": 6 + 4 * np.sin(time / 4), "y": 4 + 3 * np.cos(time / 3)}
    )
    return along(path, sensors, model, sigma)


TRUTH = pytest.mark.parametrize("truth", [{}, NO_TRUTH], ids=["truth", "none"])


@TRUTH
def test_a_misplaced_sensor_is_named_and_placed(truth):
    keys = room()
    keys["sensors.file"].loc[1, "y"] += 1.0
    found = fit(keys | truth)
    assert found["slip"]["name"] == "misplaced sensor"
    assert found["slip"]["sensors"] == ["s1"]
    assert found["slip"]["place"] == approx([12, 0], abs=0.2)
    assert codes(found)[0] == "mistake-spoils-fit"


@TRUTH
def test_swapped_names_are_named(truth):
    keys, _, path = simulate("range", 0, 60)
    keys["recording.truth"] = path
    keys["sensors.file"]["sensor"] = ["s0", "s3", "s2", "s1", "s4"]
    slip = fit(keys | truth)["slip"]
    assert slip["name"] == "swapped sensors"
    assert sorted(slip["sensors"]) == ["s1", "s3"]


@TRUTH
@pytest.mark.usefixtures("unsuspecting")
def test_near_field_does_not_swallow_a_bearings_noise_in_a_room(truth):
    found = fit(room("bearing", 0.3) | truth)["scenario"].sensors
    assert np.hypot(found.sigma, np.degrees(found.near_field / 7)) == approx(0.3, rel=0.15)
    assert found.sigma > 0.2


@pytest.mark.usefixtures("unsuspecting")
def test_a_near_field_that_is_too_large_is_warned_of():
    keys = room("bearing", 0.3)
    found = fit(keys | {"sensors.near_field": 0.2})
    assert found["scenario"].sensors.near_field == 0.2
    assert values_of(found, "near-field-too-large")["key"] == "sensors.near_field"
    _, summary = study(keys | {"sensors.sigma": 0.2, "steps": 3}, {})
    assert values_of(summary, "default-near-field")["key"] == "sensors.near_field"


@pytest.mark.long
def test_the_real_ranges_are_calibrated_without_their_truth():
    by_hand = load_scenario(real_scenario("uwb"))
    table = pd.read_csv(by_hand.sensors.file)
    keys = {"dt": 0.1, "sensors.model": "range", "network.links": []}
    keys |= {"sensors.file": table.drop(columns=["bias", "node"])}
    found = fit(keys | {"recording.readings": by_hand.recording.readings})
    assert found["slip"] is None
    biases = [sensor["bias"][0] for sensor in found["kinds"][0]["sensors"]]
    assert biases == approx(table.bias, abs=0.05)
    scored = {"recording.truth": by_hand.recording.truth, "filter.smooth": True}
    _, summary = study(scored, found["scenario"])
    assert summary["rmse"] < 0.07
    assert summary["smoothed"]["rmse"] < 0.062
