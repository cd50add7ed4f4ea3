"""The cases whose numbers at commit c8c9349 (0.2) lie in data/0.2/numbers.npz.

Each gives arrays by name, through the public API alone, so that any release can run it.
"""

import json
from functools import partial

import numpy as np
import pandas as pd
from recorded import clean
from support import MIXED_3D, ROOT, study

import dnode

EXAMPLES = ROOT / "launch" / "examples"
SMALL = {"runs": 2, "steps": 6, "filter.particles": 200, "network.grid": [2, 2]}
FEW = SMALL | {"sensors.per_node": 3, "sensors.active": 2}
CORRELATED = {"sensors.correlated": 0.6, "sensors.correlation_time": 4.0}
TOA = FEW | {"sensors.model": "toa", "sensors.sigma": 3.0, "quantizer.bits": 0}
TOA |= {"target.model": "constant-velocity", "target.acceleration": 0.0, "filter.feedback": True}
STUDIES = {
    **{rule: FEW | {"fusion.method": rule} for rule in ("cf-dpf", "exact", "likelihood")},
    **{rule: FEW | {"fusion.method": rule} for rule in ("kalman", "none")},
    "a user's rule": FEW | {"fusion.method": f"{EXAMPLES}/my_rule.py:Quadratic"},
    "a user's sensor": FEW
    | {"sensors.model": f"{EXAMPLES}/my_models.py:Doppler", "quantizer.bits": 0},
    "mixed in 3-D": SMALL | MIXED_3D,
    "toa": TOA,
    "toa, outliers, auxiliary": TOA
    | {"sensors.outliers": 0.1, "quantizer.range": [0, 1500], "bound.method": "auxiliary"},
    "tdoa, exact, auxiliary": TOA
    | {"sensors.model": "tdoa", "fusion.method": "exact", "bound.method": "auxiliary"},
    "following cells": FEW | {"quantizer.bits": 3, "quantizer.centre": "prediction"},
    "forecast": FEW | CORRELATED | {"sensors.outliers": 0.05, "quantizer.bits": 5},
    "budget": FEW | {"sensors.selection": "bound", "sensors.budget": 3, "filter.feedback": True},
    "faults": FEW | {"faults.loss": 0.2, "faults.silent": [[1, 2, 3]]},
    "quantized messages": FEW | {"consensus.bits": 12},
}
ROOM = EXAMPLES / "tutorial" / "room.toml"
COARSE = {"recording": None, "area.spacing": 1.0, "sensors.sigma": 0.1}
CANDIDATES = pd.DataFrame(
    [(f"c{x}{y}", x, y) for x in (0, 3, 8, 11) for y in (0, 7)], columns=["sensor", "x", "y"]
)
# These say how and where a result was made, or are text for people.
_PASSING = (
    "seconds",
    "job",
    "versions",
    "fingerprint",
    "warnings",
    "findings",
    "scenario",
    "advice",
)
# Where nodes agree, rounding picks the worst one.
TIES = ("summary.worst_node.node",)


def flattened(tree, prefix=""):
    """The leaves of a summary, by their dotted keys."""
    if isinstance(tree, list) and any(isinstance(item, dict | list) for item in tree):
        tree = dict(enumerate(tree))
    if not isinstance(tree, dict):
        return {prefix: np.array(np.nan if tree is None else tree)}
    kept = ((key, item) for key, item in tree.items() if key not in _PASSING)
    return {k: v for key, item in kept for k, v in flattened(item, f"{prefix}.{key}").items()}


def arrays(dataset):
    found = {name: np.array(dataset[name].values.tolist()) for name in dataset.variables}
    return found | flattened(json.loads(dataset.attrs["summary"]), "summary")


def assert_all_kept(found, stored, ties=TIES):
    """Without fused multiply-add the cases move by under 1e-8; another draw moves them by 1e-2."""
    assert stored
    for name, expected in stored.items():
        assert found[name].shape == expected.shape, name
        if expected.dtype.kind != "f":
            assert name.startswith(ties) or np.array_equal(found[name], expected), name
        elif not name.startswith(ties):
            size = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
            np.testing.assert_allclose(found[name], expected, 0, 1e-6 * size + 1e-9, err_msg=name)


def _study(settings):
    return arrays(study(settings, reference=True)[0])


def _fit(source):
    return flattened(dnode.fit(source()), "summary")


def _map(source, settings):
    return arrays(dnode.bound_map(dnode.load_scenario(source, settings)))


def _place(count, **options):
    return flattened(dnode.place(dnode.load_scenario(ROOM, COARSE), count, **options), "summary")


def _along():
    path = np.column_stack([np.linspace(250, 400, 8), np.linspace(750, 900, 8)])
    return {"bound": dnode.bound_along(dnode.load_scenario("paper", TOA), path)}


_WIDE = {"area": {"x": [0, 1000], "y": [0, 1000], "spacing": 125.0}}
CASES = {
    **{name: partial(_study, settings) for name, settings in STUDIES.items()},
    "recording": lambda: arrays(study({"steps": 8}, clean("tdoa"), reference=True)[0]),
    "fit of ranges": partial(
        _fit, lambda: dnode.load_scenario(ROOM, {"recording.truth": ROOM.with_name("truth.csv")})
    ),
    "fit of bearings": partial(_fit, lambda: clean("bearing")),
    "map with a forecast": partial(_map, ROOM, COARSE | CORRELATED),
    "map, mixed in 3-D": partial(_map, "paper", SMALL | MIXED_3D | _WIDE),
    "along a path": _along,
    "place anywhere": partial(_place, 3),
    "place among candidates": partial(_place, 4, candidates=CANDIDATES, worst=True),
}
