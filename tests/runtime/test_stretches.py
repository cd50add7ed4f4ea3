"""A long run is tracked and saved in stretches of steps, and resumes inside the run."""

import numpy as np
import pandas as pd
import pytest
from in_memory import results_in_memory
from support import MIXED_3D, assert_same_numbers, recording, sensor_file, study

from dnode.runtime.planning import limits
from dnode.runtime.store.parts import SavedParts

BASE = {"runs": 2, "steps": 8, "filter.particles": 200}
NETWORK = {"network.grid": [3, 1]}
PATH = pd.DataFrame({"time": [0, 4, 9], "x": [250, 260, 300], "y": [750, 830, 900]})
CASES = {
    "paper": {"target.jump": [4, 90, 0], "bound.method": "auxiliary"},
    "faults": {"faults.loss": 0.2, "faults.silent": [[1, 2, 5]], "sensors.outliers": 0.1},
    "mixed": MIXED_3D | {"sensors.correlated": 0.5, "sensors.correlation_time": 3.0},
    "kalman": {"fusion.method": "kalman", "quantizer.bits": 2, "quantizer.centre": "prediction"},
    "exact": {"fusion.method": "exact", "sensors.budget": 1, "sensors.sigma": 20.0},
    "clutter": {"sensors.detection": 0.8, "sensors.clutter": 0.01, "sensors.field_of_view": 300},
    "moving": {
        "target.path": PATH,
        "target.jump": [5, 9, 0],
        "sensors.path": PATH.assign(sensor="n0s0", x=0.0),
        "sensors.active": "all",
    },
}


@pytest.fixture
def in_stretches(monkeypatch):
    return lambda: monkeypatch.setattr(limits, "_STRETCH_WORK", 3 * 200)


def figures(summary):
    return [summary[name] for name in ("rmse", "bound", "lost_runs", "central_gap")]


@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_stretches_change_no_number(settings, in_stretches, tmp_path):
    with results_in_memory():
        whole, expected = study(settings | BASE | NETWORK, reference=True, out=tmp_path / "whole")
    in_stretches()
    cut, summary = study(settings | BASE | NETWORK, reference=True, out=tmp_path / "cut")
    assert_same_numbers(cut, whole)
    assert figures(summary) == pytest.approx(figures(expected), rel=1e-12)
    assert (tmp_path / "cut/steps.csv").read_text() == (tmp_path / "whole/steps.csv").read_text()


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A scenario, and its results in one stretch."""
    folder = tmp_path_factory.mktemp("recorded")
    values = 9 + np.random.default_rng(0).normal(size=(8, 2))
    scenario = {
        "network": {"grid": [2, 1]},
        "sensors": {"model": "range", "file": sensor_file(folder, [(9, 0), (0, 9)])},
        "recording": recording(folder, values, np.zeros((8, 2))),
    }
    return scenario, study(BASE, scenario, reference=True)[0]


@pytest.mark.parametrize(
    ("damaged", "kept"), [(None, 8 + 6), ("state-*", 8), ("runs-0000001*3-*6.npz", 6)]
)
def test_a_recording_resumes_inside_a_run(
    damaged, kept, recorded, in_stretches, tmp_path, monkeypatch
):
    scenario, whole = recorded
    monkeypatch.setattr("dnode.api.likely_cause", lambda *_: None)
    in_stretches()
    save = SavedParts.save
    out = tmp_path / "out"

    def failing(saved, part, states):
        if (part.runs[0], part.steps.start) == (2, 6):
            raise KeyboardInterrupt
        save(saved, part, states)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SavedParts, "save", failing)
        study(BASE, scenario, reference=True, out=out)
    if damaged:
        next((out / "unfinished").glob(damaged)).write_bytes(b"torn")
    results, summary = study(BASE, scenario, reference=True, out=out, resume=True)
    assert summary["job"]["resumed_steps"] == kept
    assert_same_numbers(results, whole)
