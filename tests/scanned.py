"""Scenarios with clutter or walls, and a simulation's scans as a recording."""

import tomllib

import pandas as pd
from support import ROOT

EXAMPLES = ROOT / "launch" / "examples"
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
    names = own.sensor.values
    time = own.time.values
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
    """The example, with its tables in memory."""
    keys = tomllib.loads((EXAMPLES / "hall.toml").read_text())
    keys["sensors"]["file"] = pd.read_csv(EXAMPLES / keys["sensors"]["file"])
    keys["area"] |= {"walls": pd.read_csv(EXAMPLES / keys["area"]["walls"]), "spacing": spacing}
    return keys | more
