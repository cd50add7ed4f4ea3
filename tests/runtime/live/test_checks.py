"""A study's checks, as live nodes run them."""

import json
import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from fed import room

import dnode
from dnode.runtime.checks.check import Review
from dnode.runtime.checks.consistency import Consistency
from dnode.runtime.live.share import Shares, live_plan
from dnode.runtime.live.stream import StreamTracker
from dnode.runtime.live.watch import BLOCK_STEPS

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

ONE_NODE = room(node=0) | {"network.links": []}
KALMAN = room() | {"fusion.method": "kalman"}
IN_A_ROW = room(x=[0.0, 4, 8, 12], y=0.0) | {"fusion.method": "kalman"}


def ranges(keys, steps, sigma=0.2, seed=0):
    """Of a target that circles slowly through the prior's mean."""
    table = keys["sensors.file"]
    angle = 0.1 * np.arange(1, steps + 1)[:, None]
    east = 4 + 2 * np.sin(angle) - table.x.values
    north = 5 - 2 * np.cos(angle) - table.y.values
    noisy = np.hypot(east, north) + np.random.default_rng(seed).normal(0, sigma, east.shape)
    return [dict(zip(table.sensor, row, strict=True)) for row in noisy.tolist()]


@contextmanager
def caught():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        yield said


def findings(keys, steps, **options):
    """The values of the warnings by their codes, each of which must come only once."""
    with caught() as said, dnode.Tracker(keys) as tracker:
        for readings in steps:
            tracker.step(readings, **options)
    by_code = {each.message.code: each.message.values for each in said}
    assert len(by_code) == len(said)
    return by_code


def test_the_nis_is_the_studys_and_is_told_once():
    steps = ranges(KALMAN, 3 * BLOCK_STEPS, sigma=0.45)
    rows = pd.DataFrame(steps[:BLOCK_STEPS]).assign(time=0.5 * np.arange(BLOCK_STEPS))
    results = dnode.run(KALMAN | {"recording.readings": rows, "sensors.sigma": 0.2})
    nis = json.loads(results.attrs["summary"])["consistency"]["nis"]
    assert findings(KALMAN, steps)["overconfident"] == {"kinds": [""], "nis": nis, "nees": None}


def test_a_sigma_that_is_far_too_large_is_told():
    told = findings(KALMAN, ranges(KALMAN, 2 * BLOCK_STEPS, sigma=0.02))
    assert list(told) == ["underconfident"]


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_tracker_is_left_alone(seed):
    keys = ONE_NODE | {"seed": seed, "target.std": [2, 2, 1, 1], "filter.particles": 200}
    steps = ranges(keys, 140, seed=seed)
    for count in (1, 3, 140):
        assert findings(keys, steps[:count]) == {}


def test_a_row_of_sensors_is_told_of_at_the_close():
    keys = IN_A_ROW | {"target.std": [1, 2, 0.5, 0.5]}
    with caught() as said:
        tracker = dnode.Tracker(keys)
        tracker.step(ranges(keys, 1)[0])
        assert not said
        tracker.close()
        tracker.close()
    (warning,) = said
    assert (warning.message.code, warning.filename) == ("mirror-ambiguity", __file__)

    lines = []
    stream = StreamTracker(dnode.load_scenario(keys), lines.append)
    for step in stream.steps(b"0,A,5\n0,B,3\n0,C,5\n0,D,8.5\n1,,\n"):
        stream.answer(step)
    stream.close()
    assert lines == [f"warning: {warning.message}"]


def test_a_mirror_counts_once_the_belief_reaches_it_and_not_if_a_sensor_has_moved():
    keys = IN_A_ROW | {"target.std": [0.5, 0.5, 0.5, 0.5]}
    assert findings(keys, ranges(keys, 2)) == {}
    assert "mirror-ambiguity" in findings(keys, [{}] * 5)
    assert findings(keys, [{}] * 5, places={"A": (0, 5)}) == {}
    assert "mirror-ambiguity" in findings(keys, [{}] * 5, places={"A": (0, 0)})


def test_readings_far_off_give_partial_updates():
    keys = ONE_NODE | {"sensors.sigma": 1e-3}
    assert findings(keys, [{"A": 30, "B": 33, "C": 35, "D": 31}])["partial-updates"] == {"count": 1}


def fed_by_hand(keys, blocks):
    """The codes after each block of made-up records, and the size of the checks by then."""
    checks = Shares(live_plan(dnode.load_scenario(keys))).of([0]).checks
    for number, changes in enumerate(blocks):
        run = {
            "estimate": np.zeros((BLOCK_STEPS, 1, 4)),
            "covariance": np.tile(np.eye(4) / 2, (BLOCK_STEPS, 1, 1, 1)),
            "bound": np.ones((BLOCK_STEPS, 1)),
            "contradicted": np.zeros((BLOCK_STEPS, 1), bool),
            "gaussian_misfit": np.zeros((BLOCK_STEPS, 1), bool),
            "repairs": np.zeros((BLOCK_STEPS, 1, 4), bool),
            "woken": np.zeros((BLOCK_STEPS, 1), int),
            "innovations": np.ones((BLOCK_STEPS, 1, 2)),
        }
        checks.add(run | changes, slice(number * BLOCK_STEPS, (number + 1) * BLOCK_STEPS))
        yield [finding.code for finding in checks.findings(Review())], checks


def test_a_share_leaves_out_the_first_steps_and_waits_for_many():
    blurred = {
        "bound": np.full((BLOCK_STEPS, 1), 0.1),
        "gaussian_misfit": np.ones((BLOCK_STEPS, 1), bool),
    }
    assert not any(codes for codes, _ in fed_by_hand(ONE_NODE, [blurred] + [{}] * 9))
    *early, last = (codes for codes, _ in fed_by_hand(ONE_NODE, [blurred] * 6))
    assert not any(early)
    assert last == ["fusion-misfit", "bound-unlike-spread"]


def test_the_nis_bears_many_looks_in_the_same_memory_and_still_sees_a_late_fault():
    def block(sigma):
        squares = random.normal(0, sigma, (BLOCK_STEPS, 1, 1)) ** 2
        return {"innovations": np.dstack([np.ones_like(squares), squares])}

    random = np.random.default_rng(0)
    looks = fed_by_hand(ONE_NODE, (block(1 if number < 1000 else 2) for number in range(1030)))
    sizes = []
    for number, (codes, checks) in enumerate(looks):
        assert not codes or number >= 1000
        if number in (100, 999):
            sizes.append(len(pickle.dumps(checks)))
            assert checks[Consistency].figures()["nis"] == pytest.approx(1, abs=0.2)
    assert codes == ["overconfident"]
    assert sizes[0] == sizes[1]


def test_a_live_plan_has_a_studys_findings_about_the_scenario():
    names = ["radar", "camera", "lidar", "sonar", "beacon"]
    keys = room() | {"kinds": {name: {} for name in names}, "sensors.active": 9}
    with caught() as live:
        dnode.Tracker(keys).close()
    with caught() as studied:
        dnode.run(keys | {"steps": 1})
    assert [str(each.message) for each in live] == [str(each.message) for each in studied]
    assert [each.message.values.get("kind") for each in live] == [None, *names]
