"""Nine nodes follow a boat in a simulator of our own, and the bound says which sensors to wake.

    mpirun -n 9 python closed_loop.py

Without mpirun all nine are in one process, and the numbers are the same.
"""

import numpy as np
import pandas as pd

import dnode

SIGMA = 2.0
STEPS = 40

# 36 range sensors, 100 m apart. Each node owns a square of four.
row, column = np.divmod(np.arange(36), 6)
sensors = pd.DataFrame({"x": 100.0 * column, "y": 100.0 * row, "node": row // 2 * 3 + column // 2})
sensors["sensor"] = [f"s{number}" for number in sensors.index]

scenario = {
    "network.grid": [3, 3],
    "target": {"mean": [400, 250, 0, 8], "std": [10, 10, 2, 2], "noise": 0.5},
    "sensors": {"file": sensors, "model": "range", "sigma": SIGMA, "max_range": 250},
    "sensors.selection": "bound",
    "sensors.budget": 3,  # awake in the whole network
    "fusion.method": "adaptive",
    "filter.particles": 500,
}


class Lake:
    """The simulator. Every rank has a copy, and asks it only about its own sensors."""

    def __init__(self):
        self.time = 0.0
        self.places = sensors.set_index("sensor")[["x", "y"]]
        self.noise = {name: np.random.default_rng(n) for n, name in enumerate(sensors.sensor)}

    def advance(self, dt):
        self.time += dt
        self.boat = 250 + 150 * np.array([np.cos(self.time / 20), np.sin(self.time / 20)])

    def measure(self, name):
        distance = np.linalg.norm(self.boat - self.places.loc[name].to_numpy())
        return self.noise[name].normal(distance, SIGMA) if distance < 250 else None


lake = Lake()
dt = 1.0
errors = []
bounds = []
with dnode.Tracker(scenario) as tracker:
    for _ in range(STEPS):
        lake.advance(dt)
        wanted = tracker.predict(dt)
        state = tracker.update({name: lake.measure(name) for name in wanted})
        errors.append(np.linalg.norm(state.estimate[:2] - lake.boat))
        bounds.append(state.bound)
        # Rest while the bound is low. Under "adaptive" all ranks have the very same bound.
        dt = 2.0 if state.bound < 2.0 else 1.0

if tracker.node == 0:
    rmse, bound = np.sqrt(np.mean(np.square([errors, bounds]), axis=1))
    print(f"{STEPS} steps in {state.time:g} s: RMSE {rmse:.3f} m, bound {bound:.3f} m")
