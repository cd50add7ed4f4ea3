"""Recordings without a truth, made here with NumPy alone, so that every value in them is known."""

import numpy as np
import pandas as pd
from recorded import PLACES, sensor_frame
from scipy.signal import lfilter

DT = 0.5
NOISE = 0.02
SPEED = 1e5
DRIFT_SECONDS = 3.0
# For each model: the sigma of each output, and the range of its outliers.
MODELS = {
    "bearing": ([0.8], [[-180, 180]]),
    "range": ([0.4], [[0, 250]]),
    "position": ([1.0, 2.0], [[-150, 150]] * 2),
    "power": ([1.0], [[-110, -20]]),
    "azimuth-elevation": ([0.5, 1.0], [[-180, 180], [-90, 90]]),
    "range-bearing": ([0.5, 2.0], [[0, 250], [-180, 180]]),
    "range-rate": ([0.05], [[-10, 10]]),
    "tdoa": ([0.4], [[-200, 200]]),
    "toa": ([0.4], [[0, 250]]),
}


def wander(random, steps, axes):
    """Under white acceleration. Each axis is drawn again until it roams the field."""
    by_axis = []
    while len(by_axis) < axes:
        place, velocity = white_acceleration(random, steps, NOISE, DT)
        if 40 < np.ptp(place) < 90:
            middle = (place.max() + place.min()) / 2
            by_axis.append([place - middle, velocity])
    place, velocity = np.transpose(by_axis, (1, 2, 0))
    return place + [0, 0, 100][:axes], velocity


def white_acceleration(random, steps, density, dt, start=None):
    """The place and the velocity on one axis, from 0 and a `start` velocity one step earlier."""
    root = np.linalg.cholesky(density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))
    push, kick = root @ random.normal(size=(2, steps))
    if start is None:
        start = random.normal()
    velocity = start + kick.cumsum()
    return (push + dt * (velocity - kick)).cumsum(), velocity


def exact(model, place, velocity, sensors=PLACES):
    """(steps, sensors, outputs)."""
    offset = place[:, None] - np.array(sensors)[:, : place.shape[1]]
    distance = np.linalg.norm(offset, axis=2)
    bearing = np.degrees(np.arctan2(offset[..., 0], offset[..., 1]))
    outputs = {
        "bearing": [bearing],
        "position": list(place.T[:2, :, None] + 0 * distance),
        "power": [-30 - 25 * np.log10(distance)],
        "azimuth-elevation": [bearing, np.degrees(np.arcsin(offset[..., -1] / distance))],
        "range-bearing": [distance, bearing],
        "range-rate": [(offset * velocity[:, None]).sum(axis=2) / distance],
        "tdoa": [distance - distance[:, :1]],
    }
    return np.stack(outputs.get(model, [distance]), axis=2)


def simulate(model, seed, steps=400, *, correlated=0.0, outliers=0.03, scale=1.0):
    """The keys for a fit, the values that it should find, and the truth."""
    random = np.random.default_rng(seed)
    sigma, spans = MODELS[model]
    axes = 3 if model == "azimuth-elevation" else 2
    time = DT * np.arange(steps)
    place, velocity = wander(random, steps, axes)
    truth = pd.DataFrame(place, columns=list("xyz"[:axes])).assign(time=time)

    clean = scale * exact(model, place, velocity)
    noise = _unit_noise(random, clean.shape, correlated)
    bias = 1.5 * random.normal(size=clean.shape[1:]) * sigma
    if model in ("position", "power", "toa"):  # what they share is another parameter, or unseen
        bias -= bias.mean(axis=0)
    values = clean + bias + sigma * noise
    stray = random.uniform(*np.transpose(spans), size=values.shape)
    values = np.where(random.random(values.shape) < outliers, stray, values)

    sensors = sensor_frame() if axes == 3 else sensor_frame().drop(columns="z")
    readings = _rows(time, sensors, values)
    keys = {"dt": DT, "sensors.model": model, "sensors.file": sensors, "network.links": []}
    keys |= {"target.dimensions": axes, "sensors.near_field": 0.001}
    if model == "toa":
        keys["sensors.speed"] = SPEED
        readings = pd.DataFrame(time[:, None] + values[..., 0] / SPEED, columns=sensors.sensor)
    elif model == "tdoa":
        keys["sensors.reference"] = "s0"
        bias = bias[1:]
        readings = readings[readings.sensor != "s0"]
    elif model == "range-rate":  # no step's readings fix a place
        keys |= {"target.mean": [*place[0].round(-1), 0, 0], "target.std": [10, 10, 2, 2]}

    known = {
        "target.noise": NOISE,
        "sensors.sigma": np.divide(sigma, scale),
        "sensors.outliers": outliers,
    }
    if correlated:
        known |= {"sensors.correlated": correlated, "sensors.correlation_time": DRIFT_SECONDS}
    if model == "power":
        known |= {"sensors.power_at_1m": -30.0, "sensors.path_loss": 2.5}
    known["bias"] = bias
    if scale != 1:
        known["scale"] = scale
    return keys | {"recording.readings": readings}, known, truth


def _unit_noise(random, shape, correlated):
    settling = 50  # steps, in which the drift grows to its full size
    memory = np.exp(-DT / DRIFT_SECONDS)
    white, kicks = random.normal(size=(2, shape[0] + settling, *shape[1:]))
    drift = lfilter([np.sqrt(1 - memory**2)], [1, -memory], kicks, axis=0)
    return (correlated**0.5 * drift + (1 - correlated) ** 0.5 * white)[settling:]


def _rows(time, sensors, values):
    """A table of readings, from `values` (steps, sensors, outputs)."""
    names = ["value1", "value2"] if values.shape[2] > 1 else ["value"]
    rows = pd.DataFrame(values.reshape(-1, len(names)), columns=names)
    return rows.assign(time=time.repeat(len(sensors)), sensor=np.tile(sensors.sensor, len(time)))


def along(path, sensors, model, sigma):
    """The keys of a recording of this path, whose ranges or bearings have only white noise."""
    axes = [axis for axis in "xyz" if axis in path]
    place = path[axes].to_numpy()
    clean = exact(model, place, 0 * place, sensors[axes].to_numpy())
    values = clean + sigma * np.random.default_rng(0).normal(size=clean.shape)
    return {
        "dt": DT,
        "network.links": [],
        "target.dimensions": len(axes),
        "sensors.model": model,
        "sensors.file": sensors,
        "recording.readings": _rows(path.time.to_numpy(), sensors, values),
        "recording.truth": path,
    }


def standardised(found, known):
    """By name, how many standard errors each estimate lies from its known value."""
    (kind,) = found["kinds"]
    errors = dict(found["standard_errors"])
    values = kind["keys"] | {"target.noise": found["target"]["noise"]}
    for name in {"bias", "scale"} & known.keys():
        sensors = kind["sensors"][: 1 if name == "scale" else None]
        values[name] = [sensor[name] for sensor in sensors]
        errors[name] = [sensor["standard_errors"][name] for sensor in sensors]
    return {
        name: np.ravel(np.subtract(values.get(name, 0), value) / np.add(errors.get(name, 0), 1e-12))
        for name, value in known.items()
    }
