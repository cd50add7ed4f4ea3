import csv
import errno
import json
import shutil

import numpy as np
import pytest
from analysis.report.synthetic import Report
from support import DATA, SMALL, assert_same_numbers, recording, sensor_file, study

import dnode
from dnode.analysis.report.page import write_report
from dnode.runtime.planning import limits
from dnode.runtime.store.folder import locked
from dnode.runtime.store.parts import SavedParts

PAIR = {**SMALL, "network.grid": [2, 1]}
FOUR_NODES = {**SMALL, "network.grid": [2, 2]}
VARIED = [
    {},
    {"sensors.selection": "bound", "sensors.budget": 4, "filter.feedback": True},
    {"faults.loss": 0.2, "sensors.outliers": 0.1, "bound.method": "auxiliary"},
    {"consensus.bits": 9, "target.model": "constant-velocity", "target.jump": [3, 90.0, 0.0]},
    {
        "sensors.detection": 0.8,
        "sensors.clutter": 0.01,
        "fusion.method": "kalman",
        "consensus.bits": 12,
    },
]


@pytest.mark.parametrize("settings", VARIED, ids=str)
def test_results_do_not_depend_on_the_batches(settings, monkeypatch):
    studies = []
    for batch in (1, 2, 3):
        monkeypatch.setattr(limits, "_BATCH_RUNS", batch)
        studies.append(study({**FOUR_NODES, **settings, "runs": 3, "steps": 4}, reference=True))
    single_results, single_summary = studies[0]
    untimed = {"seconds": 0, "job": 0}
    for results, summary in studies[1:]:
        assert_same_numbers(results, single_results)
        assert summary | untimed == single_summary | untimed


def test_bits_and_selection_leave_the_truth_and_the_noise_alone():
    base = {**SMALL, "sensors.outliers": 0.3, "quantizer.bits": 0}
    every, _ = study(base | {"sensors.active": "all"})
    coarse, _ = study(base | {"quantizer.bits": 3})
    nearest, _ = study(base | {"sensors.selection": "nearest"})
    assert coarse.truth.equals(every.truth) and nearest.truth.equals(every.truth)
    assert int(nearest.reading_lower.count()) == int(coarse.reading_lower.count()) == 2 * 6 * 27
    assert nearest.reading_lower.equals(every.reading_lower.where(nearest.active))
    cell = ((every.reading_lower + 180) % 360 // 45 * 45 - 180).where(coarse.active)
    assert coarse.reading_lower.equals(cell) and coarse.reading_upper.equals(cell + 45)


def test_the_folder_holds_what_the_manual_says(tmp_path):
    results, summary = study(SMALL, out=tmp_path, reference=True)
    assert {p.name for p in tmp_path.glob("[!.]*")} == {
        "scenario.toml",
        "summary.json",
        "steps.csv",
        "results.nc",
    }
    assert [summary[key] for key in ("format", "nodes", "runs", "steps")] == [1, 9, 2, 6]
    assert summary["consensus"]["messages"] == 2 * 6 * 5 * 24
    assert summary["consensus"]["bytes"] == summary["consensus"]["messages"] * 80
    assert summary["sensors"]["bits"] == 2 * 6 * 27 * 8
    assert all("units" in variable.attrs for variable in results.data_vars.values())

    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert [(row["run"], row["step"]) for row in rows] == [(r, s) for r in "12" for s in "123456"]
    last = results.sel(run=2, step=6, node=0)
    expected = {
        "time": 6.0,
        "x": last.estimate.sel(state="x"),
        "true_y": last.truth.sel(state="y"),
        "bound": np.sqrt(np.trace(np.linalg.inv(last.global_fim)[:2, :2])),
        "central_y": last.central_estimate.sel(state="y"),
        "central_bound": last.central_bound,
    }
    assert {key: float(rows[-1][key]) for key in expected} == pytest.approx(
        {k: float(v) for k, v in expected.items()}
    )
    assert_same_numbers(study(source=tmp_path / "scenario.toml", reference=True)[0], results)


def test_lost_runs_are_counted_and_not_left_out():
    _, summary = study({**SMALL, "target.jump": [6, 500.0, 0.0], "sensors.outliers": 0.1})
    assert summary["lost_runs"] == 2 and summary["rmse"] > 100


def test_a_recording_without_truth_and_a_node_without_sensors(tmp_path):
    scenario = {
        "network": {"grid": [3, 1]},
        "sensors": {"model": "range", "file": sensor_file(tmp_path, [(9, 0), (0, 9)], [0, 2])},
        "recording": recording(tmp_path, np.full((4, 2), 9.0)),
    }
    results, summary = study(source=scenario, out=tmp_path / "out", reference=True)
    assert summary["rmse"] is summary["lost_runs"] is None and summary["readings"]["used"] == 8
    assert np.ptp(results.bound.values, axis=2).max() < 1e-9
    assert "nan" not in (tmp_path / "out" / "steps.csv").read_text().lower()
    report = Report(tmp_path / "out")
    assert "no step has a true position" in report.text("error-panel")
    # The two circles cross twice.
    assert set(report.traces("error")) == {"bound", "centralized bound", "Gaussian misfit"}


@pytest.mark.parametrize(
    ("key", "limit", "awake"),
    [("sensors.active", 0, False), ("sensors.budget", 0, False), ("sensors.budget", 999, True)],
)
def test_none_or_all_awake(key, limit, awake):
    results, _ = study(FOUR_NODES | {key: limit})
    assert (results.active == awake).all()


def test_finished_results_are_replaced_only_by_force(tmp_path):
    _, first = study(PAIR, out=tmp_path)
    with pytest.raises(dnode.InputError, match="force=True"):
        study(PAIR, out=tmp_path)
    with pytest.raises(dnode.InputError, match="different scenario"):
        study({**PAIR, "seed": 2}, out=tmp_path, resume=True)
    assert study(PAIR, out=tmp_path, resume=True)[1] == first
    write_report(tmp_path)
    assert study({**PAIR, "seed": 2}, out=tmp_path, force=True)[1]["rmse"] != first["rmse"]
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize("name", ["scenario.toml", "report.html", "summary.json"])
def test_a_users_own_files_are_never_overwritten(name, tmp_path):
    (tmp_path / name).write_text("# mine")
    with pytest.raises(dnode.InputError, match="not part of"):
        study(SMALL, out=tmp_path, force=True)
    assert (tmp_path / name).read_text() == "# mine"


def test_two_jobs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path), pytest.raises(dnode.InputError, match="another job"):
        study(SMALL, out=tmp_path, force=True)


def test_resuming_after_a_full_disk_with_a_damaged_part(tmp_path, monkeypatch):
    settings = {**PAIR, "runs": 5}
    save = SavedParts.save
    _, old = study({**settings, "seed": 9}, out=tmp_path)

    def filling(saved, part, states):
        if part.runs[0] == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(saved, part, states)

    with monkeypatch.context() as patch, pytest.raises(dnode.RunError, match="No space left"):
        patch.setattr(limits, "_BATCH_RUNS", 1)
        patch.setattr(SavedParts, "save", filling)
        study(settings, out=tmp_path, force=True, reference=True)
    assert json.loads((tmp_path / "summary.json").read_text()) == old
    sorted(tmp_path.glob("unfinished/*.npz"))[1].write_bytes(b"torn")

    with pytest.raises(dnode.InputError, match="resume=True"):
        study(settings, out=tmp_path, reference=True)
    with pytest.raises(dnode.InputError, match=r"different scenario \(quantizer.bits\)"):
        study({**settings, "quantizer.bits": 4}, out=tmp_path, resume=True, reference=True)
    results, summary = study(
        {**settings, "network.timeout": 99}, out=tmp_path, resume=True, reference=True
    )
    assert summary["job"]["resumed_runs"] == 2
    assert_same_numbers(results, study(settings, reference=True)[0])


def test_resuming_notices_a_changed_input_file(tmp_path):
    scenario = {
        "steps": 2,
        "network": {"links": []},
        "sensors": {"file": sensor_file(tmp_path, [(9, 0)])},
    }
    study(source=scenario, out=tmp_path / "out")
    sensor_file(tmp_path, [(8, 0)])
    with pytest.raises(dnode.InputError, match="input files"):
        study(source=scenario, out=tmp_path / "out", resume=True)


def test_format_1_opens_whole_and_its_scenario_gives_the_same_truth(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "old")
    with dnode.open_results(folder) as old:
        new, _ = study(source=folder / "scenario.toml", reference=True)
        assert {name: old[name].dims for name in old.variables}.items() <= {
            name: new[name].dims for name in new.variables
        }.items()
        assert len(old.data_vars) == 24 and all(
            np.isfinite(old[name]).all() for name in old.data_vars
        )
        np.testing.assert_allclose(new.truth, old.truth, rtol=1e-9)
        np.testing.assert_array_equal(new.active, old.active)
        assert new.attrs["bound"] == pytest.approx(old.attrs["bound"], rel=0.05)
    report = Report(folder)
    summary = json.loads(old.attrs["summary"])
    for trace in ("RMSE", "bound", "centralized RMSE", "centralized bound", "unconditional bound"):
        stored = summary[trace.replace("centralized", "central").replace(" ", "_").lower()]
        assert np.mean(report.values("error", trace) ** 2) ** 0.5 == pytest.approx(stored, rel=1e-5)
    for panel in ("map", "close-up", "nees", "rounds"):
        assert report.traces(panel)
    steps = summary["runs"] * summary["steps"]
    for name in ("messages", "bytes"):
        assert f"{summary['consensus'][name] // steps:,} {name}" in report.text("steady-panel")
    assert f"{summary['sensors']['bits'] // steps:,} bits" in report.text("steady-panel")


def test_a_later_format_or_no_results_is_named(tmp_path):
    with pytest.raises(dnode.InputError, match=r"no summary\.json"):
        dnode.open_results(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(dnode.InputError, match="Upgrade"):
        dnode.open_results(tmp_path)
