"""How long a live step takes, and whether memory stays level.

Usage: python live.py [--memory] [--steps N]

Times are of `Tracker.step` on rank 0, which is fed as fast as it answers. Beside them is the mean
time of the same steps in a study.
With --memory it prints rank 0's resident size along 100,000 steps instead.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import psutil

import dnode
from dnode.runtime.launcher import launchers

SIGMA = 0.5
WARM_UP = 20
# The grid of nodes, the ranks, the fusion rule and the particles.
TIMED = [
    (grid, ranks, rule, 1000)
    for rule in ("cf-dpf", "kalman")
    for grid, ranks in (((1, 1), 1), ((3, 3), 1), ((3, 3), 9))
]
WATCHED = [((1, 1), 1, "cf-dpf", 100), ((2, 1), 2, "cf-dpf", 100)]


def scenario(grid, rule, particles):
    """Three range sensors to a node, on a circle."""
    turn = np.linspace(0, 2 * np.pi, 3 * np.prod(grid), endpoint=False)
    sensors = pd.DataFrame({"x": 100 * np.cos(turn), "y": 100 * np.sin(turn)})
    return {
        "network.grid": grid,
        "sensors.file": sensors.assign(
            sensor="s" + sensors.index.map(str), node=sensors.index // 3
        ),
        "sensors.model": "range",
        "sensors.sigma": SIGMA,
        "quantizer": {"bits": 8, "range": [0, 200]},
        "target": {"mean": [40, 0, 0, 2], "std": [2, 2, 1, 1], "noise": 0.1},
        "fusion.method": rule,
        "filter.particles": particles,
    }


def readings(sensors, steps):
    """For each step, of a target that circles."""
    random = np.random.default_rng(1)
    places = sensors[["x", "y"]].to_numpy()
    for step in range(1, steps + 1):
        target = 40 * np.array([np.cos(step / 20), np.sin(step / 20)])
        ranges = random.normal(np.linalg.norm(places - target, axis=1), SIGMA)
        yield dict(zip(sensors.sensor, ranges.tolist(), strict=True))


def own_readings(keys, tracker, steps):
    names = tracker.sensors
    return ({name: each[name] for name in names} for each in readings(keys["sensors.file"], steps))


def time_steps(keys, steps):
    times = []
    with dnode.Tracker(keys) as tracker:
        for each in list(own_readings(keys, tracker, steps + WARM_UP)):
            began = time.perf_counter()
            tracker.step(each)
            times.append(time.perf_counter() - began)
    times = 1e3 * np.array(times[WARM_UP:])
    rows = pd.DataFrame(readings(keys["sensors.file"], steps)).rename_axis("time").reset_index()
    if (results := dnode.run(keys | {"recording.readings": rows, "runs": 1})) is not None:
        job = json.loads(results.attrs["summary"])["job"]
        figures = *np.percentile(times, [50, 99]), 1e3 * job["tracking_seconds"] / steps
        print("".join(f"{figure:10.2f}" for figure in figures))


def watch_memory(keys, steps):
    sizes = []
    marks = np.linspace(0, steps, 11).round().astype(int)[1:].tolist()
    with dnode.Tracker(keys) as tracker:
        for step, each in enumerate(own_readings(keys, tracker, steps), 1):
            tracker.step(each, dt=1 + 1e-6 * np.sin(step))  # no two are of the same length
            if step in marks:
                sizes.append(psutil.Process().memory_info().rss / 1e6)
    if tracker.node == 0:
        print("".join(f"{size:8.1f}" for size in sizes))


def measure(case, *arguments):
    grid, ranks, rule, particles = case
    print(f"{np.prod(grid):5}{ranks:6}  {rule:7}", end="", flush=True)
    words = [__file__, *map(str, arguments), "--case", json.dumps([grid, rule, particles])]
    line = launchers.mpirun(ranks, words) if ranks > 1 else [sys.executable, *words]
    subprocess.run(line, check=True, stdin=subprocess.DEVNULL)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--case", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    steps = args.steps or (100_000 if args.memory else 1000)
    if args.case:
        warnings.simplefilter("ignore", dnode.StudyWarning)
        (watch_memory if args.memory else time_steps)(scenario(*args.case), steps)
    elif args.memory:
        print(f"nodes ranks  rule    resident MB after each tenth of {steps:,} steps")
        for case in WATCHED:
            measure(case, "--memory", "--steps", steps)
    else:
        print("nodes ranks  rule       median      99th     study   (ms a step)")
        for case in TIMED:
            measure(case, "--steps", steps)


if __name__ == "__main__":
    main()
