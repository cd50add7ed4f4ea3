"""What a user's model is told of its sensor, in a plane and in space."""

import pickle
import re

import numba
import numpy as np
import pandas as pd
import pytest
from support import ROOT, kalman_covariances, study

TABLE = pd.DataFrame(
    {
        "sensor": ["a", "b", "Zürich", "d"],
        "node": [0, 0, 1, 1],
        "x": [-90.0, 90, 0, 0],
        "y": [0.0, 0, -90, 90],
        "z": [0.0, 5, 60, 80],
        "gain": [1.0, 2, 3, 4],
        "site": ["roof", "mast", "roof", "hill"],
    }
)
BASE = {"steps": 4, "network.grid": [2, 1], "filter.particles": 100, "sensors.file": TABLE}


class Range:
    def __init__(self, states):
        self.states = states
        self.seen = set()

    def measure(self, state, sensor):
        again = pickle.loads(pickle.dumps(sensor))
        self.seen.add((again.name, sensor.z, sensor.columns["gain"], again.columns["site"]))
        height = state[2] if len(sensor) == 3 else 10.0
        return np.hypot(np.hypot(state[0] - sensor[0], state[1] - sensor[1]), height - sensor.z)


@pytest.mark.parametrize("space", [{"target.dimensions": 3}, {"target.height": 10}])
@pytest.mark.parametrize("in_kinds", [False, True])
def test_a_sensor_knows_its_row_and_equals_the_built_in_range(space, in_kinds):
    own = Range(space.get("target.dimensions", 2))
    key = "sensors.model"
    settings = space
    if in_kinds:
        kinds = {"sensors.file": TABLE.assign(kind=list("uvuv")), "kinds.v.model": "bearing"}
        key = "kinds.u.model"
        settings = space | kinds
    ours, _ = study({**settings, key: own}, BASE)
    theirs, _ = study({**settings, key: "range"}, BASE)
    np.testing.assert_allclose(ours.bound, theirs.bound, rtol=1e-6)
    rows = TABLE[["sensor", "z", "gain", "site"]]
    if in_kinds:
        rows = rows[::2]
    assert own.seen == set(rows.itertuples(index=False, name=None))


@numba.njit
def compiled_range(state, sensor):
    return np.hypot(state[0] - sensor[0], state[1] - sensor[1])


def written_to(state, sensor):
    sensor -= 1
    return compiled_range(state, sensor + 1)


@pytest.mark.parametrize(
    "measure",
    [
        compiled_range,
        written_to,
        lambda state, sensor: compiled_range(state, pickle.loads(pickle.dumps(sensor))),
        lambda state, sensor: np.linalg.norm(state[:2].T - sensor, axis=1),
        lambda state, sensor: compiled_range(state, np.append(sensor, 0.0)[:2]),
        lambda state, sensor: compiled_range(state, np.array({tuple(sensor): 1}.popitem()[0])),
        lambda state, sensor: compiled_range(state, (np.eye(2) @ sensor).astype(float)),
    ],
)
def test_a_model_may_take_the_sensor_for_a_plain_pair(measure):
    model = type("Plain", (), {"states": 2, "measure": staticmethod(measure)})()
    flat = {"sensors.file": TABLE.drop(columns="z")}
    ours, _ = study({**flat, "sensors.model": model}, BASE)
    theirs, _ = study({**flat, "sensors.model": "range"}, BASE)
    np.testing.assert_allclose(ours.bound, theirs.bound, rtol=1e-6)


def test_own_motion_in_space_gives_the_kalman_covariance():
    move = np.eye(6) + np.eye(6, k=3)
    noise = np.kron([[2, 1], [1, 1]], np.diag([1, 2, 0.1]))
    model = type("Climb", (), {"move": lambda _, x, dt: move @ x, "noise": lambda *_: noise})()
    settings = {"target.dimensions": 3, "target.model": model, "sensors.model": "position"}
    results, _ = study(settings, BASE)
    gains = [np.diag([4.0, 4, 4, 0, 0, 0])] * 4
    exact = kalman_covariances(np.diag([100.0] * 3 + [1] * 3), move, noise, gains)
    np.testing.assert_allclose(np.linalg.inv(results.global_fim[0, :, 0]), exact, atol=1e-7)
    np.testing.assert_allclose(results.bound[0, :, 0] ** 2, np.trace(exact.T[:3, :3]), rtol=1e-7)


def test_the_code_in_the_manual_runs(tmp_path, monkeypatch, capsys):
    text = (ROOT / "docs" / "models.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {"__name__": "__main__"})
    flat, solid, refusal, cause = capsys.readouterr().out.splitlines()
    assert 0.3 < float(flat) < 3
    assert 0.3 < float(solid) < 3
    assert "different scenario" in refusal
    assert cause.startswith("OffTheMap")
    (tmp_path / "my_models.py").write_text(blocks[0].partition("\ntarget =")[0])
    (tmp_path / "s.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    _, again = study({"steps": 10, "sensors.model": "my_models.py:Distance"}, "s.toml")
    assert again["bound"] == float(flat)
