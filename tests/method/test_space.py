"""Three dimensions, mixed kinds, sensors that move, paths and network shapes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MIXED_3D, SMALL, assert_same_numbers, kalman_covariances, study

import dnode

TARGET = np.array([30.0, -20.0, 25.0])
PLACES = np.array([[0.0, 0, 2], [60, 10, 0], [20, -70, 8], [-15, -30, 40]])


def table(places=PLACES, **columns):
    names = list("abcdefgh")[: len(places)]
    return pd.DataFrame({"sensor": names, **dict(zip("xyz", places.T, strict=False)), **columns})


def gained(settings, axes=3, places=PLACES, **columns):
    """The position information of one step's readings, about a target whose place is known well."""
    scenario = {
        "steps": 1,
        "network": {"shape": "line", "nodes": 2},
        "target": {"dimensions": axes, "noise": 0.0, "mean": [*TARGET[:axes], *[0] * axes]},
        "target.std": [1e-2] * axes + [1e-6] * axes,
        "sensors": {"file": table(places, **columns), "near_field": 1e-9},
    }
    fim = study(settings, scenario)[0].global_fim.values[0, 0, 0]
    return np.linalg.inv(np.linalg.inv(fim)[:axes, :axes]) - np.eye(axes) / (1e-4 + 1e-12)


def slopes(function, axes=3):
    """(readings, axes), by complex steps."""
    return np.array([function(TARGET + 1e-20j * step).imag / 1e-20 for step in np.eye(3)[:axes]]).T


def ranges(x, places=PLACES):
    return np.sqrt(((x - places) ** 2).sum(axis=1))


def azimuths(x):
    return np.arctan((x - PLACES)[:, 0] / (x - PLACES)[:, 1]) * 180 / np.pi


def elevations(x):
    return np.arcsin((x - PLACES)[:, 2] / ranges(x)) * 180 / np.pi


def fim(function, sigma, axes=3, rows=slice(None)):
    gradient = slopes(function, axes)[rows]
    return gradient.T @ gradient / sigma**2


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-4 * np.abs(expected).max())


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize(
    ("model", "sigma", "parts"),
    [
        ("range", 0.5, [(ranges, 0.5)]),
        ("bearing", 2.0, [(azimuths, 2.0)]),
        ("azimuth-elevation", [2.0, 0.7], [(azimuths, 2.0), (elevations, 0.7)]),
        ("range-bearing", [0.5, 2.0], [(ranges, 0.5), (azimuths, 2.0)]),
        ("tdoa", 0.5, [(lambda x: ranges(x)[1:] - ranges(x)[0], 0.5)]),
        ("power", 0.5, [(lambda x: -20 * np.log10(ranges(x)), 0.5)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_models_information_is_its_textbook_form(model, sigma, parts, axes):
    settings = {"sensors.model": model, "sensors.sigma": sigma}
    if axes == 2:
        settings["target.height"] = TARGET[2]
    found = gained(settings, axes)
    assert_close(found, sum(fim(function, noise, axes) for function, noise in parts))


@pytest.mark.parametrize("nodes", [1, 2, 4])
@pytest.mark.parametrize("rule", ["cf-dpf", "exact", "kalman"])
def test_arrival_times_give_the_bound_of_correlated_differences(nodes, rule):
    settings = {"sensors.model": "toa", "sensors.sigma": 0.5, "network.nodes": nodes}
    gradient = slopes(lambda x: ranges(x)[1:] - ranges(x)[0])
    expected = gradient.T @ np.linalg.solve(0.25 * (np.eye(3) + 1), gradient)
    assert_close(gained(settings | {"fusion.method": rule}), expected)


def test_arrival_times_of_unequal_noise_and_a_lone_one():
    sigma = np.array([0.3, 1.0, 0.5, 2.0])
    gradient = slopes(lambda x: ranges(x)[1:] - ranges(x)[0])
    expected = gradient.T @ np.linalg.solve(np.diag(sigma[1:] ** 2) + sigma[0] ** 2, gradient)
    assert_close(gained({"sensors.model": "toa"}, sigma=sigma), expected)
    assert np.abs(gained({"sensors.model": "toa"}, places=PLACES[:1])).max() < 1e-6


def test_arrival_times_are_not_quantized():
    with pytest.raises(dnode.InputError, match="emission time, which is unknown"):
        study({"sensors.model": "toa"})


def test_kinds_and_each_sensors_bits_add_up_within_and_across_nodes():
    kinds = {
        "kinds.ranger": {"model": "range", "sigma": 0.5, "range": [0, 128]},
        "kinds.camera": {"model": "bearing", "sigma": 2.0},
    }
    columns = {"kind": ["ranger", "camera", "ranger", "camera"], "bits": [7, 0, 0, 0]}
    edges = (np.arange(129) - ranges(TARGET)[0]) / 0.5
    coarse = (np.diff(stats.norm.pdf(edges)) ** 2 / (np.diff(stats.norm.cdf(edges)) + 1e-12)).sum()
    expected = coarse * fim(ranges, 0.5, rows=[0]) + fim(ranges, 0.5, rows=[2])
    assert coarse < 0.8
    assert_close(gained(kinds, **columns), expected + fim(azimuths, 2.0, rows=[1, 3]))


def test_a_sensor_out_of_range_gives_no_reading_and_no_information():
    settings = {"sensors.model": "range", "sensors.max_range": 50.0}
    near = ranges(TARGET) <= 50
    assert 0 < near.sum() < 4
    assert_close(gained(settings), fim(ranges, 1.0, rows=near))
    results, summary = study({**SMALL, "sensors.active": "all", "sensors.max_range": 300.0})
    offsets = results.truth.values[:, :, None, :2] - results.sensor_position.values
    within = np.linalg.norm(offsets, axis=3) <= 300
    np.testing.assert_array_equal(results.reading_lower.notnull()[..., 0], within)
    assert summary["sensors"]["bits"] == 8 * within.sum()


def test_the_linear_bound_in_three_dimensions_is_the_kalman_covariance(tmp_path):
    density = np.array([0.5, 0.2, 0.01])
    sigma = np.array([2.0, 3.0, 5.0])
    dt = 0.5
    scenario = {
        "dt": dt,
        "steps": 12,
        "network": {"shape": "ring", "nodes": 3},
        "target": {"dimensions": 3, "noise": density},
        "sensors": {"model": "position", "sigma": sigma},
    }
    results, summary = study(source=scenario, reference=True, out=tmp_path)
    move = np.kron([[1, dt], [0, 1]], np.eye(3))
    noise = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(density))
    gain = np.diag([*3 / sigma**2, 0, 0, 0])
    expected = kalman_covariances(np.diag([100.0] * 3 + [1] * 3), move, noise, [gain] * 12)
    np.testing.assert_allclose(np.linalg.inv(results.global_fim[0, :, 2]), expected, atol=1e-9)
    for name, axes in (("bound", 3), ("unconditional_bound", 3), ("bound_horizontal", 2)):
        variances = expected[:, :axes, :axes].trace(axis1=1, axis2=2)
        assert summary[name] == pytest.approx(np.sqrt(variances.mean()))
    steps = pd.read_csv(tmp_path / "steps.csv")
    squares = {axis: ((steps[axis] - steps[f"true_{axis}"]) ** 2).mean() for axis in "xyz"}
    assert summary["rmse"] ** 2 == pytest.approx(sum(squares.values()))
    assert summary["rmse_horizontal"] ** 2 == pytest.approx(squares["x"] + squares["y"])
    assert list(results.state.values) == ["x", "y", "z", "vx", "vy", "vz"]


@pytest.mark.parametrize("runs", [8, pytest.param(100, marks=pytest.mark.long)])
def test_a_mixed_network_in_three_dimensions_reaches_its_bound(runs):
    summary = study({**MIXED_3D, "runs": runs, "steps": 60 if runs > 8 else 25})[1]
    print(summary["rmse"], summary["bound"])
    low, high = (0.95, 1.15) if runs > 8 else (0.85, 1.2)
    assert low < summary["rmse"] / summary["bound"] < high
    assert not summary["findings"]
    assert summary["sensors"]["kinds"] == {"camera": 9, "radar": 9, "microphone": 9}


@pytest.mark.parametrize("rule", ["nearest", "bound"])
def test_selection_counts_heights(rule):
    """The first sensor is straight below the target, but too far below to be of use."""
    places = np.array([[0.0, 1, -900], [30, 0, 0]])
    scenario = {
        "steps": 1,
        "network": {"links": []},
        "target": {"dimensions": 3, "std": [1] * 6},
        "sensors": {"model": "power", "file": table(places), "active": 1, "selection": rule},
    }
    assert study(source=scenario)[0].active.values.ravel().tolist() == [False, True]


def circling(steps=30):
    time = np.arange(steps + 1.0)
    return pd.DataFrame({"time": time, "x": 40 * np.cos(time / 4), "y": 40 * np.sin(time / 4)})


@pytest.mark.parametrize("model", ["range", "tdoa"])
def test_a_moving_sensor_simulated_and_replayed(model):
    """Sensor a circles. For range differences it is the reference."""
    scenario = {
        "steps": 30,
        "network": {"shape": "line", "nodes": 2},
        "target": {"noise": 0.01, "std": [3, 3, 0.2, 0.2]},
        "sensors": {"model": model, "file": table(PLACES[:, :2]), "sigma": 1e-2},
    }
    path = circling().assign(sensor="a")
    results, summary = study({"sensors.path": path}, scenario)
    places = np.tile(PLACES[:, :2], (30, 1, 1))
    places[:, 0] = path[["x", "y"]][1:]
    np.testing.assert_allclose(results.sensor_path, places)
    expected = np.linalg.norm(results.truth.values[0, :, None, :2] - places, axis=2)
    if model == "tdoa":
        expected = expected - expected[:, :1] + [np.nan, 0, 0, 0]
    np.testing.assert_allclose(results.reading_lower[0, ..., 0], expected, atol=0.05)
    assert summary["rmse"] < 0.05

    rows = results.reading_lower[0, ..., 0].to_dataframe("value").reset_index().dropna()
    rows = rows[["time", "sensor", "value"]]
    if model == "tdoa":
        replay = {"recording.readings": rows.assign(reference="a"), "sensors.path": path}
    else:
        x, y = places.reshape(-1, 2).T
        replay = {"recording.readings": rows.assign(sensor_x=x, sensor_y=y)}
    np.testing.assert_allclose(study(replay, scenario)[0].bound, results.bound, rtol=1e-6)


@pytest.mark.parametrize("epoch", [0.0, 1.7e9])
def test_a_simulated_truth_follows_a_path(epoch):
    path = circling().assign(time=lambda rows: rows.time + epoch)
    scenario = {
        "runs": 2,
        "dt": 0.5,
        "network": {"grid": [2, 1], "cell": 50.0},
        "target": {"path": path, "noise": 5.0, "mean": [40, 0, 0, 10]},
        "sensors": {"model": "position"},
    }
    results, summary = study(source=scenario, reference=True)
    assert summary["steps"] == 60 and summary["rmse"] < 1.2
    np.testing.assert_allclose(results.truth[1, 1::2, :2], path[["x", "y"]][1:], atol=1e-9)
    assert np.hypot(*results.truth.values[0, 5:-5, 2:].T) == pytest.approx(10, rel=0.02)
    with pytest.raises(dnode.InputError, match="60 steps"):
        study({"steps": 61}, scenario)


SHAPES = {
    "line": {(0, 1), (1, 2), (2, 3)},
    "ring": {(0, 1), (1, 2), (2, 3), (0, 3)},
    "star": {(0, 1), (0, 2), (0, 3)},
    "complete": {(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)},
}


def test_named_shapes_change_the_links_and_nothing_else():
    found = {
        name: study({**SMALL, "network.shape": name, "network.nodes": 4})[0] for name in SHAPES
    }
    for name, results in found.items():
        assert set(map(tuple, results.links.values.tolist())) == SHAPES[name]
        np.testing.assert_allclose(results.bound, found["line"].bound, rtol=1e-6)


def test_a_random_network_links_the_nodes_within_its_radius():
    settings = {**SMALL, "steps": 1, "network.shape": "random", "network.nodes": 12}
    results, _ = study(settings | {"network.radius": 1100.0})
    places = results.node_position.values
    near = np.triu(np.linalg.norm(places[:, None] - places, axis=2) <= 1100, 1)
    np.testing.assert_array_equal(results.links, np.argwhere(near))
    with pytest.raises(dnode.InputError, match=r"Raise network\.radius to") as refusal:
        study(settings | {"network.radius": 10.0})
    advised = float(str(refusal.value).split("radius to ")[1].split(",")[0])
    assert study(settings | {"network.radius": advised})[0].links.equals(study(settings)[0].links)


def test_sensors_without_nodes_are_split_by_place_and_the_saved_scenario_repeats_it(tmp_path):
    places = np.array([[x + dx, y] for x in (0, 100) for y in (0, 60) for dx in (0, 3.0)])
    table(places[[0, 2, 4, 6, 1, 3, 5, 7]]).to_csv(tmp_path / "sensors.csv", index=False)
    scenario = {"steps": 3, "sensors": {"model": "range", "file": tmp_path / "sensors.csv"}}
    summary = study({"network.shape": "ring", "network.nodes": 4}, scenario)[1]
    assert summary["chosen_network"]["sensors"] == [["a", "e"], ["b", "f"], ["c", "g"], ["d", "h"]]
    results, summary = study(source=scenario, out=tmp_path / "out")
    assert summary["nodes"] == 8
    repeated, _ = study(source=tmp_path / "out" / "scenario.toml")
    assert_same_numbers(repeated, results)
