"""A fit finds `detection` and `clutter` again from a simulation's scans."""

import numpy as np
import pandas as pd
import pytest
from scanned import SQUARE, as_recording, radar
from simulated import simulate
from support import quick, study, values_of

import dnode

pytestmark = pytest.mark.usefixtures("unscored", "unsuspecting")
SLOW = {"target": {"noise": 0.003, "mean": [140, 150, 0, 0], "std": [5, 5, 0.1, 0.1]}}
# The sensors, their sigma, the range, and the false readings in a scan.
CASES = {
    "position": (1, 3.0, [-100, 400], 20),
    "range": (4, 2.0, [0, 600], 3),
    "bearing": (3, 0.5, [-180, 180], 4),
    "range-bearing": (2, [5.0, 1.0], [[0, 600], [-180, 180]], 10),
}


def simulated(model, steps=200, **more):
    """The true keys of [sensors], and those of a recording that states poor ones."""
    count, sigma, span, false = CASES[model]
    volume = np.ptp(np.reshape(span, (-1, 2)), axis=1).prod()
    if model == "position":  # x and y share the range
        volume = volume**2
    sensors = {"model": model, "sigma": sigma, "clutter": float(false / volume), "detection": 0.7}
    keys = radar(0.0, steps=steps, sensors=sensors) | SLOW | {"quantizer.range": span}
    keys |= {"sensors.file": SQUARE[:count], "fusion.method": "kalman", "filter.particles": 20}
    stated = {
        "network.links": [],
        "sensors": {"model": model, "clutter": 1e-3, "file": SQUARE[:count]},
    }
    return sensors, stated | as_recording(study({}, keys | more)[0])


@pytest.mark.parametrize("has_truth", quick([True, False], False))
@pytest.mark.parametrize("model", quick(CASES, "position"))
def test_both_keys_and_sigma_come_back_from_poor_first_values(model, has_truth, monkeypatch):
    # The first track's settings are chosen on so many steps, with a particle filter for each.
    monkeypatch.setattr("dnode.calibration.inference.filtered_track._TRIAL_STEPS", 15)
    true, stated = simulated(model)
    truth = stated["recording.truth"]
    if not has_truth:
        stated |= {
            "recording.truth": None,
            "target.mean": [140, 150, 0, 0],
            "filter.particles": 200,
        }
    summary = dnode.fit(stated)
    keys = summary["kinds"][0]["keys"]
    errors = summary["standard_errors"]
    for name, most in (("detection", 0.05), ("clutter", 0.04 * true["clutter"])):
        error = errors[f"sensors.{name}"]
        assert abs(keys[f"sensors.{name}"] - true[name]) < 3.5 * error < 3.5 * most
    np.testing.assert_allclose(keys["sensors.sigma"], true["sigma"], rtol=0.2)
    assert keys["sensors.outliers"] == 0
    _, run = study({"recording.truth": truth, "filter.particles": 200}, summary["scenario"])
    assert run["rmse"] < 1.6 * run["bound"]


def test_scans_that_cannot_see_the_target_are_no_misses():
    wall = {"area.walls": pd.DataFrame([[100, -50, 100, 250]], columns=["x1", "y1", "x2", "y2"])}
    keys = dnode.fit(simulated("range", **wall)[1] | wall)["kinds"][0]["keys"]
    assert keys["sensors.detection"] == pytest.approx(0.7, abs=0.08)


def test_without_clutter_detection_is_the_share_of_scans_with_a_reading():
    stated, _, truth = simulate("range", 0, 100, outliers=0.0)
    readings = stated["recording.readings"]
    readings.loc[np.random.default_rng(0).random(len(readings)) > 0.7, "value"] = np.nan
    found = dnode.fit(stated | {"recording.truth": truth, "sensors.detection": 0.99})
    keys = found["kinds"][0]["keys"]
    share = readings["value"].notna().mean()
    assert keys["sensors.detection"] == pytest.approx(share, abs=0.002)
    assert "sensors.clutter" not in keys


def test_clutter_alone_is_not_fitted_as_a_target():
    time = np.arange(100)
    false = np.random.default_rng(0).uniform(-100, 400, (20 * len(time), 2))
    readings = pd.DataFrame(false, columns=["x", "y"]).assign(time=time.repeat(20), sensor="a")
    stated = {
        "sensors": {"model": "position", "clutter": 1e-3, "file": SQUARE[:1]},
        "recording.readings": readings,
        "recording.truth": pd.DataFrame({"time": time, "x": 140 + 0.1 * time, "y": 150}),
    }
    with pytest.raises(dnode.InputError, match="stand out from the clutter"):
        dnode.fit(stated)


@pytest.mark.parametrize("steps", quick([200, 50], 50))
def test_a_run_that_expects_too_few_misses_is_told_the_keys(steps):
    true, stated = simulated("position", steps)
    keys = {"sensors.sigma": 3.0, "sensors.clutter": true["clutter"], "sensors.detection": 0.999}
    keys |= {"fusion.method": "kalman", "filter.particles": 20}
    _, summary = study(keys, stated | SLOW)
    settings = values_of(summary, "likely-cause")["settings"]
    assert settings["sensors.detection"] < 0.9
    assert "sensors.outliers" not in settings
