"""target.mean = "auto": tracking with no idea of the start."""

import numpy as np
import pandas as pd
import pytest
from recorded import clean, loop, record, sensor_frame
from support import ROOT, assert_same_numbers, errors, study

import dnode
from dnode.runtime.planning.plan import Plan

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

AUTO = {"target.mean": "auto", "target.std": None}
QUICK = {"steps": 2, "runs": 1, "filter.particles": 100, "sensors.sigma": 1.0}
TWO_NODES = {"network.grid": [2, 1]}


def prior(keys, source=None):
    plan = Plan(dnode.load_scenario(source or {}, QUICK | AUTO | keys))
    target = plan.deployment.scenario.target
    return np.array(target.centre), np.array(target.std)


def test_an_area_gives_the_moments_of_an_even_distribution():
    mean, std = prior({"area": {"x": [100, 700], "y": [-60, 60]}})
    np.testing.assert_array_equal(mean, [400, 0, 0, 0])
    np.testing.assert_allclose(std[:2], np.array([600, 120]) / np.sqrt(12), rtol=0.005)


def test_a_stated_std_can_only_widen_it():
    area = {"area": {"x": [0, 1], "y": [0, 1]}}
    np.testing.assert_array_equal(
        prior(area | {"target.std": [5, 0.01, 7, 7]})[1], [5, 0.289, 7, 7]
    )
    loaded_first = dnode.load_scenario({"target.dimensions": 3})
    assert prior(area, loaded_first)[1].max() < 1, "the default std is not a stated one"


@pytest.mark.parametrize("model", ["range", "bearing", "tdoa"])
def test_a_recording_is_tracked_as_from_its_true_start(model):
    told = errors(study(clean(model), {})[0])[0, 10:]
    cold = errors(study(clean(model) | AUTO, {})[0])[0, 10:]
    assert np.sqrt(np.mean(cold**2)) < 1.1 * np.sqrt(np.mean(told**2))


@pytest.mark.parametrize("in_turns", [False, True])
def test_the_first_readings_find_a_target_far_outside_the_sensors(in_turns):
    path = loop(30, 0.5).assign(x=lambda rows: rows.x + 2000)
    keys = {"dt": 0.5, "sensors.model": "range", "sensors.sigma": 0.1, "target.noise": 0.3}
    keys |= {"sensors.file": sensor_frame().drop(columns="z"), "network.links": []}
    readings, truth = record(keys | {"target.path": path, "target.mean": [2000, 28, 4, 0]})
    readings = readings[::6] if in_turns else readings
    tables = {"recording.readings": readings, "recording.truth": truth}
    results, summary = study(
        keys | tables | AUTO | {"fusion.method": "kalman" if in_turns else "adaptive"}, {}
    )
    assert 600 < summary["chosen_prior"]["std"][0] < 2400
    if not in_turns:  # a lone ring, 12 km long and 0.1 m wide, is beyond a thousand particles
        assert errors(results)[0, -1] < 4 * results.bound[0, -1, 0] < 100


def test_the_saved_scenario_has_the_numbers_and_repeats_the_study(tmp_path):
    results, summary = study(clean("range") | AUTO | {"steps": 3}, {})
    told = {f"target.{key}": value for key, value in summary["chosen_prior"].items()}
    assert_same_numbers(results, study(clean("range") | told | {"steps": 3}, {})[0])
    results, summary = study(QUICK | AUTO | TWO_NODES, out=tmp_path / "out")
    saved = dnode.load_scenario(tmp_path / "out" / "scenario.toml")
    assert list(saved.target.mean) == summary["chosen_prior"]["mean"]
    assert_same_numbers(
        results, study(QUICK | AUTO | TWO_NODES, out=tmp_path / "out", resume=True)[0]
    )


@pytest.mark.usefixtures("unsuspecting")
def test_a_fit_a_map_and_a_bound_along_a_path_accept_it():
    room = ROOT / "launch" / "examples" / "tutorial" / "room.toml"
    short = {"steps": 30, "recording.truth": room.with_name("truth.csv")}
    cold = dnode.load_scenario(room, AUTO | short)
    told = dnode.load_scenario(room, short)
    assert dnode.fit(cold)["target"] == dnode.fit(told)["target"]
    np.testing.assert_allclose(dnode.bound_map(cold).snapshot, dnode.bound_map(told).snapshot)
    bounds = [dnode.bound_along(each, [[6.0, 4.0]] * 80) for each in (cold, told)]
    assert bounds[0][0] < bounds[1][0] and bounds[0][-1] == pytest.approx(bounds[1][-1], rel=1e-3)


class Still:
    def move(self, state, dt):
        return state

    def noise(self, dt):
        return np.eye(3)


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"target.mean": "automatic"}, 'a list, or "auto"'),
        ({"target.std": [1, 1]}, "Give 4, one for each state, or remove it"),
        ({"target.model": Still()}, "Add target.std"),
        ({"sensors.file": pd.DataFrame({"sensor": ["a"], "x": [1], "y": [2]})}, r"Add an \[area\]"),
    ],
    ids=["a wrong word", "too few", "own motion", "no ground"],
)
def test_what_cannot_be_settled_is_refused_with_the_fix(keys, fix):
    with pytest.raises(dnode.InputError, match=fix):
        prior(keys)


def test_a_users_motion_keeps_the_spread_of_its_other_states():
    assert prior({"target.model": Still(), "target.std": [1, 1, 0.25]})[1][2] == 0.25
