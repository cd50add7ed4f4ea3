"""Fit each real recording from its readings alone, and score that: see docs/recordings.md.

    python launch/benchmark/no_truth.py FOLDER [NAME ...]

FOLDER has a folder for each recording. The name `moved` tries misplaced anchors on `uwb`.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from recordings import recordings, track

import dnode

SEEDS = range(1, 6)
NAMES = ("uwb", "uwb-3d", "uwb-outdoor", "uwb-outdoor-flat", "rssi", "drone", "boats", "acoustic")


def uncalibrated(given):
    """On one node, and without the table's biases."""
    table = pd.read_csv(given["sensors.file"], dtype={"sensor": str})
    table = table.drop(columns=["bias", "node"], errors="ignore")
    return given | {"sensors.file": table, "network.links": []}


def score(name, given):
    began = time.perf_counter()
    found = dnode.fit(uncalibrated(given) | {"recording.truth": None})
    seconds = time.perf_counter() - began
    held_out = found["held_out"]
    keys = {"recording.truth": given["recording.truth"], "filter.smooth": True}
    runs = [track(found["scenario"], keys | {"seed": seed}) for seed in SEEDS]
    cells = [f"{name} | {seconds:.0f} s"]
    for figure in ("rmse", "rmse_horizontal")[: 1 + ("rmse_horizontal" in runs[0])]:
        for label, each in (("", runs), ("smoothed ", [run["smoothed"] for run in runs])):
            values = [one[figure] for one in each]
            cells.append(f"{label}{figure} {min(values):.3g} to {max(values):.3g}")
    low, high = held_out["range"]
    cells.append(f"estimated {held_out['error']:.3g} ({low:.3g} to {high:.3g})")
    print(*cells, found["slip"] and found["slip"]["advice"], sep=" | ", flush=True)


def moved(given):
    """Each anchor in turn, by 1 m in a direction of its own."""
    given = uncalibrated(given)
    random = np.random.default_rng(0)
    table = given["sensors.file"]
    for row, angle in enumerate(random.uniform(0, 2 * np.pi, len(table))):
        wrong = table.copy()
        wrong.loc[row, ["x", "y"]] += [np.cos(angle), np.sin(angle)]
        for truth in (given["recording.truth"], None):
            slip = dnode.fit(given | {"sensors.file": wrong, "recording.truth": truth})["slip"]
            place = (slip and slip["place"]) or np.nan
            off = np.linalg.norm(place - table.loc[row, ["x", "y"]].to_numpy(float))
            named = slip and (slip["name"], slip["sensors"])
            print(
                table.sensor[row], "truth" if truth else "none", named, f"{off:.2f} m", flush=True
            )


def main(folder, *names):
    warnings.simplefilter("ignore", dnode.StudyWarning)
    every = recordings(Path(folder))
    for name in names or (*NAMES, "moved"):
        moved(every["uwb"][0]) if name == "moved" else score(name, every[name][0])


if __name__ == "__main__":
    main(*sys.argv[1:])
