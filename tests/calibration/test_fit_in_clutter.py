"""A fit finds `detection` and `clutter` again from a simulation's scans."""

import numpy as np
import pandas as pd
import pytest
from scanned import SQUARE, as_recording, radar
from support import quick, study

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
    count, sigma, span, false = CASES[model]
    size = np.ptp(np.reshape(span, (-1, 2)), axis=1).prod() ** (1 + (model == "position"))
    sensors = {"model": model, "sigma": sigma, "clutter": float(false / size), "detection": 0.7}
    keys = radar(0.0, steps=steps, sensors=sensors) | SLOW | {"quantizer.range": span}
    keys |= {
        "sensors.file": SQUARE[:count],
        "fusion.method": "kalman",
        "filter.particles": 20,
    } | more
    stated = {
        "network.links": [],
        "sensors": {"model": model, "clutter": 1e-3, "file": keys["sensors.file"]},
    }
    return sensors, stated | as_recording(study({}, keys)[0])


@pytest.mark.parametrize("has_truth", quick([True, False], False))
@pytest.mark.parametrize("model", quick(CASES, "position"))
def test_both_keys_and_sigma_come_back_from_poor_first_values(model, has_truth):
    true, stated = simulated(model)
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
    truth = simulated(model)[1]["recording.truth"]
    _, run = study({"recording.truth": truth, "filter.particles": 200}, summary["scenario"])
    assert run["rmse"] < 1.6 * run["bound"]


def test_scans_that_cannot_see_the_target_are_no_misses():
    wall = {"area.walls": pd.DataFrame([[100, -50, 100, 250]], columns=["x1", "y1", "x2", "y2"])}
    keys = dnode.fit(simulated("range", **wall)[1] | wall)["kinds"][0]["keys"]
    assert keys["sensors.detection"] == pytest.approx(0.7, abs=0.08)


def test_without_clutter_detection_is_the_share_of_scans_with_a_reading():
    _, stated = simulated("range", 100, **{"sensors.clutter": 1e-12})
    keys = dnode.fit(stated | {"sensors.clutter": 0.0, "sensors.detection": 0.99})["kinds"][0][
        "keys"
    ]
    share = stated["recording.readings"]["value1"].notna().mean()
    assert keys["sensors.detection"] == pytest.approx(share, abs=0.002)
    assert "sensors.clutter" not in keys


def test_clutter_alone_is_not_fitted_as_a_target():
    _, stated = simulated("position", 100, **{"sensors.detection": 1e-6})
    with pytest.raises(dnode.InputError, match="stand out from the clutter"):
        dnode.fit(stated)


@pytest.mark.long
def test_a_run_that_expects_too_few_misses_is_told_the_keys():
    true, stated = simulated("position")
    keys = {"sensors.sigma": 3.0, "sensors.clutter": true["clutter"], "sensors.detection": 0.999}
    _, summary = study(keys | {"fusion.method": "kalman", "filter.particles": 20}, stated | SLOW)
    (cause,) = (text for text in summary["warnings"] if "likely cause" in text)
    assert "Set sensors.detection = 0." in cause and "outliers" not in cause
