"""Scenarios written with the habits of Python, MATLAB or Windows, and tables as DataFrames."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest
from support import assert_same_numbers, study

import dnode
from dnode.cli.arguments import overrides

pytestmark = pytest.mark.usefixtures("unsaved_arrays")


def from_file(line, folder):
    (folder / "s.toml").write_text(f'files.missing = ["True (1,) .5"] # it\'s\n{line}\n')
    return dnode.load_scenario(folder / "s.toml")


def from_flag(line, folder):
    return dnode.load_scenario(
        {"files.missing": ["True (1,) .5"]}, overrides(Namespace(set=[line]))
    )


@pytest.mark.parametrize("read", [from_file, from_flag])
@pytest.mark.parametrize(
    ("typed", "proper"),
    [
        ("filter.feedback = False", "filter.feedback = false"),
        ("filter.particles = 1e4", "filter.particles = 10000"),
        ("network.grid = (2, 3.0)", "network.grid = [2, 3]"),
        ("target.std = [.5, 1., 2.5, 1.e1]", "target.std = [0.5, 1.0, 2.5, 10.0]"),
        ("fusion.method = 'none'", 'fusion.method = "none"'),
    ],
)
def test_what_is_plain_is_accepted(read, typed, proper, tmp_path):
    assert read(typed, tmp_path) == from_file(proper, tmp_path)


@pytest.mark.parametrize("read", [from_file, from_flag])
@pytest.mark.parametrize(
    ("typed", "fix"),
    [
        ("target.mean = [2 2 0 -1e3]", "[2, 2, 0, -1e3]"),
        ("target.mean = [ 2; 2; 0; 0 ]", "[2, 2, 0, 0]"),
        ("network.links = [0 1; 1 2]", "[[0, 1], [1, 2]]"),
        ("target.parameters.wind = [5 2]", "[5, 2]"),
        ("quantizer.bits = 4:8", "=4,5,6,7,8"),
        ("quantizer.thresholds = [-1:0.5:0]", "[-1, -0.5, 0]"),
        ("dt = 2 % seconds", "with #"),
        ("dt = 2;", "semicolon"),
        ("faults.loss = 5%", "0.05"),
        (r'sensors.file = "C:\Users\me\s.csv"', "forward slashes"),
        (r'sensors.file = "data\new\table.csv"', '"data/new/table.csv"'),
        (r"kinds.a.model = 'lib\m.py:A'", '"lib/m.py:A"'),
        ("sensors.sigma = 0", "give a small value"),
        ("kinds.a.sigma = [1, 0]", "kinds.a.sigma has 0"),
        ("kinds.sigma = 1", "kinds.camera.sigma"),
        ("fusion = 'exact'", "fusion.method = 'exact'"),
        ("feedback = True", "Did you mean filter.feedback?"),
        ("filter.particles = 100.5", "integer"),
    ],
)
def test_the_rest_gets_its_fix(read, typed, fix, tmp_path):
    with pytest.raises(dnode.InputError, match=re.escape(fix)) as caught:
        read(typed, tmp_path)
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(("line", "fix"), [("dt =\xa02", "no-break"), ("```", "backticks")])
def test_text_that_was_copied_from_a_page(line, fix, tmp_path):
    with pytest.raises(dnode.InputError, match=fix):
        from_file(line, tmp_path)


def test_the_rule_none_is_not_taken_for_removing_the_key(tmp_path):
    assert from_flag("fusion.method=none", tmp_path).fusion.method == "none"


def test_numpy_values_and_tuples():
    given = {"runs": np.int32(3), "dt": np.float32(0.5), "filter.feedback": np.False_}
    given |= {"network.links": np.array([[0.0, 1.0]]), "target.std": (np.int64(1), 2, 3, 4)}
    plain = {"runs": 3, "dt": 0.5, "filter.feedback": False, "network.links": [[0, 1]]}
    assert dnode.load_scenario(given) == dnode.load_scenario(plain | {"target.std": [1, 2, 3, 4]})


TIME = np.arange(6.0)
PATH = pd.DataFrame({"time": TIME, "x": TIME, "y": 0.5 * TIME})
SENSORS = pd.DataFrame({"sensor": ["a", "b"], "node": [0, 1], "x": [-50.0, 9], "y": [9.0, -50]})
MOVES = pd.DataFrame({"time": [0, 5], "sensor": "a", "x": [-50.0, -40], "y": 9.0})
READINGS = pd.DataFrame(
    [
        (step.time, sensor.sensor, np.hypot(step.x - sensor.x, step.y - sensor.y))
        for step in PATH.itertuples()
        for sensor in SENSORS.itertuples()
    ],
    columns=["time", "sensor", "value"],
)


@pytest.mark.parametrize(
    "frames",
    [
        {"sensors.file": SENSORS, "sensors.path": MOVES, "target.path": PATH},
        {"sensors.file": SENSORS, "recording.readings": READINGS, "recording.truth": PATH},
    ],
    ids=["simulated", "recorded"],
)
def test_dataframes_stand_for_files(frames, tmp_path):
    base = {"steps": 4, "network.grid": [2, 1], "filter.particles": 50, "sensors.model": "range"}
    files = {key: tmp_path / f"{key}.csv" for key in frames}
    out = tmp_path / "out"
    for key, frame in frames.items():
        frame.to_csv(files[key], index=False)
    study(frames, base, out=out)
    assert_same_numbers(study(files, base)[0], out)
    assert_same_numbers(study(frames, out / "scenario.toml", out=out, resume=True)[0], out)
    for key, frame in frames.items():
        others = {name: each for name, each in frames.items() if name != key}
        with pytest.raises(dnode.InputError, match=f"{key} was a Python object: DataFrame"):
            dnode.load_scenario(out / "scenario.toml", others)
        changed = frame.copy()
        changed.iloc[-1, -1] += 1e-9
        with pytest.raises(dnode.InputError, match="different scenario"):
            study(frames | {key: changed}, base, out=out, resume=True)
