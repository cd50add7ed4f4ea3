"""Maps against closed forms, SciPy's Riccati solver and dnode run."""

import json
from itertools import combinations

import numpy as np
import pandas
import pytest
from cli.in_process import cli_here
from scipy.linalg import solve_discrete_are
from scipy.stats import norm
from support import (
    ROOT,
    codes,
    kalman_covariances,
    recording,
    sensor_file,
    study,
    values_of,
    velocity_model,
    write_rows,
)

import dnode
from dnode import bound_map
from dnode.errors import InputError
from dnode.method.bounds import riccati

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

ROOM = [(0, 0), (10, 0), (20, 0), (20, 10), (10, 10), (0, 10)]


def scenario(places=ROOM, columns=None, **keys):
    table = pandas.DataFrame(places, columns=list("xyz")[: len(places[0])])
    table = table.assign(sensor=[f"s{n}" for n in table.index], node=0, **(columns or {}))
    base = {"dt": 0.1, "network.links": [], "sensors.model": "range", "sensors.sigma": 0.1}
    base |= {"sensors.file": table, "target.noise": 0.5}
    return dnode.load_scenario(base, {key.replace("__", "."): value for key, value in keys.items()})


def at(x, y):
    return {"x": [x, x], "y": [y, y]}


def summary_of(found):
    return json.loads(found.attrs["summary"])


def directions(point, places):
    offsets = np.subtract(point, places)
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def root_trace(information):
    return np.sqrt(np.trace(np.linalg.inv(information)))


def steady_by_scipy(move, noise, rows):
    predicted = solve_discrete_are(move.T, rows.T, noise, np.eye(len(rows)))
    return np.sqrt(np.trace(np.linalg.inv(np.linalg.inv(predicted) + rows.T @ rows)[:2, :2]))


@pytest.mark.parametrize("count", [3, 4, 7])
def test_ranges_evenly_round_a_point(count):
    turns = 2 * np.pi * np.arange(count) / count
    found = bound_map(scenario(9 * np.c_[np.cos(turns), np.sin(turns)], area=at(0, 0)))
    assert found.snapshot.item() == pytest.approx(2 * 0.1 / np.sqrt(count), rel=1e-6)


@pytest.mark.parametrize(
    ("sigma", "dt", "noise"), [(0.1, 0.1, 0.5), (1e-3, 5, 9), (30, 0.01, 1e-4)]
)
def test_steady_solves_the_riccati_equation(sigma, dt, noise):
    area = {"x": [-7, 33], "y": [1, 41], "spacing": 10}
    found = bound_map(scenario(area=area, sensors__sigma=sigma, dt=dt, target__noise=noise))
    assert found.steady.dims == ("y", "x")
    for point in found.stack(point=("x", "y")).point.values:
        rows = directions(point, ROOM) / sigma
        here = found.sel(x=point[0], y=point[1])
        expected = steady_by_scipy(*velocity_model(noise, dt), np.pad(rows, ((0, 0), (0, 2))))
        assert here.steady == pytest.approx(expected, rel=1e-5)
        assert here.snapshot == pytest.approx(root_trace(rows.T @ rows), rel=1e-6)


def test_doubling_on_random_systems():
    draws = np.random.default_rng(1)
    moves = draws.normal(0, 0.5, (40, 5, 5))
    rows = draws.normal(size=(40, 2, 5))
    noise = np.cov(draws.normal(size=(5, 9)))
    found, settled = riccati.settle(moves, noise, rows.mT @ rows, 2)
    expected = [steady_by_scipy(move, noise, own) for move, own in zip(moves, rows, strict=True)]
    assert settled.all()
    np.testing.assert_allclose(np.sqrt(found[:, 0, 0] + found[:, 1, 1]), expected, rtol=1e-7)


def test_quantized_ranges_with_heights_against_the_sum_over_cells():
    places = [(0, 0, 3), (20, 0, 0), (9, 10, 5)]
    edges = np.linspace(0, 25.6, 129)
    keys = {"quantizer": {"bits": 7, "range": [0, 25.6]}, "target__height": 1.0}
    found = bound_map(scenario(places, area=at(6, 4), **keys))
    z = (edges - np.linalg.norm(np.subtract((6, 4, 1), places), axis=1)[:, None]) / 0.1
    weights = (np.diff(norm.pdf(z)) ** 2 / (np.diff(norm.cdf(z)) + 1e-14)).sum(axis=1) / 0.1**2
    rows = directions((6, 4, 1), places)[:, :2]
    assert found.snapshot.item() == pytest.approx(root_trace(rows.T * weights @ rows), rel=1e-4)


def test_differences_and_arrival_times():
    units = directions((6, 4), ROOM) / 0.1
    keys = {"sensors__model": "tdoa", "sensors__reference": "s2"}
    rows = np.delete(units - units[2], 2, axis=0)
    found = bound_map(scenario(area=at(6, 4), **keys))
    assert found.snapshot.item() == pytest.approx(root_trace(rows.T @ rows), rel=1e-6)
    rows = units - units.mean(axis=0)
    found = bound_map(scenario(area=at(6, 4), sensors__model="toa"))
    assert found.snapshot.item() == pytest.approx(root_trace(rows.T @ rows), rel=1e-6)
    for model in ("toa", "tdoa"):
        for count in (1, 2):
            area = {"x": [1, 9], "y": [1, 9], "spacing": 1}
            found = bound_map(scenario(ROOM[:count], area=area, sensors__model=model))
            assert np.isinf(found.to_array()).all()


FAR = 30 * np.array([(0, 0, 0), (10, 0, 9), (20, 0, 0), (20, 10, 7), (10, 10, 0), (0, 10, 5)])
CORRELATED = {"sensors__correlated": 0.7, "sensors__correlation_time": 0.5}


@pytest.mark.parametrize(
    "keys",
    [
        {"sensors__outliers": 0.1, "quantizer": {"bits": 12, "range": [0, 600]}},
        {"sensors__model": "tdoa", "sensors__max_range": 400.0},
        {"sensors__model": "toa", **CORRELATED},
        {"target__dimensions": 3, "target__mean": [180, 120, 40, 0, 0, 0], **CORRELATED},
        {
            "columns": {"kind": list("ababab")},
            "kinds": {
                "a": {"model": "range-bearing", "sigma": [0.2, 0.05], "correlated": [0.5, 0]},
                "b": {"correlated": 0.8, "correlation_time": 0.2},
            },
            "sensors__correlation_time": 1.0,
        },
    ],
    ids=["outliers", "tdoa", "toa", "3-D", "kinds"],
)
def test_steady_is_where_a_run_settles(keys):
    mean = keys.get("target__mean", [180, 120, 0, 0])
    still = pandas.DataFrame(
        {"time": [0, 9], **dict(zip("xyz", mean[: len(mean) // 2], strict=False))}
    )
    keys = {"target__mean": mean, "target__std": [0.3] * len(mean), "target__path": still, **keys}
    stated = scenario(FAR[:, : len(mean) // 2], area=at(180, 120), steps=60, **keys)
    found = bound_map(stated)
    results, _ = study({"filter.particles": 200}, stated)
    assert found.steady.item() == pytest.approx(results.bound[0, -1, 0].item(), rel=0.005)
    assert ("forecast" in found) == ("forecast" in results)
    if "forecast" in found:
        assert found.forecast.item() > 1.15 * found.steady.item()
        assert found.forecast.item() == pytest.approx(results.forecast[0, -1, 0].item(), rel=0.005)


def test_blind_ground_is_infinite_and_counted():
    area = {"x": [-5, 15], "y": [-5, 15], "spacing": 1}
    found = bound_map(scenario([(0, 0), (7, 7)], area=area, sensors__max_range=12.5))
    x, y = np.meshgrid(found.x, found.y)
    blind = (x == y) | (np.hypot(x, y) > 12.5) | (np.hypot(x - 7, y - 7) > 12.5)
    for name in ("snapshot", "steady"):
        np.testing.assert_array_equal(np.isinf(found[name]), blind)
        assert summary_of(found)[name]["unobservable"] == blind.sum()
    warned = values_of(summary_of(found), "unobservable-points")
    assert warned == {"count": blind.sum(), "points": 441}


class Tethered:
    def move(self, state, dt):
        return 0.99 * state

    def noise(self, dt):
        return np.eye(2)


def test_a_motion_that_forgets_settles_with_no_readings():
    target = {"model": Tethered(), "mean": [0, 0], "std": [1, 1]}
    found = bound_map(scenario(area=at(90, 90), target=target, sensors__max_range=5.0))
    assert np.isinf(found.snapshot.item())
    assert found.steady.item() == pytest.approx(np.sqrt(2 / (1 - 0.99**2)))


def test_a_users_sensor_that_reads_the_velocity():
    keys = {"sensors__model": f"{ROOT}/launch/examples/my_models.py:Doppler"}
    area = {"x": [4, 8], "y": [3, 7], "spacing": 4}
    velocity = np.array([3.0, 1.0])
    found = bound_map(scenario(area=area, target__mean=[5, 5, *velocity], **keys))
    assert summary_of(found)["linearised_at"] == [3, 1]
    for point in [(4, 7), (8, 3)]:
        units = directions(point, ROOM)
        here = found.sel(x=point[0], y=point[1])
        distance = np.linalg.norm(np.subtract(point, ROOM), axis=1, keepdims=True)
        rows = np.c_[(velocity - units * (units @ velocity)[:, None]) / distance, units] / 0.1
        snapshot = np.sqrt(np.trace(np.linalg.inv(rows.T @ rows)[:2, :2]))
        assert here.snapshot == pytest.approx(snapshot, rel=1e-4)
        assert here.steady == pytest.approx(steady_by_scipy(*velocity_model(0.5, 0.1), rows), 1e-4)


@pytest.mark.parametrize("model", ["bearing", f"{ROOT}/launch/examples/my_models.py:Doppler"])
def test_a_point_on_a_sensor_has_a_bound(model):
    places = np.add([*ROOM, (3.3, 0.7)], (526070, 2771150))
    keys = {"sensors__model": model, "target__mean": [526075, 2771155, 3, 1]}
    area = {"x": [526070, 526074], "y": [2771150, 2771151], "spacing": 0.1}
    found = bound_map(scenario(places, area=area, **keys))
    assert np.isfinite(found.to_array()).all()
    if model == "bearing":  # it says nothing there
        without = bound_map(scenario(places[:-1], area=at(*places[-1]), **keys)).snapshot.item()
        assert found.snapshot.sel(x=526073.3, y=2771150.7) == pytest.approx(without)


def test_sleeping_sensors():
    everyone = bound_map(scenario(area=at(3, 4))).snapshot.item()
    found = bound_map(scenario(area=at(3, 4), sensors__active=2))
    assert found.snapshot.item() == pytest.approx(everyone * np.sqrt(3))
    asleep = values_of(summary_of(found), "sensors-left-asleep")
    assert (asleep["key"], asleep["limit"]) == ("sensors.active", 2)
    found = bound_map(scenario(area=at(3, 4), sensors__budget=3, sensors__selection="nearest"))
    nearest = bound_map(scenario([(0, 0), (0, 10), (10, 0)], area=at(3, 4)))
    assert found.steady.item() == pytest.approx(nearest.steady.item())


def test_a_recordings_rates_and_moving_sensors(tmp_path):
    values = np.full((8, 6), 9.0)
    values[::2, 0] = np.nan
    values[:, 5] = np.nan
    found = bound_map(scenario(area=at(3, 4), recording=recording(tmp_path, values, dt=0.1)))
    rows = directions((3, 4), ROOM) / 0.1
    assert found.snapshot.item() == pytest.approx(root_trace(rows.T * [0.5, 1, 1, 1, 1, 0] @ rows))
    assert values_of(summary_of(found), "reading-rates-averaged") == {"lowest": 0, "highest": 1}
    path = write_rows(tmp_path / "path.csv", "time,sensor,x,y", [(0, "s0", 0, 0), (9, "s0", 5, 5)])
    found = bound_map(scenario(area=at(3, 4), sensors__path=path))
    assert "sensor-motion-ignored" in codes(summary_of(found))


def test_coarse_cells_are_named():
    for bits, warned in ((5, True), (7, False)):
        found = bound_map(scenario(area=at(3, 4), quantizer={"bits": bits, "range": [0, 25]}))
        assert ("coarse-quantizer-cells" in codes(summary_of(found))) == warned


def test_a_turn_at_rest_is_named():
    for speed in (0, 5):
        target = {"model": "turn", "acceleration": 1.0, "mean": [0, 0, speed, 0]}
        summary = summary_of(bound_map(scenario(area=at(3, 4), target=target)))
        assert summary["linearised_at"] == [speed, 0]
        assert ("turn-linearised-too-slow" in codes(summary)) == (speed == 0)


def test_default_areas():
    area = summary_of(bound_map(dnode.load_scenario("paper", {"sensors.per_node": 1})))["area"]
    assert area == {"x": [0, 1500], "y": [0, 1500], "points": 101**2, "source": "cells"}
    area = summary_of(bound_map(scenario(ROOM[:3])))["area"]
    assert (area["x"], area["y"], area["source"]) == ([0, 20], [-10, 10], "sensors")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"places": [(1, 1)]}, r"Add an \[area\]"),
        ({"area": at(1, 1) | {"z": 2}}, "target.height"),
        ({"area": {"x": [0, 9], "y": [0, 9], "spacing": 1e-9}}, "Raise area.spacing"),
        ({"quantizer": {"bits": 3, "range": [0, 25], "centre": "prediction"}}, "filter's state"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        bound_map(scenario(**keys))


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensors = sensor_file(tmp_path, [(0, 0), (8, 0)])
    (tmp_path / "s.toml").write_text(f'[sensors]\nmodel = "range"\nfile = "{sensors}"\n')
    printed = cli_here("map", "s.toml")
    assert "the sensors' extent" in printed.stdout and "101 of 10,201" in printed.stderr
    out = tmp_path / "results" / "s-map"
    table = pandas.read_csv(out / "map.csv")
    assert list(table) == ["x", "y", "snapshot", "steady"] and (out / "map.png").stat().st_size
    np.testing.assert_array_equal(np.isinf(table.steady), table.y == 0)
    with pytest.raises(InputError, match="force=True"):
        bound_map(tmp_path / "s.toml", out)
    for area in (at(3, 4), {"x": [3, 3], "y": [-2, 2]}):
        found = bound_map(dnode.load_scenario(tmp_path / "s.toml", {"area": area}), out, force=True)
        np.testing.assert_allclose(pandas.read_csv(out / "map.csv").steady, found.steady[:, 0])


def arrivals_by_brute_force(point, patterns, sigma):
    """The mean over the steps of what differences between each step's arrivals say."""
    total = np.zeros((2, 2))
    for awake in map(list, patterns):
        differences = np.diff(np.eye(len(awake)), axis=0)
        rows = differences @ directions(point, ROOM)[awake]
        total += rows.T @ np.linalg.solve(differences * sigma[awake] ** 2 @ differences.T, rows)
    return root_trace(total / len(patterns))


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_an_arrival_counts_only_beside_another_of_its_step(count):
    sigma = np.array([0.1, 0.1, 0.5, 0.2, 0.1, 1.0])
    keys = {"sensors__model": "toa", "sensors__budget": count, "area": at(6, 4)}
    found = bound_map(scenario(columns={"sigma": sigma}, **keys))
    if count == 1:
        assert np.isinf(found.to_array()).all()
    else:
        expected = arrivals_by_brute_force((6, 4), list(combinations(range(6), count)), sigma)
        assert found.snapshot.item() == pytest.approx(expected, rel=1e-6)


def test_recorded_arrivals_count_with_those_they_came_with(tmp_path):
    patterns = [(0, 1), (2, 3, 4), (5,), (0, 1)]
    keys = {"sensors__model": "toa", "sensors__speed": 300.0, "dt": 1.0, "area": at(6, 4)}
    rows = [(k, k, f"s{n}", k + n / 1e3) for k, own in enumerate(patterns) for n in own]
    readings = write_rows(tmp_path / "r.csv", "time,ping,sensor,toa", rows)
    found = bound_map(scenario(recording__readings=readings, **keys))
    expected = arrivals_by_brute_force((6, 4), patterns, np.full(6, 0.1))
    assert found.snapshot.item() == pytest.approx(expected, rel=1e-6)


def test_with_one_arrival_a_step_the_bound_along_a_path_is_the_priors():
    keys = scenario(sensors__model="toa", sensors__active=1)
    alone = kalman_covariances(
        np.diag([100.0, 100, 1, 1]), *velocity_model(0.5, 0.1), np.zeros((9, 4, 4))
    )
    expected = np.sqrt(alone[:, 0, 0] + alone[:, 1, 1])
    np.testing.assert_allclose(dnode.bound_along(keys, np.linspace([2, 3], [4, 5], 9)), expected)
