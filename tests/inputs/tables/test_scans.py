"""Recordings in which a sensor may see nothing, or several things at once."""

import numpy as np
import pandas as pd
import pytest
from scanned import SQUARE, as_recording, radar
from support import study

import dnode
from dnode.runtime.planning.plan import Plan

KEYS = radar(4e-5, steps=30) | {"fusion.method": "kalman", "filter.particles": 50}
CLEAN = {"sensors.clutter": 0.0, "sensors.detection": 1.0}


@pytest.fixture(scope="module")
def simulated():
    return study({}, KEYS)[0]


def planned(rows, **keys):
    keys = {"recording.readings": rows, "steps": None, "sensors.file": SQUARE[:2]} | keys
    return Plan(dnode.load_scenario(KEYS, keys))


def recorded(rows, **keys):
    return planned(rows, **keys).recording


def in_bursts(rows):
    return rows.assign(time=rows.time + 0.002 * rows.groupby("time").cumcount())


def assert_read_alike(one, other, **keys):
    one = recorded(one, **keys)
    other = recorded(other, **keys)
    for name in ("time", "step", "sensor", "value", "spread", "reading_time", "used"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)


def table(*rows):
    return pd.DataFrame(rows, columns=["time", "sensor", "x", "y"])


def test_a_simulations_scans_give_its_numbers_again(simulated):
    keys = as_recording(simulated)
    rows = keys["recording.readings"]
    assert_read_alike(rows, in_bursts(rows))
    keys["recording.readings"] = in_bursts(rows).sample(frac=1, random_state=0)
    results, summary = study(keys, KEYS)
    for name in ("estimate", "bound", "log_likelihood", "sensor_bits"):
        np.testing.assert_allclose(results[name], simulated[name], rtol=1e-9)
    assert summary["readings"]["used"] == simulated.sizes["reading"]


def test_a_step_takes_one_whole_scan_of_each_sensor_and_an_empty_one_counts():
    nothing = None, None
    found = recorded(
        table(
            *[(0.0, "a", 1, 1), (0.0, "a", 2, 2), (0.0, "a", 2, 2), (0.0, "b", *nothing)],
            *[(0.6, "a", 3, 3), (0.6, "a", 4, 4), (1.1, "a", 5, 5), (1.1, "a", 6, 6)],
            *[(1.6, "a", 7, 7), (2.0, "a", *nothing), (2.0, "b", 8, 8)],
        )
    )
    assert found.step.tolist() == [0, 0, 0, 0, 1, 1, 2, 2]
    assert found.sensor.tolist() == [0, 0, 0, 1, 0, 0, 0, 1]
    np.testing.assert_array_equal(found.value[:, 0], [1, 2, 2, np.nan, 5, 6, np.nan, 8])
    assert (found.used, found.left_out, found.empty) == (6, 3, 2)


def test_a_fast_scanner_is_not_taken_for_a_burst_and_the_lost_rows_are_named():
    found = recorded(
        table(*((0.01 * k, "a", k, 0) for k in range(300)), (900, "a", 0, 0)),
        **{"files.time_unit": "s"},
    )
    assert found.value[:3, 0].tolist() == [0, 100, 200]
    (warning,) = (each for each in found.warnings if each.code == "unused-scans")
    assert warning.values["sensor"] == "a"


def test_without_clutter_an_empty_row_is_a_miss_only_if_the_sensor_can_miss():
    rows = table((0, "a", 1, 1), (0, "a", None, None), (1, "a", None, None), (2, "a", 3, 3))
    assert recorded(rows, **CLEAN).step.tolist() == [0, 2]
    found = recorded(rows, **{"sensors.clutter": 0.0})
    np.testing.assert_array_equal(found.value[:, 0], [1, np.nan, 3])


def test_several_readings_at_one_time_name_the_key(simulated):
    with pytest.raises(dnode.InputError, match=r"same time .* set sensors\.clutter"):
        study(as_recording(simulated) | CLEAN, KEYS)


def test_undeclared_clutter_names_the_key_and_no_larger_sigma(simulated):
    undeclared = CLEAN | {"files.duplicates": "first"}
    keys = as_recording(simulated) | undeclared
    rows = keys["recording.readings"]
    assert_read_alike(rows, in_bursts(rows), **undeclared)
    keys["recording.readings"] = in_bursts(rows)
    texts = {each["code"]: each["text"] for each in study(keys, KEYS)[1]["findings"]}
    assert "set sensors.clutter" in texts["undeclared-clutter"]
    assert not any("sensors.sigma" in text for text in texts.values())


def test_a_detection_that_the_rows_contradict_is_warned_of():
    def findings(rows, **keys):
        return {each.code: each.values for each in planned(rows, **keys).findings()}

    rows = table(*((k, "a", k + 1, k + 1) for k in range(80)))
    assert "no-empty-scans" in findings(rows, **{"sensors.clutter": 0.0})
    rows.loc[::5, ["x", "y"]] = np.nan
    codes = findings(rows, **{"sensors.clutter": 0.0}).keys()
    assert codes.isdisjoint({"no-empty-scans", "undeclared-misses"})
    misses = findings(rows, **{"sensors.detection": 1.0})["undeclared-misses"]
    assert (misses["count"], misses["scans"]) == (16, 80)


def test_only_empty_scans_and_missed_arrival_times_are_refused():
    with pytest.raises(dnode.InputError, match="value"):
        recorded(table((0, "a", None, None), (1, "a", None, None)))
    arrivals = {"sensors.model": "toa", "sensors.speed": 340.0, "sensors.clutter": 0.0}
    with pytest.raises(dnode.InputError, match="who listened in vain"):
        recorded(pd.DataFrame({"a": [0.1], "b": [0.2]}), **arrivals)
