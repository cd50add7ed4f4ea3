"""A user's program for release 0.3. It prints each state as a line of JSON.

It uses every documented call and field of a Tracker, with cells, scans and arrival times. It is
never edited: states.jsonl beside it is what it printed at commit 85c925b.
"""

import json
import math
import warnings

import numpy as np
import pandas as pd

import dnode

SPEED = 343.0
PLACES = {
    "beacon": (0.0, 0.0),
    "rover": (40.0, 0.0),
    "radar": (40.0, 30.0),
    "ear 1": (0.0, 30.0),
    "ear 2": (20.0, -5.0),
    "ear 3": (45.0, 15.0),
}
SENSORS = pd.DataFrame(
    {
        "sensor": list(PLACES),
        "x": [x for x, _ in PLACES.values()],
        "y": [y for _, y in PLACES.values()],
        "kind": ["anchor", "anchor", "radar", "ear", "ear", "ear"],
        "node": [0, 1, 1, 0, 1, 0],
        "bias": [0.2, 0.0, 0.0, 0.0, 0.0, 0.0],
    }
)
SCENARIO = {
    "dt": 0.5,
    "network.links": [[0, 1]],
    "target": {"mean": [15, 12, 1, 0.5], "std": [1, 1, 0.5, 0.5], "noise": 0.1},
    "sensors": {"file": SENSORS, "speed": SPEED},
    "kinds.anchor": {
        "model": "range",
        "sigma": 0.3,
        "bits": 8,
        "range": [0, 64],
        "correlated": 0.5,
        "correlation_time": 2.0,
    },
    "kinds.radar": {
        "model": "range-bearing",
        "sigma": [0.5, 1.5],
        "detection": 0.9,
        "clutter": 1e-4,
    },
    "kinds.ear": {"model": "toa", "sigma": 0.4},
    "filter.particles": 200,
}
FIELDS = (
    "step",
    "time",
    "estimate",
    "covariance",
    "fim",
    "bound",
    "used",
    "contradicted",
    "forecast",
    "latitude",
    "longitude",
)


def readings(time):
    """Of a target on a straight line, with errors that are the same everywhere."""
    target = (15.4 + time, 11.7 + 0.5 * time)
    ranges = {
        name: math.dist(target, place) + 0.25 * math.sin(7 * time + 2 * number)
        for number, (name, place) in enumerate(PLACES.items())
    }
    east, north = np.subtract(target, PLACES["radar"])
    bearing = math.degrees(math.atan2(east, north))
    found = {name: time + ranges[name] / SPEED for name in ("ear 1", "ear 2", "ear 3")}
    found["beacon"] = ranges["beacon"] + 0.2
    found["rover"] = ranges["rover"]
    found["radar"] = [[12.0 + time, 100.0], [ranges["radar"], bearing + 0.8]]
    return found


def show(state):
    print(json.dumps({name: np.asarray(getattr(state, name)).tolist() for name in FIELDS}))


warnings.simplefilter("ignore", dnode.StudyWarning)
with dnode.Tracker(SCENARIO, transport="local", run=2) as tracker:
    print(json.dumps({"sensors": tracker.sensors, "node": tracker.node}))
    show(tracker.step(readings(0.5)))
    show(tracker.step(readings(1.25) | {"radar": None}, dt=0.75))

    wanted = tracker.predict(0.25, available=["beacon", "radar", "ear 1", "ear 3"])
    print(json.dumps({"wanted": wanted}))
    show(tracker.update(readings(1.5)))

    try:
        tracker.step({"nobody": 1.0})
    except dnode.InputError:
        print(json.dumps({"refused": True}))

    PLACES["rover"] = (38.0, 2.0)
    show(tracker.step(readings(2.0), places={"rover": PLACES["rover"]}))
    show(tracker.step({}))

tracker = dnode.Tracker(SCENARIO | {"fusion.method": "kalman"})
show(tracker.step(readings(0.5) | {"rover": None}))
tracker.close()
