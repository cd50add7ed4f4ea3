"""Simulated studies turned into recordings, whose true settings are therefore known."""

from functools import cache

import numpy as np
import pandas as pd
from support import study

import dnode

PLACES = [(-60, -50, 0), (70, -40, 25), (55, 65, 3), (-45, 60, 40), (5, -75, 12)]


def sensor_frame(count=5, **columns):
    places = dict(zip("xyz", np.transpose(PLACES[:count]), strict=True))
    return pd.DataFrame({"sensor": [f"s{n}" for n in range(count)], **places, **columns})


def loop(steps, dt, axes=2):
    """A path among the sensors that never repeats itself."""
    time = np.arange(steps + 1) * dt
    places = {
        "x": 30 * np.sin(time / 9) + 5 * np.sin(time / 4.1),
        "y": 28 * np.cos(time / 13.7),
        "z": 15 + 6 * np.sin(time / 7),
    }
    return pd.DataFrame({"time": time, **dict(list(places.items())[:axes])})


def record(keys):
    """The readings and the truth of one simulated run."""
    quick = {"network.links": [], "fusion.method": "kalman", "filter.particles": 60}
    scenario = dnode.load_scenario(quick | keys)
    results, _ = study(source=scenario)
    values = results.reading_lower.values[0]
    time = results.time.values
    step, row = np.nonzero(~np.isnan(values[..., 0]))
    names = [f"value{n + 1}" for n in range(values.shape[2])] if values.shape[2] > 1 else ["value"]
    readings = pd.DataFrame(values[step, row], columns=names)
    readings.insert(0, "sensor", [f"s{n}" for n in row])
    readings.insert(0, "time", time[step])
    axes = "xyz"[: scenario.target.dimensions]
    truth = pd.DataFrame(results.truth.values[0, :, : len(axes)], columns=list(axes))
    return readings, truth.assign(time=time)


@cache
def _clean(model):
    keys = {"dt": 0.5, "sensors.model": model, "sensors.sigma": 0.5, "network.links": []}
    keys |= {"target.mean": [0, 28, 4.5, 0], "target.std": [2, 2, 1, 1], "target.noise": 0.3}
    keys |= {"sensors.reference": "s0"} if model == "tdoa" else {}
    sensors = sensor_frame().drop(columns="z")
    readings, truth = record(keys | {"sensors.file": sensors, "target.path": loop(80, 0.5)})
    tables = {"sensors.file": sensors, "recording.readings": readings, "recording.truth": truth}
    return keys | tables | {"filter.particles": 200}


def clean(model):
    """The keys of a short recording with nothing wrong in it."""
    return {k: v.copy() if isinstance(v, pd.DataFrame) else v for k, v in _clean(model).items()}


def _changed(model, table, **columns):
    keys = clean(model)
    return keys | {table: keys[table].assign(**columns)}


def _read_as(model, function):
    return _changed(model, "recording.readings", value=lambda rows: function(rows.value))


def _scaled(table, size):
    return _changed("range", table, x=lambda rows: size * rows.x, y=lambda rows: size * rows.y)


# The keys of a recording with a mistake, and the settings that mend it.
MISTAKES = {
    "convention": lambda: (
        _read_as("bearing", lambda bearing: 90 - bearing),
        {"files.angle_convention": "counterclockwise-from-east"},
    ),
    "towards the sensor": lambda: (
        _read_as("bearing", lambda bearing: (bearing + 180) % 360),
        {"files.angle_convention": "clockwise-from-south"},
    ),
    "radians": lambda: (_read_as("bearing", np.radians), {"files.angle_unit": "rad"}),
    "atan2": lambda: (
        _read_as("bearing", lambda bearing: np.radians(90 - bearing)),
        {"files.angle_unit": "rad", "files.angle_convention": "counterclockwise-from-east"},
    ),
    "readings in mm": lambda: (
        _read_as("range", lambda metres: 1000 * metres),
        {"files.length_unit": {"readings": "mm"}},
    ),
    "sensors in feet": lambda: (
        _scaled("sensors.file", 1 / 0.3048),
        {"files.length_unit": {"sensors": "ft"}},
    ),
    "ranges as bearings": lambda: (
        clean("range") | {"sensors.model": "bearing"},
        {"sensors.model": "range"},
    ),
    "bearings as ranges": lambda: (
        clean("bearing") | {"sensors.model": "range"},
        {"sensors.model": "bearing"},
    ),
    "differences as ranges": lambda: (
        clean("tdoa") | {"sensors.model": "range", "sensors.reference": None},
        {"sensors.model": "tdoa", "sensors.reference": "s0"},
    ),
}
MISTAKES_OF_THE_TRUTH = {
    "truth in cm": lambda: (_scaled("recording.truth", 100), {"files.length_unit": {"truth": "cm"}})
}
