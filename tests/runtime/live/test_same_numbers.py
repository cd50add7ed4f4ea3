"""A tracker that is fed a study's readings gives that study's numbers, bit for bit."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from combinations import FACTORS, SCANNING, choose, scenario
from fed import assert_same_states, room, sightings, stored_readings
from support import ROOT, kalman_covariances, quick, velocity_model

import dnode

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

SMALL = {"runs": 1, "steps": 5, "filter.particles": 80, "network.grid": [2, 2]}
CLUTTER = {"sensors.detection": 0.7, "sensors.clutter": 0.004}
CASES = {
    "paper": {},
    "exact, by the bound": {"fusion.method": "exact", "sensors.selection": "bound"},
    "adaptive, in clutter": {"fusion.method": "adaptive", **CLUTTER},
    "kalman, on a budget": {"fusion.method": "kalman", "sensors.budget": 5, "faults.loss": 0.2},
    "likelihood, raw": {"fusion.method": "likelihood", "quantizer.bits": 0},
    "none, with misses": {"fusion.method": "none", "sensors.detection": 0.6},
    "own rule": {"fusion.method": f"{ROOT}/launch/examples/my_rule.py:Quadratic"},
    "following cells": {"quantizer.bits": 3, "quantizer.centre": "prediction"},
    "silent, correlated": {
        "faults.silent": [[1, 2, 3]],
        "sensors.correlated": 0.5,
        "sensors.correlation_time": 3.0,
    },
    "auto, smoothed": {"target.mean": "auto", "target.std": None, "filter.smooth": True},
    "tdoa": {"sensors.model": "tdoa", "quantizer.bits": 0},
    "toa": {"sensors.model": "toa", "quantizer.bits": 0},
}


def replayed(keys, results, run=1):
    states = []
    with dnode.Tracker(keys, run=run) as tracker:
        for readings in stored_readings(results, run):
            assert tracker.predict() == list(readings)
            states.append(tracker.update(readings))
    assert_same_states(states, results, run)
    assert [state.time for state in states] == results.time.values.tolist()


@pytest.mark.parametrize("case", quick(CASES, "paper", "exact, by the bound"))
def test_a_simulated_study(case):
    keys = dnode.load_scenario("paper", SMALL | CASES[case])
    results = dnode.run(keys)
    replayed(keys, results)
    with dnode.Tracker(keys) as tracker:  # here a sensor that missed is just left out
        steps = stored_readings(results)
        steps = [{name: value for name, value in each.items() if value} for each in steps]
        assert_same_states([tracker.step(readings) for readings in steps], results)


@pytest.mark.long
@pytest.mark.parametrize("factors", [FACTORS, SCANNING], ids=["plain", "scanning"])
@pytest.mark.parametrize("number", range(20))
def test_features_together_in_a_later_run(factors, number):
    keys = scenario(choose(factors, number + 1, 5)[-1], 2)
    keys["sensors"]["file"]["heading"] = 0.0  # results have bearings from north
    keys = dnode.load_scenario(keys, {"filter.particles": 400, "steps": 12})
    replayed(keys, dnode.run(keys), run=2)


def by_step(rows, *columns):
    for _, own in rows.groupby("time"):
        yield {name: each[list(columns)].values for name, each in own.groupby("sensor")}


RECORDED = {
    "all": {},
    "selection": {"sensors.active": 1, "sensors.selection": "bound"},
    "auto": {"target": {"mean": "auto"}},
}


@pytest.mark.parametrize("case", quick(RECORDED, "selection"))
def test_a_recording_in_its_own_units_with_gaps(case):
    keys = room(bias=[100, 0, -50, 0], scale=[1, 1.02, 1, 0.99], heading=[0.3, 0, -2, 1])
    keys |= RECORDED[case]
    keys |= {"sensors.model": "range-bearing", "files.length_unit": {"readings": "mm"}}
    keys |= {"files.angle_unit": "rad", "files.angle_convention": "counterclockwise-from-east"}
    keys["sensors.file"]["bias"] /= 1000
    rows = sightings().drop([1, 6, 7, 12, 22])
    rows = rows.assign(range=1000 * rows["range"], bearing=np.radians(90 - rows.bearing))
    rows["bearing"] -= rows.sensor.map(keys["sensors.file"].set_index("sensor").heading)
    rows.loc[9, ["range", "bearing"]] = -999
    keys |= {"recording.readings": rows, "files.missing": ["-999"]}
    with dnode.Tracker(keys) as tracker:
        states = [tracker.step(readings) for readings in by_step(rows, "range", "bearing")]
    assert_same_states(states, dnode.run(keys))
    assert states[-1].estimate[:2] == pytest.approx([5.75, 3.7], abs=0.3)


@pytest.mark.long
def test_recorded_scans_of_which_some_are_empty_and_some_not_made():
    true = sightings().drop([2, 5, 13])[["time", "sensor", "range"]]
    rows = pd.concat([true, true.iloc[::3].assign(range=9.5)]).sort_index(kind="stable")
    rows.loc[[8, 20], "range"] = np.nan
    keys = room() | {"sensors.detection": 0.8, "sensors.clutter": 0.05, "recording.readings": rows}
    with dnode.Tracker(keys) as tracker:
        states = [
            tracker.step({name: scan[~np.isnan(scan)] for name, scan in readings.items()})
            for readings in by_step(rows, "range")
        ]
    assert_same_states(states, dnode.run(keys))


@pytest.mark.long
def test_radio_arrivals_since_1970_keep_every_digit():
    rows = sightings()
    speed = 3e8
    flight = [Decimal(f"{metres / speed:.12f}") for metres in rows["range"]]
    rows["toa"] = [1_700_000_000 + Decimal(t) + f for t, f in zip(rows.time, flight, strict=True)]
    keys = room(bias=[0.1, 0, 0, 0]) | {"sensors.model": "toa", "sensors.speed": speed}
    keys["recording.readings"] = rows[["time", "sensor"]].assign(toa=rows.toa.map(str))
    with dnode.Tracker(keys) as tracker:
        states = [tracker.step(readings) for readings in by_step(rows, "toa")]
        with pytest.warns(dnode.StudyWarning) as caught:
            tracker.step({"A": 1_700_000_004.0})
    assert caught[0].message.code == "arrival-time-rounded"
    assert caught[0].message.values["distance"] == pytest.approx(72, abs=0.5)
    assert_same_states(states, dnode.run(keys))
    assert states[-1].estimate[:2] == pytest.approx([5.75, 3.7], abs=0.5)


@pytest.mark.long
def test_sensors_that_move_over_the_earth():
    keys = room()
    rows = sightings()[["time", "sensor", "range"]]
    table = keys["sensors.file"]
    table = table.assign(latitude=47 + table.y / 111e3, longitude=8 + table.x / 76e3)
    keys |= {"sensors.file": table.drop(columns=["x", "y"]), "files.origin": [47.0, 8.0]}
    for name in ("latitude", "longitude"):
        still = rows.sensor.map(table.set_index("sensor")[name])
        rows[f"sensor_{name}"] = still + 1e-6 * rows.time * (rows.sensor == "B")
    keys["recording.readings"] = rows
    places = by_step(rows, "sensor_latitude", "sensor_longitude")
    with dnode.Tracker(keys) as tracker:
        states = [
            tracker.step(readings, places={"B": at["B"][0]})
            for readings, at in zip(by_step(rows, "range"), places, strict=True)
        ]
        with pytest.raises(dnode.InputError, match=r"Give \(latitude, longitude\)"):
            tracker.predict(places={"B": (10, 0)})
    assert_same_states(states, dnode.run(keys))
    x, y = states[-1].estimate[:2]
    expected = pytest.approx((47 + y / 111.17e3, 8 + x / 76.06e3), abs=1e-7)
    assert (states[-1].latitude, states[-1].longitude) == expected


@pytest.mark.long
def test_recorded_sensors_on_a_path_whose_reference_moves():
    rows = sightings()
    rows = rows.assign(
        time=rows.time + 100.1, tdoa=rows["range"] - rows["range"][::4].repeat(4).values
    )
    path = pd.DataFrame({"time": [100, 104], "sensor": "A", "x": [0, 0.3], "y": [0, -0.2]})
    keys = room() | {"sensors.model": "tdoa", "sensors.path": path}
    keys["recording.readings"] = rows[["time", "sensor", "tdoa"]]
    with pytest.raises(dnode.InputError, match=r"Name it as sensors\.reference"):
        dnode.Tracker(keys | {"sensors.path": None})
    keys["sensors.reference"] = "A"
    with dnode.Tracker(keys) as tracker:
        states = [tracker.step(readings) for readings in by_step(rows, "tdoa")]
    assert_same_states(states, dnode.run(keys))


class Coasting:
    def move(self, state, dt):
        return velocity_model(0.1, dt)[0] @ state

    def noise(self, dt):
        return velocity_model(0.1, dt)[1]


@pytest.mark.parametrize("motion", ["constant-velocity", Coasting()], ids=["built in", "own"])
@pytest.mark.parametrize("rule", ["kalman", "cf-dpf", "exact", "adaptive", "likelihood"])
def test_steps_of_unequal_length_give_the_kalman_filter(rule, motion):
    keys = room() | {"sensors.model": "position", "fusion.method": rule, "target.model": motion}
    keys |= {"filter.particles": 5000, "sensors.sigma": 1.0}
    mean = np.array([4, 3, 0.5, 0.2])
    covariance = np.diag([1, 1, 0.25, 0.25])
    slack = 1e-6 if rule == "kalman" else 0.15  # in standard deviations
    with dnode.Tracker(keys) as tracker:
        for number, dt in enumerate((0.1, 2.0, None, 0.03, 2.0)):
            readings = {"A": (4 + number / 2, 3), "C": (4.1 + number / 2, 3.4)}
            state = tracker.step(readings, dt)
            move, noise = velocity_model(0.1, dt or 0.5)
            (covariance,) = kalman_covariances(covariance, move, noise, [np.diag([2, 2, 0, 0])])
            mean = move @ mean
            mean += covariance[:, :2] @ (np.array([*readings.values()]) - mean[:2]).sum(axis=0)
            spread = np.sqrt(np.diag(covariance))
            assert np.abs((state.estimate - mean) / spread).max() < slack
            assert np.abs((state.covariance - covariance) / np.outer(spread, spread)).max() < slack
            np.testing.assert_allclose(np.linalg.inv(state.fim), covariance, rtol=1e-6, atol=1e-9)
            assert state.bound == pytest.approx(np.hypot(*spread[:2]))
    assert state.time == pytest.approx(4.63)
