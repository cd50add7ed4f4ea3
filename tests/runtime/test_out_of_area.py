"""The warning about a simulated target that wanders off."""

import numpy as np
import pytest
from support import recording, sensor_file, study, values_of, write_rows

import dnode
from dnode.runtime.checks.check import Review
from dnode.runtime.checks.out_of_area import OutOfArea
from dnode.runtime.planning.plan import Plan
from dnode.runtime.world.truth import Truth

PLACES = [(0, 0), (10, 0), (20, 0), (20, 10), (10, 10), (0, 10)]


def room(folder):
    return {
        "runs": 5,
        "steps": 200,
        "dt": 0.1,
        "network": {"links": []},
        "target": {"noise": 0.5, "mean": [10, 5, 0, 0], "std": [3, 2, 0.5, 0.5]},
        "sensors": {"model": "range", "sigma": 0.1, "file": sensor_file(folder, PLACES, [0] * 6)},
    }


def said(source, overrides):
    """The findings' values by their codes, from the truths alone, with no filter."""
    plan = Plan(dnode.load_scenario(source, overrides))
    check = OutOfArea(plan)
    for truth in Truth(plan.world.source.course, range(plan.stated.runs)).advance():
        check.add({"truth": truth[1:]}, slice(0, len(truth) - 1))
    return {finding.code: finding.values for finding in check.findings(Review())}


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_rooms_target_leaves_and_the_papers_does_not(tmp_path, seed):
    far = said(room(tmp_path), {"seed": seed})["target-far-from-sensors"]
    assert far["distance"] == pytest.approx(np.hypot(20, 10) / 2)
    assert not said(room(tmp_path), {"seed": seed, "steps": 20})
    assert not said("paper", {"seed": seed})
    assert not said("paper", {"seed": seed, "runs": 1})


def test_shares_on_a_known_path(tmp_path):
    path = write_rows(tmp_path / "path.csv", "time,x,y", [(0, -0.05, 5), (20, 19.95, 5)])
    keys = {"target.path": path}
    assert not said(room(tmp_path), keys)
    area = {"x": [0, 12], "y": [0, 10]}
    assert said(room(tmp_path), keys | {"area": area}) == {"target-outside-area": {"share": 0.4}}
    far = said(room(tmp_path), keys | {"sensors.max_range": 4.0})
    assert far == {"target-far-from-sensors": {"share": 1, "distance": 4}}


def test_sensors_that_follow_or_see_everywhere_are_never_far(tmp_path):
    path = write_rows(tmp_path / "path.csv", "time,x,y", [(0, 0, 5), (20, 900, 5)])
    escort = write_rows(
        tmp_path / "s.csv", "time,sensor,x,y", [(0, "s0", 0, 0), (20, "s0", 900, 0)]
    )
    assert said(room(tmp_path), {"target.path": path})
    assert not said(room(tmp_path), {"target.path": path, "sensors.path": escort})
    assert not said(room(tmp_path), {"target.path": path, "sensors.model": "position"})


def test_a_summary_says_so_but_not_of_a_recording(tmp_path):
    keys = {"runs": 1, "steps": 4, "filter.particles": 100, "area": {"x": [50, 60], "y": [0, 9]}}
    assert values_of(study(keys, room(tmp_path))[1], "target-outside-area") == {"share": 1}
    keys["recording"] = recording(tmp_path, np.full((4, 6), 9.0), [(10, 5)] * 4, dt=0.1)
    recorded = Plan(dnode.load_scenario(room(tmp_path), keys))
    check = OutOfArea(recorded)
    check.add({"truth": np.tile([10.0, 5, 0, 0], (4, 1))}, slice(0, 4))
    assert not list(check.findings(Review()))
