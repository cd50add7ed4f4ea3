"""The two-bearing benchmark of the EKF/UKF toolbox (Hartikainen, Solin and Särkkä), for every rule.

Usage: python two_bearings.py [RUNS]. It also shows how to run a filter of one's own, here an
extended Kalman filter, on the readings that dnode saved.
"""

import sys

import numpy as np
import pandas as pd
from scipy.linalg import expm

import dnode

STEPS = 500
DT = 0.01
NOISE = 0.1
SIGMA = 0.05
VARIANCES = [0.1, 0.1, 10.0, 10.0]
TURNS = (range(50, 101), range(200, 251), range(350, 401))  # a quarter turn clockwise over each


def true_path():
    states = [np.array([0.0, 0.0, 1.0, 0.0])]
    for step in range(1, STEPS + 1):
        rate = sum(np.pi / 2 / (len(turn) * DT) for turn in TURNS if step in turn)
        slope = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, rate], [0, 0, -rate, 0]])
        states.append(expm(slope * DT) @ states[-1])
    x, y = np.array(states).T[:2]
    return pd.DataFrame({"time": DT * np.arange(STEPS + 1), "x": x, "y": y})


def scenario(runs):
    sensors = pd.DataFrame({"sensor": ["a", "b"], "node": [0, 1], "x": [-1, 1], "y": [-2, 1]})
    return {
        "runs": runs,
        "dt": DT,
        "network": {"links": [[0, 1]]},
        "target": {"path": true_path(), "noise": NOISE, "std": np.sqrt(VARIANCES)},
        "sensors": {"file": sensors, "sigma": np.degrees(SIGMA), "near_field": 1e-9},
    }


def extended_kalman(results):
    """Its positions (runs, steps, 2), from the readings in the results."""
    move = np.kron([[1, DT], [0, 1]], np.eye(2))
    noise = NOISE * np.kron([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]], np.eye(2))
    readings = np.radians(results.reading_lower.values[..., 0])
    places = results.sensor_position.values
    mean = np.zeros((len(readings), 4))
    covariance = np.diag(VARIANCES)
    track = []
    for bearings in readings.swapaxes(0, 1):
        mean = mean @ move.T
        covariance = move @ covariance @ move.T + noise
        east, north = np.moveaxis(mean[:, None, :2] - places, 2, 0)
        slopes = (
            np.stack([north, -east, 0 * east, 0 * east], axis=2) / (east**2 + north**2)[..., None]
        )
        innovation = (bearings - np.arctan2(east, north) + np.pi) % (2 * np.pi) - np.pi
        spread = slopes @ covariance @ slopes.mT + SIGMA**2 * np.eye(2)
        gain = covariance @ slopes.mT @ np.linalg.inv(spread)
        mean = mean + (gain @ innovation[..., None])[..., 0]
        covariance = covariance - gain @ spread @ gain.mT
        track.append(mean[:, :2])
    return np.stack(track, axis=1)


def mean_rmse(positions, results):
    """As published: the mean over runs of each run's RMSE."""
    squared = ((positions[..., :2] - results.truth.values[..., :2]) ** 2).sum(axis=2)
    return float(np.sqrt(squared.mean(axis=1)).mean())


def compare(runs, rules=("cf-dpf", "adaptive", "exact", "likelihood", "kalman")):
    found = {}
    for rule in rules:
        first = not found
        results = dnode.run(
            dnode.load_scenario(scenario(runs), {"fusion.method": rule}), reference=first
        )
        if first:
            found["EKF"] = mean_rmse(extended_kalman(results), results)
            found["centralized"] = mean_rmse(results.central_estimate.values, results)
        found[rule] = mean_rmse(results.estimate.values[:, :, 0], results)
    return found


if __name__ == "__main__":
    for name, rmse in compare(int(sys.argv[1]) if sys.argv[1:] else 200).items():
        print(f"{name:12} {rmse:.4f}")
