"""Fit on one half of each real recording, and track and forecast the other: see docs/recordings.md.

    python launch/benchmark/recordings.py FOLDER [NAME ...]

FOLDER has a folder for each recording.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import dnode
from dnode import fit
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.world import World

COMMON = {"filter.particles": 2000, "network.links": [], "runs": 3}


def recordings(folder):
    """For each: the keys that a fit is given, and the settings that were chosen by hand."""

    def files(name, readings, truth):
        own = folder / name
        return {
            "sensors.file": own / "sensors.csv",
            "recording.readings": own / readings,
            "recording.truth": own / truth,
        }

    def tuned(noise, std, sigma=None, outliers=0.0, span=None, **more):
        keys = {"target.noise": noise, "target.std": std, "sensors.sigma": sigma}
        return keys | {"sensors.outliers": outliers, "quantizer.range": span} | more

    ranges = {"sensors.model": "range"}
    in_3d = {"sensors.model": "range", "target.dimensions": 3}
    signal = "zigzagging_without_rotation_all_sensors.mbd"
    outdoor = files("uwb-outdoor", "A*.csv", "trajectory.csv") | {
        "dt": 0.1,
        "files.readings_columns": {"value": "field.distanceFromTag"},
    }
    raised = pd.read_csv(outdoor["recording.truth"])
    raised["z"] += 1.0  # the tag rode a metre above the truth's point
    outdoor_tuned = tuned([0.5, 0.5, 0.001], [1, 1, 0.5, 0.5, 0.5, 0.1], 0.15, 0.02, [0, 60])
    drone = files("drone", "readings.csv", "truth.csv") | {"dt": 0.5}
    drone_tuned = tuned(4.0, [2, 2, 1, 1], 0.2)
    return {
        "uwb": (
            files("uwb", "readings.csv", "truth.csv") | ranges | {"dt": 0.1},
            tuned(0.2, [0.5, 0.5, 0.3, 0.3], 0.07, 0.01, [0, 12]),
        ),
        "uwb-3d": (
            files("uwb-3d", "ranges.csv", "truth.csv") | in_3d | {"dt": 0.0625},
            tuned(0.2, [1, 1, 0.5, 0.3, 0.3, 0.3], 0.1, 0.02, [0, 25]),
        ),
        "uwb-outdoor": (outdoor | in_3d | {"recording.truth": raised}, outdoor_tuned),
        "uwb-outdoor-flat": (outdoor | ranges, tuned(0.5, [1, 1, 0.5, 0.5], 0.15, 0.02, [0, 60])),
        "uwb-outdoor-low": (outdoor | in_3d, outdoor_tuned),
        "rssi": (
            files("rssi", signal, signal)
            | {
                "dt": 0.5,
                "sensors.model": "power",
                "files.readings_columns": {"time": 1, "sensor": 2, "value": 4},
                "files.truth_columns": {"time": 1, "x": 5, "y": 6},
                "files.duplicates": "mean",
            },
            tuned(0.05, [6, 6, 0.3, 0.3], 6.0)
            | {"sensors.power_at_1m": -62.6, "sensors.path_loss": 1.26},
        ),
        "drone": (drone, drone_tuned),
        "drone-3-nodes": (drone | {"network.links": [[0, 1], [1, 2]]}, drone_tuned),
        "boats": (
            files("boats", "readings.csv", "truth.csv")
            | {"dt": 0.2, "recording.where": {"target": 2}, "recording.start": 1620204816.922}
            | {"kinds.lidar.model": "position", "kinds.radar.model": "position"}
            | {"kinds.camera.model": "bearing"},
            tuned(0.2, [10, 10, 3, 3])
            | {"kinds.lidar.sigma": 2.0, "kinds.radar.sigma": 3.0, "kinds.camera.sigma": 10.0},
        ),
        "acoustic": (
            files("acoustic", "toa.csv", "gps.csv")
            | {"dt": 5.0, "sensors.model": "toa", "sensors.speed": 1570.7},
            tuned(0.01, [20, 20, 0.5, 0.5], 1.5, 0.05, [-300, 300]),
        ),
    }


def halves(scenario):
    """The keys that select each half, and the true position at its start."""
    recording = World(Deployment(scenario)).recording
    middle = int(recording.step[recording.step >= len(recording.time) // 2][0])
    for first, last in ((0, middle), (middle, len(recording.time))):
        truth = recording.truth[first:last]
        start = truth[~np.isnan(truth[:, 0])][0]
        keys = {"recording.start": float(recording.time[first]), "steps": last - first}
        yield keys, {"target.mean": [*start, *0 * start]}


def track(scenario, keys):
    results = dnode.run(dnode.load_scenario(scenario, keys), transport="local")
    return json.loads(results.attrs["summary"])


def compare(given, tuned):
    """A row for each way round. Unless links are given, one node holds all the sensors."""
    table = pd.read_csv(given["sensors.file"], dtype=str)
    if "network.links" not in given:
        table = table.drop(columns="node", errors="ignore")
    plain = dnode.load_scenario(COMMON | given | {"sensors.file": table})
    uncalibrated = {"sensors.file": table.drop(columns="bias", errors="ignore")}
    both = list(halves(plain))
    for (known, _), (other, start) in (both, both[::-1]):
        found = fit(dnode.load_scenario(plain, known | uncalibrated))
        fitted = track(found["scenario"], other | start)
        by_hand = track(plain, tuned | other | start)
        score = found["held_out"]
        yield {
            "by hand": by_hand["rmse"],
            "fitted": fitted["rmse"],
            "ratio": fitted["rmse"] / by_hand["rmse"],
            "ratio at readings": fitted["with_readings"]["rmse"] / by_hand["with_readings"]["rmse"],
            "real/bound": fitted["rmse"] / fitted["bound"],
            "real/forecast": fitted["rmse"] / fitted.get("forecast", fitted["bound"]),
            "real/held out": fitted["rmse"] / score["error"] if score else math.nan,
            "in its range": score["range"][0] < fitted["rmse"] < score["range"][1]
            if score
            else math.nan,
        }


def main(folder, *names):
    for name, (given, tuned) in recordings(Path(folder)).items():
        if name in names or not names:
            one, other = compare(given, tuned)
            cells = []
            for key in one:
                cell = f"{key} {one[key]:.3g}, {other[key]:.3g}"
                if key.startswith("real"):
                    cell += f" (mean {math.sqrt(one[key] * other[key]):.3g})"
                cells.append(cell)
            print(name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
