"""Make up the tutorial's recording, in the current folder. Nothing in it was measured.

A trolley drives round a room of 12 by 8 m for two minutes. Five range anchors stand near the
door, where the sockets are.
"""

from pathlib import Path

import numpy as np

ANCHORS = {"A": (0, 2), "B": (0, 4), "C": (0, 6), "D": (1.5, 2.5), "E": (2, 5)}
BIASES = np.array([0.25, -0.10, 0.15, 0.35, 0.05])  # metres
SIGMA = 0.10
CORRELATED = 0.5
CORRELATION_TIME = 2.0
OUTLIERS = 0.02
DT = 0.2
STEPS = 600

random = np.random.default_rng(1)
time = DT * np.arange(STEPS)
path = np.column_stack([6.5 + 4.5 * np.sin(0.16 * time), 4 + 3 * np.sin(0.25 * time)])
distance = np.linalg.norm(path[:, None] - np.array(list(ANCHORS.values())), axis=2)

memory = np.exp(-DT / CORRELATION_TIME)
drift = random.normal(size=distance.shape)
for step in range(1, STEPS):
    drift[step] = memory * drift[step - 1] + np.sqrt(1 - memory**2) * drift[step]
noise = np.sqrt(CORRELATED) * drift + np.sqrt(1 - CORRELATED) * random.normal(size=drift.shape)
# An echo takes a longer way than the direct signal.
echo = (random.random(drift.shape) < OUTLIERS) * random.uniform(1, 4, drift.shape)
ranges = distance + BIASES + SIGMA * noise + echo

tables = {
    "sensors.csv": ["sensor,x,y", *(f"{name},{x},{y}" for name, (x, y) in ANCHORS.items())],
    "readings.csv": ["time,sensor,range"],
    "truth.csv": ["time,x,y"],
}
for t, (x, y), row in zip(time, path, ranges, strict=True):
    tables["truth.csv"].append(f"{t:.1f},{x:.3f},{y:.3f}")
    tables["readings.csv"] += [f"{t:.1f},{a},{r:.2f}" for a, r in zip(ANCHORS, row, strict=True)]
for name, lines in tables.items():
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
