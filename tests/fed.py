"""A study's readings as a live tracker takes them, and its numbers to hold the tracker to."""

import numpy as np
import pandas as pd

NUMBERS = {"estimate": "estimate", "covariance": "covariance", "fim": "global_fim"}
NUMBERS |= {"bound": "bound", "contradicted": "contradicted"}


def _inside(lower, upper):
    """A value in each cell: the value itself if it is raw."""
    lower = np.where(np.isinf(lower), upper - 1, lower)
    upper = np.asarray(upper)
    return np.where(
        lower == upper, lower, (lower + np.where(np.isinf(upper), lower + 1, upper)) / 2
    )


def stored_readings(results, run=1):
    """For each step, the readings of the sensors that were woken, by name."""
    own = results.sel(run=run)
    names = results.sensor.values.tolist()
    values = _inside(own.reading_lower.values, own.reading_upper.values)
    steps = [
        {
            names[row]: value[row][~np.isnan(value[row])].tolist() or None
            for row in np.flatnonzero(active)
        }
        for value, active in zip(values, own.active.values, strict=True)
    ]
    if "scan_run" in results:
        scans = _inside(results.scan_lower.values, results.scan_upper.values)
        where = (results[f"scan_{name}"].values for name in ("run", "step", "sensor"))
        for of_run, step, row, value in zip(*where, scans, strict=True):
            if of_run == run:
                scan = steps[step - 1][names[row]] or []
                steps[step - 1][names[row]] = [*scan, value[~np.isnan(value)].tolist()]
    return steps


def assert_same_states(states, results, run=1, node=0):
    """Bit for bit. The states are a tracker's, or the lines of dnode track."""
    own = results.sel(run=run, node=node)
    states = [state if isinstance(state, dict) else vars(state) for state in states]
    for name, stored in (NUMBERS | ({"forecast": "forecast"} if "forecast" in own else {})).items():
        np.testing.assert_array_equal([each[name] for each in states], own[stored].values, name)
    assert [state["step"] for state in states] == own.step.values.tolist()


def room(**columns):
    """Four sensors on two nodes, and a target that starts among them."""
    places = {"x": [0.0, 10, 10, 0], "y": [0.0, 0, 8, 8], "node": [0, 1, 1, 0]}
    return {
        "dt": 0.5,
        "network.links": [[0, 1]],
        "target": {"mean": [4, 3, 0.5, 0.2], "std": [1, 1, 0.5, 0.5], "noise": 0.1},
        "sensors.file": pd.DataFrame({"sensor": list("ABCD"), **places, **columns}),
        "sensors.model": "range",
        "sensors.sigma": 0.2,
        "filter.particles": 60,
    }


def sightings(steps=8):
    """The time, sensor, range and bearing of noisy readings in the `room`."""
    random = np.random.default_rng(3)
    sensors = room()["sensors.file"]
    rows = pd.DataFrame({"time": 0.5 * np.arange(steps)}).merge(sensors, how="cross")
    east = 4 + 0.5 * rows.time - rows.x
    north = 3 + 0.2 * rows.time - rows.y
    return rows[["time", "sensor"]].assign(
        range=np.hypot(east, north) + random.normal(0, 0.2, len(rows)),
        bearing=np.degrees(np.arctan2(east, north)) + random.normal(0, 0.2, len(rows)),
    )
