"""A sigma-point filter on eight raw ranges, by dnode or by filterpy. Prints JSON.

Usage: python ranges.py dnode|filterpy

dnode runs a whole study of the rule `kalman` on one node, with its bound, checks and records, and
counts the CPU time of tracking. filterpy's unscented filter gives the mean and the covariance.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

STEPS = 500
DT = 0.1
NOISE = 0.2
SIGMA = 0.1
TURNS = 5
ANGLES = np.arange(8) * np.pi / 4
SENSORS = 150 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
MEAN = np.array([0.0, 2.0, 0.5, 0.0])
STD = np.array([0.5, 0.5, 0.3, 0.3])
F = np.eye(4) + DT * np.eye(4, k=2)
Q = np.kron(NOISE * np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]]), np.eye(2))


def ranges(state):
    return np.hypot(*(state[:2] - SENSORS).T)


def simulate():
    random = np.random.default_rng(1)
    states = [MEAN]
    for _ in range(STEPS):
        states.append(random.multivariate_normal(F @ states[-1], Q))
    clean = np.array([ranges(state) for state in states[1:]])
    return np.array(states[1:])[:, :2], clean + SIGMA * random.standard_normal(clean.shape)


def with_dnode(readings):
    import pandas as pd

    import dnode

    names = [f"a{number}" for number in range(len(SENSORS))]
    keys = {
        "dt": DT,
        "runs": 1,
        "fusion.method": "kalman",
        "network.links": [],
        "quantizer.bits": 0,
        "target.model": "constant-velocity",
        "target.noise": NOISE,
        "target.mean": MEAN.tolist(),
        "target.std": STD.tolist(),
        "sensors.model": "range",
        "sensors.sigma": SIGMA,
        "sensors.active": "all",
        "sensors.file": pd.DataFrame(SENSORS, columns=["x", "y"]).assign(sensor=names, node=0),
        "recording.readings": pd.DataFrame(readings, columns=names).assign(
            time=DT * np.arange(1, STEPS + 1)
        ),
    }
    with tempfile.TemporaryDirectory() as out:
        results = dnode.run(keys, out=out, transport="local")
        summary = json.loads(Path(out, "summary.json").read_text())
        return results["estimate"].values[0, :, 0, :2], summary["job"]["cpu_seconds"]


def with_filterpy(readings):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    points = MerweScaledSigmaPoints(4, alpha=1.0, beta=0.0, kappa=0.0)  # the cubature points
    tracker = UnscentedKalmanFilter(4, len(SENSORS), DT, ranges, lambda x, _: F @ x, points)
    tracker.x = MEAN.copy()
    tracker.P = np.diag(STD**2)
    tracker.Q = Q
    tracker.R = SIGMA**2 * np.eye(len(SENSORS))
    began = time.process_time()
    estimates = []
    for values in readings:
        tracker.predict()
        tracker.update(values)
        estimates.append(tracker.x[:2])
    return np.array(estimates), time.process_time() - began


def main(name):
    track = {"dnode": with_dnode, "filterpy": with_filterpy}[name]
    truth, readings = simulate()
    estimates, seconds = zip(*(track(readings) for _ in range(1 + TURNS)), strict=True)
    rmse = np.sqrt(((estimates[0] - truth) ** 2).sum(axis=1).mean())
    print(json.dumps({"us": 1e6 * np.median(seconds[1:]) / STEPS, "rmse": rmse}))


if __name__ == "__main__":
    main(sys.argv[1])
