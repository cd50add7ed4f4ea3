"""Walls, outlines and fields of view in runs, maps and placement, against Shapely's geometry."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from cli.in_process import cli_here
from scanned import SQUARE, hall
from support import study

import dnode

OUTLINE = hall(1.0)["area"]["outline"]
CAMERAS = {"sensors.field_of_view": 100.0, "sensors.max_range": 30.0}
SCREEN = pd.DataFrame([[6, -1, 6, 9]], columns=["x1", "y1", "x2", "y2"])
ROOM = {
    "dt": 0.1,
    "network.links": [],
    "target": {"noise": 0.5, "mean": [3, 4, 0, 0], "std": [1, 1, 1, 1]},
    "sensors": {"model": "position", "sigma": 0.5},
    "sensors.file": pd.DataFrame({"sensor": ["a"], "x": 0, "y": 0}),
    "area": {"x": [0, 12], "y": [0, 8], "spacing": 1.7},
}


def seen_from(keys, sensors, points):
    """(points, sensors). The lines of sight stop just short of both ends, which may be on walls."""
    walls = shapely.multilinestrings(keys["area"]["walls"].values.reshape(-1, 2, 2))
    offsets = points[:, None, :2] - sensors[["x", "y"]].values
    ends = points[:, None, None, :2] - offsets[:, :, None] * np.array([[1e-7], [1 - 1e-7]])
    turn = np.degrees(np.arctan2(offsets[..., 0], offsets[..., 1])) - sensors["heading"].values
    ahead = np.abs((turn + 180) % 360 - 180) <= keys.get("sensors.field_of_view", 360) / 2
    near = np.linalg.norm(offsets, axis=2) <= keys.get("sensors.max_range", np.inf)
    return ahead & near & ~shapely.intersects(shapely.linestrings(ends), walls), offsets


def snapshot_of_ranges(keys, sensors, points):
    seen, offsets = seen_from(keys, sensors, points)
    units = offsets / np.linalg.norm(offsets, axis=2, keepdims=True).clip(1e-9) * seen[..., None]
    fim = units.mT @ units / 0.1**2
    trace = np.trace(fim, axis1=1, axis2=2)
    determinant = np.linalg.det(fim)
    return np.where(determinant > 1e-6, np.sqrt(trace / determinant.clip(1e-6)), np.inf)


def points_of(found):
    return np.column_stack([each.ravel() for each in np.meshgrid(found.x, found.y)])


@pytest.mark.parametrize("more", [{}, CAMERAS], ids=["walls", "and fields of view"])
def test_a_map_counts_the_sensors_that_see_each_point_within_the_outline(more):
    keys = hall(1.3, **more)
    found = dnode.bound_map(keys)
    points = points_of(found)
    values = found.snapshot.values.ravel()
    inside = shapely.intersects_xy(shapely.Polygon(OUTLINE), *points.T)
    np.testing.assert_array_equal(np.isnan(values), ~inside)
    within = shapely.contains_xy(shapely.Polygon(OUTLINE).buffer(-0.01), *points.T)
    expected = snapshot_of_ranges(keys, keys["sensors"]["file"], points[within])
    np.testing.assert_allclose(values[within], expected, rtol=1e-5)
    summary = json.loads(found.attrs["summary"])
    assert summary["area"]["points"] == inside.sum() and np.isinf(expected).any()
    assert summary["snapshot"]["unobservable"] == np.isinf(values).sum()
    assert summary["snapshot"]["rms"] == pytest.approx(
        np.sqrt(np.mean(values[np.isfinite(values)] ** 2))
    )


def test_the_simulator_reads_only_what_is_seen():
    keys = hall(1.0, runs=10, steps=8, **CAMERAS) | {
        "target.std": [3, 2, 2, 2],
        "fusion.method": "kalman",
    }
    results, _ = study({"filter.particles": 20}, keys)
    seen, _ = seen_from(keys, keys["sensors"]["file"], results.truth.values.reshape(80, -1))
    np.testing.assert_array_equal(np.isfinite(results.reading_lower.values).reshape(80, 8), seen)
    assert 0.1 < seen.mean() < 0.6


def test_no_sight_slips_through_a_joint_and_a_sensor_on_a_slanted_wall_sees_past_it():
    walls = [[5, 0, 5, 5], [5, 5, 0, 5], [-3, 1.0004, 3, -0.9996]]
    keys = ROOM | {"area": {"walls": pd.DataFrame(walls, columns=SCREEN.columns)}}
    for place, seen in ((7.0, False), (4.0, True), (5.0, True)):
        found = dnode.bound_map(keys | {"area.x": [place] * 2, "area.y": [place] * 2})
        assert np.isfinite(found.snapshot.item()) == seen


def test_a_heading_counts_in_the_files_own_convention():
    keys = ROOM | {
        "sensors.field_of_view": 20.0,
        "area": {"x": [-5, 5], "y": [-5, 5], "spacing": 5},
    }
    keys |= {"files.angle_convention": "counterclockwise-from-east"}
    found = dnode.bound_map(keys | {"sensors.file": SQUARE[:1].assign(heading=135)})
    assert points_of(found)[np.isfinite(found.snapshot.values.ravel())].tolist() == [
        [0, 0],
        [-5, 5],
    ]
    with pytest.warns(dnode.StudyWarning) as caught:
        dnode.bound_map(keys)
    assert "no-sensor-headings" in [warning.message.code for warning in caught]


@pytest.mark.parametrize("selection", ["nearest", "bound"])
def test_selection_passes_over_a_near_sensor_behind_a_wall(selection):
    sensors = pd.DataFrame({"sensor": ["near", "far"], "x": [7, -20], "y": 4})
    keys = {"sensors.file": sensors, "area.walls": SCREEN, "target.std": [0.2] * 4, "steps": 3}
    keys |= {"sensors.active": 1, "sensors.selection": selection, "sensors.sigma_per_m": 0.01}
    assert study(keys, ROOM)[0].active.sel(sensor="far").all()
    assert np.isfinite(dnode.bound_map(dnode.load_scenario(ROOM, keys)).snapshot).all()


@pytest.mark.parametrize("clutter", [0.0, 1e-4])
def test_only_in_clutter_does_a_filter_conclude_from_silence_that_the_target_is_hidden(clutter):
    rows = pd.DataFrame(
        {"time": [0, 0.1, 0.2], "sensor": "a", "x": [None, None, 5], "y": [None, None, 4]}
    )
    keys = {"recording.readings": rows, "steps": 1, "area.walls": SCREEN, "fusion.method": "exact"}
    keys |= {
        "target.mean": [6, 4, 0, 0],
        "target.std": [1, 0.1, 1e-3, 1e-3],
        "filter.particles": 4000,
    }
    results, _ = study(keys | {"sensors.detection": 0.9, "sensors.clutter": clutter}, ROOM)
    shift_of_weighted_halves = np.sqrt(2 / np.pi) * (1 - 0.1) / (1 + 0.1)
    shift = shift_of_weighted_halves if clutter else 0.0
    assert results.estimate.values[0, 0, 0, 0] == pytest.approx(6 + shift, abs=0.03)


def test_placed_sensors_stay_inside_and_off_the_walls_and_beat_random_layouts(monkeypatch):
    monkeypatch.setattr("dnode.analysis.design.search._SWEEPS", 1)
    monkeypatch.setattr("dnode.analysis.design.search._MOST_STARTS", 2)
    keys = hall(3.1) | {"sensors.field_of_view": 150.0}
    summary = dnode.place(keys, 8)
    placed = pd.DataFrame(summary["places"])
    random = np.random.default_rng(0)
    spots = shapely.points(placed[["x", "y"]])
    outline = shapely.Polygon(OUTLINE)
    walls = shapely.multilinestrings(keys["area"]["walls"].values.reshape(-1, 2, 2))
    assert shapely.contains(outline, spots).all() and (shapely.distance(walls, spots) > 0.005).all()
    found = dnode.bound_map(summary["scenario"])
    points = points_of(found)[~np.isnan(found.snapshot.values.ravel())]
    ours = snapshot_of_ranges(keys, placed, points)
    assert summary["unobservable"] == np.isinf(ours).sum() == 0
    assert summary["bound"] == pytest.approx(np.sqrt(np.mean(ours**2)), rel=1e-4)
    for _ in range(10):
        turned = placed.assign(heading=random.uniform(0, 360, 8))
        assert np.sqrt(np.mean(snapshot_of_ranges(keys, turned, points) ** 2)) > summary["bound"]
    assert (
        summary["best_random"]["unobservable"] or summary["best_random"]["bound"] > summary["bound"]
    )
    results, _ = study({"runs": 2, "fusion.method": "kalman"}, summary["scenario"])
    assert shapely.contains_xy(outline, *results.truth.values.T[:2]).all()


def test_candidates_keep_a_heading_that_they_have_and_are_otherwise_turned():
    keys = ROOM | {"sensors.field_of_view": 91.0}
    candidates = pd.DataFrame({"sensor": [*"pq"], "x": 12, "y": [8, 4]})
    (chosen,) = dnode.place(keys, 1, candidates=candidates)["places"]
    assert (chosen["sensor"], chosen["heading"]) == ("p", 225)
    (chosen,) = dnode.place(keys, 1, candidates=candidates.assign(heading=[0, 270]))["places"]
    assert (chosen["sensor"], chosen["heading"]) == ("q", 270)


def steady_with(count, **more):
    """Position sensors are as good in one place as in another."""
    sensors = pd.DataFrame({"sensor": range(count), "x": 0, "y": 0, "node": 0})
    found = dnode.bound_map(ROOM | {"sensors.file": sensors} | more)
    return float(found["forecast" if more else "steady"].max())


@pytest.mark.parametrize(
    "more",
    [{}, {"sensors.correlated": 0.8, "sensors.correlation_time": 2.0}],
    ids=["steady", "forecast"],
)
def test_a_goal_takes_the_fewest_sensors_that_reach_it(more, brief_search):
    summary = dnode.place(ROOM | more, goal=1.001 * steady_with(3, **more))
    assert summary["sensors"] == 3 and summary["goal"]["by"] == ("forecast" if more else "steady")
    for tried in summary["goal"]["tried"]:
        assert tried["error"] == pytest.approx(steady_with(tried["sensors"], **more))


def test_the_command_for_a_goal_writes_a_folder_that_stands_alone(tmp_path, brief_search):
    source = tmp_path / "source"
    source.mkdir()
    SCREEN.to_csv(source / "plan.csv", index=False)
    SQUARE[:1].to_csv(source / "sensors.csv", index=False)
    (source / "room.toml").write_text(
        'network.links = []\nsensors = { model = "position", sigma = 0.1, file = "sensors.csv" }\n'
        'area = { x = [0, 12], y = [0, 8], spacing = 1.7, walls = "plan.csv" }\ntarget.height = 1.5'
    )
    done = cli_here("place", source / "room.toml", "--goal", 0.5, "--out", tmp_path / "out")
    shutil.rmtree(source)
    assert "0.5 m everywhere takes 2 sensors" in done.stdout and "z 1.5 m" in done.stdout
    assert pd.read_csv(tmp_path / "out/goal.csv")["error"].isna().tolist() == [True, False]
    assert (tmp_path / "out/goal.png").stat().st_size > 5000
    results, _ = study({"filter.particles": 50}, tmp_path / "out/scenario.toml")
    assert (results.active.sum("sensor") == 2).all() and results.sizes["wall"] == 1
    assert (np.isfinite(results.reading_lower[..., 0]).sum("sensor") == 1).all()


def test_a_turning_target_gets_a_circle_that_its_model_would_fly(brief_search):
    keys = ROOM | {
        "target": {"model": "turn", "acceleration": 2.0, "mean": [3, 4, 9, 0], "noise": 0.01}
    }
    results, summary = study({"fusion.method": "kalman"}, dnode.place(keys, 1)["scenario"])
    truth = results.truth.values[0]
    assert ((truth[:, :2] > 0) & (truth[:, :2] < [12, 8])).all() and len(truth) == 60
    assert summary["rmse"] < summary["bound"] * 1.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either `sensors`"),
        ({"sensors": 2, "goal": 1.0}, "either `sensors`"),
        ({"goal": -1}, "above 0"),
        ({"goal": "0.2"}, "above 0"),
        ({"goal": 1e-3, "candidates": SQUARE}, "out of reach of the 4 sensors"),
    ],
    ids=range(5),
)
def test_a_request_that_cannot_be_met_gets_one_message(arguments, message):
    with pytest.raises(dnode.InputError, match=message):
        dnode.place(ROOM, **arguments)
