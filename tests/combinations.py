"""Seeded scenarios that combine dnode's features in pairs. Give each new feature a factor here.

Every scenario is a field of side L, with sensors round it and a target that crosses its middle.
Combinations that the manual refuses are not drawn. `c` is a choice: one level of each factor.
"""

import itertools

import numpy as np
import pandas as pd
import pymap3d

MODELS = [
    "bearing",
    "range",
    "position",
    "power",
    "azimuth-elevation",
    "range-bearing",
    "tdoa",
    "toa",
]
FACTORS = {  # a level that is listed twice is drawn more often
    "space": ["2d", "2d", "height", "3d"],
    "model": MODELS,
    "second": [None] * 8 + MODELS,
    "nodes": [2, 3, 4],
    "sensors": [6, 8, 12],
    "moving": [False, False, True],
    "max_range": [False, False, True],
    "per_m": [False, False, True],
    "outliers": [0.0, 0.0, 0.05, 0.2],
    "correlated": [False, False, False, True],
    "cells": ["raw", "raw", "fixed", "following", "own"],
    "rule": ["cf-dpf"] * 5 + ["adaptive", "exact", "likelihood", "kalman", "none"],
    "feedback": [True, True, True, False],
    "bound": ["conditional", "conditional", "auxiliary"],
    "expectation": ["local", "fused"],
    "wake": ["all"] * 4
    + ["random", "nearest", "bound", "budget-random", "budget-nearest", "budget-bound"],
    "consensus": ["auto"] * 3
    + ["metropolis", "chebyshev", "finite-time", "tree", "robust", "bits", "loss", "silent"],
    "motion": ["cv", "turn"],
    "dt": [0.05, 1.0, 10.0],
    "path": [False, False, False, True],
    "frame": ["plain", "plain", "utm", "tiny", "huge"],
    "prior": [0.02, 0.02, 0.1],  # the position's spread, over L
    "start": ["told"] * 5 + ["auto"],
}
# Drawn apart from those, so that each keeps the choices that the manual's figures rest on.
SCANNING = FACTORS | {
    "detection": [1.0, 0.9, 0.6],
    "false": [0, 1, 1, 4],  # readings in a scan
    "hidden": [None, None, "wall", "view"],
}
# So are these: sensors of the range rate, and sensor tables in degrees, which put all on the Earth.
ROUND = SCANNING | {
    "model": [*MODELS, "range-rate", "range-rate"],
    "second": [None] * 6 + [*MODELS, "range-rate", "range-rate"],
    "earth": [True, True, False],
    "frame": ["plain", "huge", "huge"],
    "false": [0, 0, 1],
}
# Few sensors for each node, and little idea where the target starts.
COLD = FACTORS | {
    "rule": ["cf-dpf"],
    "feedback": [True],
    "bound": ["conditional"],
    "expectation": ["local"],
    "consensus": ["auto"],
    "correlated": [False],
    "path": [False],
    "wake": ["all", "all", "nearest"],
    "nodes": [4],
    "sensors": [4, 5, 8],
    "prior": [0.15, 0.3],
    "max_range": [False],
}
STEPS = 30
PARTICLES = 500
UTM = np.array([500_000.0, 5_400_000.0, 0.0])
FAR_NORTH = [70.0, 20.0]  # where the meridians converge fast


def valid(c):
    models = {c["model"], c["second"]}
    return not (
        c["model"] == c["second"]
        or (c.get("false") and ("toa" in models or c["outliers"] or c["cells"] == "following"))
        or (c.get("false") and c["bound"] == "auxiliary" and (c["max_range"] or c["hidden"]))
        or ("azimuth-elevation" in models and c["space"] == "2d")
        or ("range-rate" in models and c["moving"])
        or ("power" in models and c["frame"] == "tiny")  # flat within 1 m
        or (c["space"] == "3d" and models <= {"bearing", None})  # no height to be had
        or (models == {"toa", None} and c["cells"] != "raw")
        or (
            c["rule"] in ("adaptive", "exact", "likelihood")
            and c["consensus"] not in ("auto", "tree")
        )
        or (
            c["rule"] == "none"
            and (c["consensus"] != "auto" or "budget" in c["wake"] or "toa" in models)
        )
    )


def choose(factors, count, seed):
    """Greedily, each choice covers as many new pairs of levels as it can."""
    random = np.random.default_rng(seed)
    seen = set()
    chosen = []

    def draw():
        while not valid(c := {k: v[random.integers(len(v))] for k, v in factors.items()}):
            pass
        return c

    def pairs(c):
        return set(itertools.combinations(c.items(), 2))

    for _ in range(count):
        best = max((draw() for _ in range(8)), key=lambda c: len(pairs(c) - seen))
        seen |= pairs(best)
        seed = int(random.integers(10**6))
        # Smoothing changes no other figure, so it needs no pairs of its own.
        chosen.append(best | {"seed": seed, "smooth": seed % 2 == 0})
    return chosen


def kind(model, c, side, origin):
    axes = 3 if c["space"] == "3d" else 2
    length = 0.01 * side
    angle = 1.5
    far = [0.0, 2 * side]
    circle = [-180.0, 180.0]
    upright = [-90.0, 90.0]
    speed = side / (STEPS * c["dt"])
    sigma, spans = {
        "bearing": ([angle], [circle]),
        "range": ([length], [far]),
        "position": ([2 * length] * axes, [[o - side, o + side] for o in origin[:axes].tolist()]),
        "power": ([1.5], [[-40 - 20 * np.log10(side * f) for f in (3, 0.01)]]),
        "azimuth-elevation": ([angle, angle], [circle, upright]),
        "range-bearing": ([length, 2 * angle], [far, circle]),
        "tdoa": ([length], [[-1.2 * side, 1.2 * side]]),
        "toa": ([length], [far]),
        "range-rate": ([0.02 * speed], [[-speed, speed]]),
    }[model]

    def each(values):
        values = np.array(values, float).tolist()
        return values if len(values) > 1 else values[0]

    keys = {"model": model, "sigma": each(sigma)}
    if "bearing" in model or "azimuth" in model:
        keys["near_field"] = 0.001 * side
    if c["per_m"]:
        keys["sigma_per_m"] = each(np.array(sigma) / side)
    if c["max_range"]:
        keys["max_range"] = 0.65 * side
    if c["correlated"]:
        keys |= {"correlated": 0.7, "correlation_time": 5 * c["dt"]}
    cells = "raw" if model == "toa" else c["cells"]
    if c["outliers"]:
        keys["outliers"] = c["outliers"]
    keys["detection"] = c.get("detection", 1.0)
    if c.get("false"):
        keys["clutter"] = c["false"] / float(np.ptp(spans, axis=1).prod())
    if c.get("hidden") == "view":
        keys["field_of_view"] = 40.0
    if c["outliers"] or c.get("false") or cells in ("fixed", "following"):
        keys["range"] = each(spans)
    if cells == "fixed":
        keys["bits"] = 7
    elif cells == "following":
        keys |= {"bits": 3, "centre": "prediction"}
    elif cells == "own":
        u = np.linspace(0, 1, 92)[1:-1]
        keys["thresholds"] = each(
            [a + (b - a) * (u + 0.05 * np.sin(2 * np.pi * u)) for a, b in spans]
        )
    return keys


def in_degrees(table):
    """The same sensors, on the Earth about FAR_NORTH. Their z stays, as an altitude."""
    latitude, longitude, _ = pymap3d.enu2geodetic(table.x, table.y, 0.0, *FAR_NORTH, 0.0)
    return table.drop(columns=["x", "y"]).assign(latitude=latitude, longitude=longitude)


def scenario(c, runs):
    random = np.random.default_rng(c["seed"])
    dt = c["dt"]
    count = c["sensors"]
    side = {"tiny": 0.1, "huge": 1e5}.get(c["frame"], 100.0)
    origin = UTM * (c["frame"] == "utm")
    span = STEPS * dt
    axes = 3 if c["space"] == "3d" else 2
    around = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.7, count)) / count
    radius = side * random.uniform(0.3, 0.55, count)
    places = np.c_[
        radius * np.cos(around), radius * np.sin(around), side * random.uniform(0, 0.3, count)
    ]
    columns = ["x", "y", "z"][: 2 if c["space"] == "2d" else 3]
    table = pd.DataFrame((places + origin)[:, : len(columns)], columns=columns)
    table.insert(0, "sensor", [f"s{i}" for i in range(count)])
    table["node"] = np.arange(count) * c["nodes"] // count
    models = [m for m in (c["model"], c["second"]) if m]
    table["kind"] = [models[i % len(models)] for i in range(count)]
    table["heading"] = np.degrees(np.arctan2(-places[:, 0], -places[:, 1]))  # towards the middle
    heading = random.uniform(0, 2 * np.pi)
    course = np.array([np.cos(heading), np.sin(heading), 0.0])
    start = origin - 0.15 * side * course + [0, 0, 0.4 * side]
    velocity = 0.3 * side / span * course
    target = {
        "noise": 3 * (0.07 * side) ** 2 / span**3,
        "mean": [*start[:axes].tolist(), *velocity[:axes].tolist()],
        "std": [c["prior"] * side] * axes + [0.05 * side / span] * axes,
    }
    if c["start"] == "auto":
        target = {"noise": target["noise"], "mean": "auto"}
    if c["space"] == "3d":
        target["dimensions"] = 3
    elif c["space"] == "height":
        target["height"] = 0.1 * side
    if c["motion"] == "turn":
        target |= {"model": "turn", "acceleration": 0.3 * side / span**2}
    times = dt * np.arange(STEPS + 1)
    if c["path"]:
        sway = 0.01 * side * np.outer(1 - np.cos(6 * times / span), [course[1], -course[0], 0.3])
        path = start + np.outer(times, velocity) + sway
        target["path"] = pd.DataFrame(np.c_[times, path[:, :axes]], columns=["time", *"xyz"[:axes]])
    sensors = {"file": in_degrees(table) if c.get("earth") else table}
    if c["moving"]:
        later = table.assign(time=span)
        later[["x", "y"]] += side * random.uniform(-0.1, 0.1, (count, 2))
        sensors["path"] = pd.concat([table.assign(time=0.0), later], ignore_index=True)[
            ["time", "sensor", *columns]
        ]
    if c["wake"] != "all":
        sensors["selection"] = c["wake"].split("-")[-1]
        if "budget" in c["wake"]:
            sensors["budget"] = 4
        else:
            sensors["active"] = max(1, count // c["nodes"] // 2)
    whole = {
        "seed": c["seed"],
        "runs": runs,
        "steps": STEPS,
        "dt": dt,
        "network": {"links": [[i, i + 1] for i in range(c["nodes"] - 1)]},
        "target": target,
        "sensors": sensors,
        "kinds": {m: kind(m, c, side, origin) for m in models},
        "filter": {"particles": PARTICLES, "feedback": c["feedback"], "smooth": c["smooth"]},
        "fusion": {"method": c["rule"]},
        "bound": {"method": c["bound"], "expectation": c["expectation"]},
    }
    if c.get("earth"):
        whole["files"] = {"origin": FAR_NORTH}
    if c.get("hidden") == "wall":
        ends = np.tile(origin[:2], 2) + side * np.array([[0.25, -0.1, 0.25, 0.2]])
        whole["area"] = {"walls": pd.DataFrame(ends, columns=["x1", "y1", "x2", "y2"])}
    special = {
        "bits": {"consensus": {"bits": 12}},
        "loss": {"faults": {"loss": 0.2}},
        "silent": {"faults": {"silent": [[c["nodes"] - 1, 10, 14]]}},
    }
    return whole | special.get(c["consensus"], {"consensus": {"method": c["consensus"]}})
