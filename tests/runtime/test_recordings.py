"""Third-party recordings, read as they lie, with the settings of their published baselines."""

import json

import numpy as np
import pytest
from support import cli, codes, errors, real_data, real_scenario, study, summary_of

import dnode
from dnode.inputs.scenario.load import to_toml

ACOUSTIC = {
    "dt": 5.0,
    "target": {"noise": 0.01, "mean": [526070, 2771150, 0, 0], "std": [20, 20, 0.5, 0.5]},
    "sensors.outliers": 0.05,
    "quantizer.range": [-300, 300],
    "filter.particles": 20_000,
}
# The folder, its readings and truth, the settings, and the limits of some figures.
CASES = {
    "uwb-3d": (
        ("uwb-3d", "ranges.csv", "truth.csv"),
        {
            "dt": 0.0625,
            "target": {
                "dimensions": 3,
                "noise": 0.2,
                "mean": [2.7, 0, 1, 0, 0, 0],
                "std": [1, 1, 0.5, 0.3, 0.3, 0.3],
            },
            "sensors": {"model": "range", "sigma": 0.1, "outliers": 0.02},
            "quantizer.range": [0, 25],
            "filter.particles": 5000,
        },
        {"rmse": 0.22, "rmse_horizontal": 0.115},
    ),
    "uwb-outdoor": (
        ("uwb-outdoor", "A*.csv", "trajectory.csv"),
        {
            "dt": 0.1,
            "target": {
                "dimensions": 3,
                "noise": [0.5, 0.5, 0.001],
                "mean": [0, -4, 1, 0, 0, 0],
                "std": [1, 1, 0.5, 0.5, 0.5, 0.1],
            },
            "sensors": {"model": "range", "sigma": 0.15, "outliers": 0.02},
            "quantizer.range": [0, 60],
            "filter.particles": 10_000,
            "files.readings_columns": {"value": "field.distanceFromTag"},
        },
        {"rmse_horizontal": 0.44},
    ),
    "boats": (
        ("boats", "readings.csv", "truth.csv"),
        {
            "dt": 0.2,
            "network": {"shape": "ring", "nodes": 4},
            "target": {"noise": 0.2, "mean": [-230, -441, 0, 0], "std": [10, 10, 3, 3]},
            "kinds.lidar": {"model": "position", "sigma": 2.0},
            "kinds.radar": {"model": "position", "sigma": 3.0},
            "kinds.camera": {"model": "bearing", "sigma": 10.0},
            "recording": {"where": {"target": 2}, "start": 1620204816.922},
        },
        {"rmse": 4.5},
    ),
    "acoustic toa": (
        ("acoustic", "toa.csv", "gps.csv"),
        {**ACOUSTIC, "sensors.model": "toa", "sensors.sigma": 1.5, "sensors.speed": 1570.7},
        # Three sparse pings dominate. Seeds 1 to 20 give 4.415, with a standard deviation of 0.032,
        # so the limit is 2.7 of those above. A plain filter with 400,000 particles: 4.34 to 4.38.
        {"rmse_with_readings": 4.5},
    ),
    "acoustic tdoa": (
        ("acoustic", "tdoa.csv", "gps.csv"),
        {**ACOUSTIC, "sensors.model": "tdoa", "sensors.sigma": 2.1},
        {"rmse_with_readings": 4.4},
    ),
    "rssi": (None, {"filter.particles": 20_000}, {"rmse": 3.2}),
    "uwb": (None, {}, {"rmse": 0.07}),
    "drone": (None, {"sensors.outliers": 0.01}, {"median_error": 0.18, "p95_error": 1.6}),
}
# These run in the long set alone.
SLOW = ("uwb-3d", "uwb-outdoor", "drone", "acoustic toa", "acoustic tdoa")


def scenario(name, seed=1):
    tables, settings, _ = CASES[name]
    if tables is None:
        return dnode.load_scenario(real_scenario(name), {**settings, "seed": seed})
    folder = real_data(tables[0])
    keys = ("sensors.file", "recording.readings", "recording.truth")
    paths = {
        key: folder / file for key, file in zip(keys, ("sensors.csv", *tables[1:]), strict=True)
    }
    return dnode.load_scenario(settings | paths, {"seed": seed})


def assert_within_limits(name, summary):
    figures = summary | {"rmse_with_readings": summary["with_readings"]["rmse"]}
    found = {key: figures[key] for key in CASES[name][2]}
    print(name, found, "bound", summary["bound"], summary["with_readings"]["bound"])
    assert all(found[key] <= limit for key, limit in CASES[name][2].items()), found


@pytest.mark.parametrize("name", [name for name in CASES if name not in SLOW])
def test_a_recording_is_tracked_as_well_as_by_its_baseline(name):
    assert_within_limits(name, summary_of(source=scenario(name)))


@pytest.mark.long
@pytest.mark.ranks
@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("name", CASES)
def test_five_seeds_under_mpirun(name, seed, tmp_path):
    (tmp_path / "s.toml").write_text(to_toml(scenario(name, seed)))
    summary = json.loads(cli("run", "s.toml", "--json", "--transport=mpi", cwd=tmp_path).stdout)
    assert summary["job"]["ranks"] == summary["nodes"] > 1
    assert_within_limits(name, summary)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", ["uwb", "uwb-3d", "rssi"])
def test_real_recordings_need_no_prior(name, seed):
    def after_five_seconds(keys):
        results = study(keys, scenario(name, seed))[0]
        error = (results.estimate[0, :, 0] - results.truth[0]).values[:, : results.sizes["axis"]]
        late = (results.time > results.time[0] + 5).values
        return np.sqrt(np.nanmean((error[late] ** 2).sum(axis=1)))

    told = after_five_seconds({})
    cold = after_five_seconds({"target.mean": "auto"})
    print(name, seed, told, cold)
    assert cold < 1.1 * told


def test_every_row_of_a_recording_is_accounted_for():
    results, summary = study({"steps": 100}, real_scenario("uwb"))
    assert sum(summary["readings"].values()) == 21576
    assert summary["readings"]["used"] == int(results.reading_lower.count())
    assert summary["median_error"] == pytest.approx(np.median(errors(results)))
    assert summary["recording"]["available_steps"] > 1300
    assert "white-noise-assumed" in codes(summary)
