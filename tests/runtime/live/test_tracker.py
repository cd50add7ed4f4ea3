"""What a tracker refuses, what it warns of, and what it keeps."""

import gc
import sys

import numpy as np
import pandas as pd
import pytest
from fed import room

import dnode
from dnode.method.node.node import Node
from dnode.runtime.live.watch import BLOCK_STEPS

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

GOOD = {"A": 5.1, "B": 6.6, "C": 7.5, "D": 6.5}
REFUSED = {
    "unknown name": (lambda t: t.step(GOOD | {"AA": 1}), r"'AA' is not among .*there is 'A'"),
    "NaN": (lambda t: t.step(GOOD | {"D": np.nan}), "'D' cannot read nan. Give finite numbers"),
    "infinite": (lambda t: t.step({"B": np.inf}), "'B' cannot read inf"),
    "huge": (lambda t: t.step({"B": 10**400}), "'B' cannot read 1000"),
    "text": (lambda t: t.step({"B": "7"}), "'B' cannot read '7'"),
    "flag": (lambda t: t.step({"B": True}), "'B' cannot read True"),
    "two readings": (lambda t: t.step({"B": [7, 8]}), "one reading a step, or set sensors.clutter"),
    "two outputs": (lambda t: t.step({"B": [[7, 8]]}), "one number for each reading"),
    "no dict": (lambda t: t.step([5.1, 6.6]), "must be a dict by the sensors' names"),
    "name twice": (lambda t: t.step(pd.Series([1, 2], ["A", "A"])), "'A' twice"),
    "no time": (lambda t: t.step(GOOD, dt=0), "dt is 0"),
    "backwards": (lambda t: t.predict(-1.0), "dt is -1.0"),
    "NaN time": (lambda t: t.predict(np.nan), "dt is nan"),
    "duration": (lambda t: t.predict(np.timedelta64(5, "ns")), "Give the seconds"),
    "one name": (lambda t: t.predict(available="AB"), "must be a list of names"),
    "unknown available": (lambda t: t.predict(available=["E"]), "'E' is not among"),
    "place": (lambda t: t.step(GOOD, places={"A": (1, 1), "B": (1,)}), r"as \(x, y\)"),
    "no prediction": (lambda t: t.update(GOOD), "Call predict first"),
}


@pytest.fixture(scope="module")
def undisturbed():
    with dnode.Tracker(room()) as tracker:
        return [tracker.step(GOOD) for _ in range(2)]


def assert_same(state, other):
    np.testing.assert_equal(vars(state), vars(other))


@pytest.mark.parametrize("case", REFUSED)
def test_a_refused_call_changes_nothing(case, undisturbed):
    call, message = REFUSED[case]
    with dnode.Tracker(room()) as tracker:
        tracker.step(GOOD)
        with pytest.raises(dnode.InputError, match=message):
            call(tracker)
        assert_same(tracker.step(GOOD), undisturbed[1])


def test_a_refused_update_can_be_repeated(undisturbed):
    with dnode.Tracker(room()) as tracker:
        assert tracker.predict() == tracker.sensors == list("ABCD")
        with pytest.raises(dnode.InputError, match="cannot read nan"):
            tracker.update(GOOD | {"C": np.nan})
        with pytest.raises(dnode.InputError, match="step 1 has been predicted"):
            tracker.step(GOOD)
        state = tracker.update(pd.Series(GOOD))
        assert_same(state, undisturbed[0])
        for array in (state.estimate, state.covariance, state.fim):
            array[...] = np.nan  # they are the caller's
        assert_same(tracker.step(GOOD), undisturbed[1])
    with pytest.raises(dnode.InputError, match="closed"):
        tracker.step(GOOD)


@pytest.mark.parametrize("options", [{"run": 0}, {"run": 1.0}, {"transport": "tcp"}])
def test_bad_options(options):
    with pytest.raises(dnode.InputError, match=f"{next(iter(options))} is"):
        dnode.Tracker(room(), **options)


def test_the_bound_wakes_the_sensor_that_sees_the_doubtful_axis():
    keys = room(x=[-20.0, 0, 20, 0], y=[0.0, 20, 0, -20])
    keys |= {"sensors.budget": 1, "sensors.selection": "bound"}
    keys["target"] |= {"mean": [0, 0, 0, 0], "std": [0.1, 3, 0.1, 0.1]}
    with dnode.Tracker(keys) as tracker:
        assert tracker.predict(available=["A", "C", "D"]) == ["D"]
        state = tracker.update({"A": 25.0, "D": 21.0})
    assert state.used == ("D",)
    assert state.estimate[:2] == pytest.approx([0, 1], abs=0.25)


def test_a_sensor_that_gives_nothing_adds_nothing_to_the_bound():
    with dnode.Tracker(room()) as tracker:
        state = tracker.step({"A": None})
    assert state.used == ()
    assert state.bound == pytest.approx(np.sqrt(2 * (1 + 0.5**4 + 0.1 * 0.5**3 / 3)))


def test_readings_in_a_wrong_unit_are_warned_of_once():
    keys = room() | {"quantizer": {"bits": 8, "range": [0, 12]}}
    with dnode.Tracker(keys) as tracker, pytest.warns(dnode.StudyWarning) as caught:
        states = [tracker.step({name: 100 * GOOD[name] for name in GOOD}) for _ in range(20)]
    outside, *others = (each.message for each in caught)
    assert outside.code == "reading-outside-range"
    assert outside.values == {
        "sensor": "A",
        "value": pytest.approx(510),
        "lowest": 0,
        "highest": 12,
    }
    by_code = {warning.code: warning for warning in others}
    assert len(by_code) == len(others) and outside.code not in by_code
    first = next(state.step for state in states if state.contradicted)
    assert by_code["readings-contradict-filter"].values == {"count": 1, "steps": first}


def test_a_sensor_on_a_path_stands_where_the_path_has_it_at_each_steps_time():
    path = pd.DataFrame({"time": [0, 10], "sensor": "A", "x": [0, 20], "y": [0, -10]})
    keys = room() | {"fusion.method": "kalman"}
    with dnode.Tracker(keys | {"sensors.path": path}) as led, dnode.Tracker(keys) as placed:
        for dt, place in ((0.5, (1, -0.5)), (1.0, (3, -1.5)), (0.25, (3.5, -1.75))):
            expected = placed.step(GOOD, dt, places={"A": place})
            np.testing.assert_allclose(led.step(GOOD, dt).estimate, expected.estimate, rtol=1e-9)


def test_arrival_times_in_seconds_fix_the_place_that_sent_them():
    speed = 343.0
    keys = room() | {"sensors.model": "toa", "sensors.speed": speed, "fusion.method": "kalman"}
    table = keys["sensors.file"]
    flight = np.hypot(5 - table.x, 2.5 - table.y) / speed
    with dnode.Tracker(keys) as tracker:
        # The first emission's arrivals lie on both sides of a whole second.
        for emission in (99.98, 100.48, 100.98):
            state = tracker.step(dict(zip(table.sensor, emission + flight, strict=True)))
    assert state.estimate[:2] == pytest.approx([5, 2.5], abs=0.1)


class Fragile:
    broken = False

    def measure(self, state, sensor):
        if self.broken:
            raise OSError("unplugged")
        return np.hypot(state[0] - sensor[0], state[1] - sensor[1])


def test_a_step_that_broke_halfway_ends_the_tracker():
    model = Fragile()
    with dnode.Tracker(room() | {"sensors.model": model}) as tracker:
        model.broken = True
        with pytest.raises(dnode.RunError, match="unplugged"):
            tracker.step(GOOD)
        model.broken = False
        with pytest.raises(dnode.RunError, match="cannot go on, as step 1 ended"):
            tracker.step(GOOD)


def test_a_result_that_is_not_finite_is_an_error(monkeypatch):
    records = Node.records
    broken = {"covariance": np.full((1, 1, 4, 4), np.nan)}
    monkeypatch.setattr(Node, "records", lambda *given: records(*given) | broken)
    with dnode.Tracker(room()) as tracker, pytest.raises(dnode.RunError, match="down at step 1"):
        tracker.step(GOOD)


def test_a_singular_matrix_is_the_same_error_live_and_in_a_study(monkeypatch):
    monkeypatch.setattr(Node, "update", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    with dnode.Tracker(room()) as tracker:
        with pytest.raises(dnode.RunError, match=r"down at step 1 \(Singular"):
            tracker.step(GOOD)
        with pytest.raises(dnode.RunError, match="step 1 ended in RunError"):
            tracker.step(GOOD)
    with pytest.raises(dnode.RunError, match=r"down at node 0, step 1 \(Singular"):
        dnode.run(room())


def test_a_study_names_the_first_step_that_is_not_finite(monkeypatch):
    def spoiled(node, notes):
        records = sound(node, notes)
        records["estimate"][:, 2:] = np.inf
        return records

    sound = Node.records
    monkeypatch.setattr(Node, "records", spoiled)
    with pytest.raises(dnode.RunError, match=r"node 0, step 3 \(a result is not finite"):
        dnode.run(room() | {"steps": 5})


def test_steps_leave_no_objects_behind():
    def blocks_after(steps):
        for step in steps:
            tracker.step(GOOD, dt=0.5 + step * 1e-6)
        gc.collect()
        return sys.getallocatedblocks()

    with dnode.Tracker(room()) as tracker:
        before = blocks_after(range(2 * BLOCK_STEPS))
        assert blocks_after(range(2 * BLOCK_STEPS, 12 * BLOCK_STEPS)) - before < 150
