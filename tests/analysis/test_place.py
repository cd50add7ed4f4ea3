"""Placing sensors, against closed forms and brute force."""

import json
from itertools import combinations, permutations

import numpy as np
import pandas
import pytest
from support import ROOT, cli, codes, recording, sensor_file, study, values_of, write_rows

import dnode
from dnode import bound_map, place
from dnode.errors import InputError

ROOM = np.array([(0, 0), (10, 0), (20, 0), (20, 10), (10, 10), (0, 10)])
AREA = {"x": [0, 20], "y": [0, 10], "spacing": 1.0}
POINT = {"x": [5, 5], "y": [5, 5]}
GRID = np.stack(np.meshgrid(np.arange(21.0), np.arange(11.0)), axis=2).reshape(-1, 2)
QUICK = {"steps": 3, "filter.particles": 100}


def room(folder, keys=None):
    sensors = {"model": "range", "sigma": 0.1, "file": sensor_file(folder, ROOM, [0] * 6)}
    return dnode.load_scenario({"network.links": [], "sensors": sensors, "area": AREA}, keys)


def by_hand(layouts, *, worst=False, differences=False):
    offsets = GRID[:, None] - np.asarray(layouts, float)[:, None]
    rows = offsets / np.linalg.norm(offsets, axis=3, keepdims=True).clip(1e-9) / 0.1
    rows = rows - rows[:, :, :1] if differences else rows
    variance = (1 / np.linalg.eigvalsh(rows.mT @ rows).clip(1e-30)).sum(axis=2)
    return np.sqrt(variance.max(axis=1) if worst else variance.mean(axis=1))


def places_of(summary):
    return pandas.DataFrame(summary["places"])[["x", "y"]].to_numpy()


@pytest.mark.parametrize(("axes", "count"), [(2, 3), (2, 5), (3, 4), (3, 7)])
def test_the_best_round_a_point(tmp_path, axes, count):
    target = {"dimensions": axes}
    keys = {"area": POINT, "target": target, "sensors.file": None, "sensors.per_node": 1}
    summary = place(room(tmp_path, keys), count)
    assert summary["bound"] == pytest.approx(axes * 0.1 / np.sqrt(count), rel=1e-4)
    assert summary["warnings"] == []


@pytest.mark.parametrize("worst", [False, pytest.param(True, marks=pytest.mark.long)])
def test_no_worse_than_the_present_or_random_layouts(tmp_path, monkeypatch, worst):
    monkeypatch.setattr("dnode.analysis.design.search._MOST_STARTS", 2)
    summary = place(room(tmp_path), 6, worst=worst)
    found = places_of(summary)
    assert ((found >= 0) & (found <= (20, 10))).all()
    reached, present = by_hand([found, ROOM], worst=worst)
    assert (summary["bound"], summary["present"]["bound"]) == pytest.approx((reached, present))
    assert summary["snapshot"]["worst" if worst else "rms"] == pytest.approx(reached)
    random = np.random.default_rng(5).uniform(0, (20, 10), (1000, 6, 2))
    assert reached < min(present, by_hand(random, worst=worst).min())


def test_it_repeats_and_its_scenario_runs(tmp_path, brief_search):
    summary = place(room(tmp_path), 3)
    again = place(room(tmp_path), 3)
    assert summary["places"] == again["places"]
    results, _ = study(QUICK, summary["scenario"])
    assert np.isfinite(results.bound).all()
    mapped = bound_map(summary["scenario"]).snapshot
    assert np.sqrt((mapped**2).mean()) == pytest.approx(summary["bound"])


@pytest.mark.parametrize(("model", "total", "count"), [("range", 16, 4), ("tdoa", 7, 4)])
def test_candidates_against_brute_force(tmp_path, model, total, count):
    spots = np.random.default_rng(total).uniform(-3, (23, 13), (total, 2))
    table = pandas.DataFrame({"sensor": range(total), "x": spots[:, 0], "y": spots[:, 1]})
    summary = place(room(tmp_path, {"sensors.model": model}), count, candidates=table)
    choices = list((permutations if model == "tdoa" else combinations)(spots, count))
    assert summary["bound"] == pytest.approx(by_hand(choices, differences=model == "tdoa").min())
    assert summary["snapshot"]["rms"] == pytest.approx(summary["bound"])


def test_candidates_keep_their_settings_and_units(tmp_path, brief_search):
    header = "sensor,x,y,z,kind,sigma1,sigma2,bias1,scale,bits"
    rows = [
        ("both", -100, -100, 300, "radar", 10, 0.5, 20, 1.01, 12),
        ("poor", 2100, 1100, 0, "", 9000, "", "", "", ""),
        ("plain", 1000, 1200, 250, "", "", "", "", "", ""),
    ]
    path = write_rows(tmp_path / "walk.csv", "time,x,y", [(0, 500, 500), (9, 1400, 500)])
    keys = {"kinds.radar.model": "range-bearing", "quantizer.range": [0, 40], "target.path": path}
    keys |= {"files.length_unit": "cm", "target.height": 1.0, "target.mean": [5, 5, 1, 0]}
    keys["sensors.file"] = table = write_rows(tmp_path / "spots.csv", header, rows)
    summary = place(room(tmp_path, keys), 2, tmp_path / "out", candidates=table)
    written = pandas.read_csv(tmp_path / "out" / "sensors.csv", index_col="sensor")
    assert set(written.index) == {"both", "plain"}
    assert written.loc["both"].tolist() == [0, -1, -1, 3, "radar", 0.1, 0.2, 0.5, 1.01, 12]
    assert summary["snapshot"]["rms"] == pytest.approx(summary["bound"])
    results, _ = study(QUICK, (tmp_path / "out").rename(tmp_path / "moved") / "scenario.toml")
    np.testing.assert_allclose(results.truth[0, :, 0], [6, 7, 8])


def test_a_users_model_keeps_its_columns(tmp_path, brief_search):
    class Gained:
        states = 2

        def measure(self, state, sensor):
            return sensor.columns["gain"] * np.hypot(*(state - sensor[:, None]))

    table = pandas.DataFrame({"sensor": ["a", "b"], "x": [0, 9], "y": [0, 3], "gain": 2.0})
    keys = {"sensors.model": Gained(), "sensors.file": table, "area": POINT}
    assert place(room(tmp_path, keys), 2)["bound"] == pytest.approx(0.1 / np.sqrt(2), rel=1e-4)


def test_gaming_the_grid_is_named(tmp_path, brief_search):
    keys = {"sensors.model": "bearing", "sensors.sigma": 3.0, "area.spacing": 20}
    summary = place(room(tmp_path, keys), 4)
    assert summary["finer_grid"]["bound"] > 2 * summary["bound"]
    assert (
        values_of(summary, "layout-overfits-grid")["finer_bound"] == summary["finer_grid"]["bound"]
    )


def test_short_range_sensors_cover_what_they_can(tmp_path, brief_search):
    summary = place(room(tmp_path, {"sensors.max_range": 4.0}), 3)
    assert summary["bound"] is None
    assert 100 < summary["unobservable"] == summary["snapshot"]["unobservable"] < len(GRID) - 45


def test_a_recording_is_left_behind(tmp_path, brief_search):
    keys = {"recording": recording(tmp_path, np.full((4, 6), 9.0)), "area": POINT}
    summary = place(room(tmp_path, keys), 3)
    assert summary["scenario"].recording is None and "recording-dropped" in codes(summary)


def test_the_new_sensors_are_tried_on_the_recorded_path(tmp_path, brief_search):
    walk = [(4.0 + step, 3.0 + step**2 / 10) for step in range(5)]
    keys = {"recording": recording(tmp_path, np.full((5, 6), 9.0), walk, dt=0.5), "dt": 0.5}
    place(room(tmp_path, keys | {"area": POINT}), 3, tmp_path / "out")
    results, _ = study({"filter.particles": 200}, tmp_path / "out" / "scenario.toml")
    np.testing.assert_allclose(results.truth[0, :, :2], walk)


def test_refusals(tmp_path, brief_search):
    scenario = room(tmp_path, {"area": POINT})
    for count, message in ((0, "from 1 to"), (2.5, "from 1 to"), (1, "Raise `sensors`")):
        with pytest.raises(InputError, match=message):
            place(scenario, count)
    with pytest.raises(InputError, match="6 candidates"):
        place(scenario, 7, candidates=tmp_path / "sensors.csv")
    with pytest.raises(InputError, match="would be overwritten"):
        place(scenario, 3, tmp_path, force=True)


@pytest.mark.long  # the tutorial runs the command too
def test_the_command_writes_a_scenario_that_runs(tmp_path):
    source = ROOT / "launch" / "examples" / "doppler.toml"
    out = tmp_path / "out"
    area = "--set=area={x=[100, 600], y=[200, 600], spacing=100}"
    summary = json.loads(cli("place", source, "--sensors", 5, area, "--out", out, "--json").stdout)
    assert summary == json.loads((out / "summary.json").read_text())
    assert summary["steady"]["rms"] < summary["bound"] and len(summary["places"]) == 5
    cli("run", out / "scenario.toml", "--set=steps=2", "--transport=local", cwd=tmp_path)


SMALL_ROOM = {"dt": 0.5, "network.links": [], "filter.particles": 200, "sensors.model": "range"}
SMALL_ROOM |= {"sensors.sigma": 0.1, "area": {"x": [0, 12], "y": [0, 8], "spacing": 4.0}}
ABOUT_THE_PATH = {
    "target-outside-area",
    "target-far-from-sensors",
    "target-path-partly-used",
    "cause-not-found",
}
CORNERS = pandas.DataFrame({"sensor": [*"abcd"], "x": [0, 12, 12, 0], "y": [0, 0, 8, 8], "z": 3})


@pytest.mark.parametrize(
    "keys", [{}, {"target.noise": 1e-4}, {"target.dimensions": 3, "target.std": [1] * 6}]
)
def test_the_placed_scenario_keeps_its_target_in_the_area_for_any_steps(keys):
    keys = SMALL_ROOM | keys | {"sensors.file": CORNERS}
    placed = dnode.place(keys, 4, candidates=CORNERS)["scenario"]
    for steps in (None, 25, 150):
        results, summary = study({"steps": steps}, placed)
        assert ((results.truth[..., :2] > 0) & (results.truth[..., :2] < [12, 8])).all()
        assert not ABOUT_THE_PATH & set(codes(summary))
        assert summary["lost_runs"] == 0 and summary["steps"] == (steps or 60)


def test_a_target_that_stays_anyway_keeps_its_model():
    target = {"target": {"mean": [6, 4, 0, 0], "std": [0.5, 0.5, 0.01, 0.01], "noise": 1e-5}}
    keys = SMALL_ROOM | target | {"sensors.file": CORNERS}
    assert dnode.place(keys, 4, candidates=CORNERS)["scenario"].target.path is None


def test_candidates_without_a_height_are_pointed_out():
    keys = SMALL_ROOM | {"sensors.file": CORNERS, "target.height": 1}
    assert dnode.place(keys, 3, candidates=CORNERS)["warnings"] == []
    summary = dnode.place(keys, 3, candidates=CORNERS.drop(columns="z"))
    assert codes(summary) == ["candidates-without-heights"]
    assert values_of(summary, "candidates-without-heights") == {"lowest": 3, "highest": 3}


def test_a_lap_does_not_replace_a_users_own_path(tmp_path):
    line = {"area": {"x": [0, 12], "y": [4, 4], "spacing": 6.0}}  # which gets no lap
    keys = SMALL_ROOM | {"sensors.file": CORNERS}
    dnode.place(keys | line, 4, tmp_path, candidates=CORNERS)
    (tmp_path / "path.csv").write_text("mine")
    with pytest.raises(dnode.InputError, match=r"path\.csv .* would be overwritten"):
        dnode.place(keys, 4, tmp_path, candidates=CORNERS, force=True)
