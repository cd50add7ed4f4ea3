"""Scenarios with clutter or walls, and a simulation's scans as a recording."""

import numpy as np
import pandas as pd

OUTLINE = [(0, 0), (40, 0), (40, 12), (16, 12), (16, 30), (0, 30)]
SQUARE = pd.DataFrame({"sensor": [*"abcd"], "x": [0, 300, 0, 300], "y": [0, 0, 300, 300]})


def radar(clutter, detection=0.8, **more):
    """One position sensor with a sigma of 2 m, and false readings over 300 by 300 m."""
    return {
        "network.links": [],
        "target": {"noise": 0.1, "mean": [0, 0, 1, 1], "std": [3, 3, 0.5, 0.5]},
        "sensors": {"model": "position", "sigma": 2.0, "clutter": clutter, "detection": detection},
        "sensors.file": SQUARE[:1],
        "quantizer.range": [-100, 200],
    } | more


def as_recording(results, run=1):
    """The keys of the readings and the truth. A scan that saw nothing has an empty row."""
    own = results.isel(reading=results.scan_run.values == run)
    names, time = own.sensor.values, own.time.values
    rows = pd.DataFrame({"time": time[own.scan_step - 1], "sensor": names[own.scan_sensor]})
    columns = [f"value{n + 1}" for n in range(own.sizes["output"])]
    rows[columns] = (own.scan_lower + own.scan_upper).values / 2
    scans = pd.MultiIndex.from_product([time, names], names=["time", "sensor"])
    x, y = own.truth.sel(run=run).values[:, :2].T
    return {
        "recording.readings": scans.to_frame(index=False).merge(rows, how="left"),
        "recording.truth": pd.DataFrame({"time": time, "x": x, "y": y}),
    }


def hall(spacing, **more):
    """An L-shaped hall with 6 outer walls and 34 short screens, and 8 range sensors round it."""
    random, corners = np.random.default_rng(0), np.array(OUTLINE, float)
    low, high = np.array([[[2, 2], [37, 9]], [[2, 2], [37, 9]], [[2, 13], [13, 27]]]).swapaxes(0, 1)
    starts = random.uniform(np.resize(low, (34, 2)), np.resize(high, (34, 2)))
    lengths = np.eye(2)[random.integers(2, size=34)] * random.uniform(0.5, 1.5, (34, 1))
    ends = [np.c_[corners, np.roll(corners, -1, axis=0)], np.c_[starts, starts + lengths]]
    sensors = {"x": [0, 20, 40, 40, 16, 16, 0, 0], "y": [0, 0, 0, 12, 12, 30, 30, 15]}
    sensors |= {"sensor": [*"ABCDEFGH"], "heading": [45, 0, 315, 225, 225, 225, 135, 90]}
    walls = pd.DataFrame(np.vstack(ends).round(3), columns=["x1", "y1", "x2", "y2"])
    return {
        "dt": 0.1,
        "network.links": [],
        "target": {"noise": 0.5, "mean": [8, 6, 0, 0], "std": [1, 1, 1, 1]},
        "sensors": {"model": "range", "sigma": 0.1, "file": pd.DataFrame(sensors)},
        "area": {"outline": OUTLINE, "walls": walls, "spacing": spacing},
    } | more
