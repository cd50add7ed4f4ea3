import re
import shutil
import sys

import numpy as np
import pytest
from support import ROOT, SMALL, assert_same_numbers, finish, kalman_covariances, study

import dnode
from dnode.analysis.report.page import write_report

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

EXAMPLES = ROOT / "launch" / "examples"


class Straight:
    """Piecewise constant acceleration, whose process noise is singular."""

    def move(self, state, dt):
        state[:2] += dt * state[2:]  # writing to the argument does no harm
        return state

    def noise(self, dt):
        return np.kron(np.outer([dt**2 / 2, dt], [dt**2 / 2, dt]), np.eye(2))


class StraightWithJacobian(Straight):
    def jacobian(self, state, dt):
        return [[1, 0, dt, 0], [0, 1, 0, dt + 0 * state[0]], [0, 0, 1, 0], [0, 0, 0, 1]]


class WholeState:
    def measure(self, state, sensor):
        return state

    def sigma(self, state, sensor):
        return [2.0, 2.0, 1.0, 1.0]


class Compass:
    circular = True
    states = 2

    def measure(self, state, sensor):
        return np.degrees(np.arctan2(state[0] - sensor[0], state[1] - sensor[1]))


class CompassWithSigma(Compass):
    def sigma(self, state, sensor):
        distance = np.hypot(*(state - sensor[:, None]))
        return np.hypot(0.8 + 0.0002 * distance, np.degrees(0.1 / distance))


@pytest.mark.parametrize("motion", [Straight(), StraightWithJacobian()])
def test_singular_noise_and_a_sensor_of_all_states_give_the_kalman_covariance(motion):
    scenario = {"steps": 10, "dt": 0.5, "network": {"grid": [2, 1]}, "filter": {"particles": 200}}
    results, _ = study({"target.model": motion, "sensors.model": WholeState()}, scenario)
    move = np.eye(4) + 0.5 * np.eye(4, k=2)
    gain = 2 * np.diag([0.25, 0.25, 1, 1])
    exact = kalman_covariances(np.diag([100.0, 100, 1, 1]), move, motion.noise(0.5), [gain] * 10)
    np.testing.assert_allclose(np.linalg.inv(results.global_fim[0, :, 0]), exact, atol=1e-8)


@pytest.mark.parametrize(("sensor", "near_field"), [(Compass(), 0.0), (CompassWithSigma(), 0.1)])
def test_a_plain_numpy_bearing_equals_the_built_in_one(sensor, near_field):
    settings = {**SMALL, "sensors.near_field": near_field}
    ours, _ = study({**settings, "sensors.model": sensor})
    theirs, _ = study(settings)
    np.testing.assert_allclose(ours.bound, theirs.bound, rtol=1e-6)
    np.testing.assert_allclose(ours.estimate, theirs.estimate, atol=1e-6)


def variant(base, **methods):
    return type("Mine", (base,), methods)()


RANDOM = np.random.default_rng(0)
FAULTY = [
    ("target", variant(object), "needs a method move"),
    (
        "target",
        variant(Straight, move=lambda _, state, dt: state.T),
        r"Mine.move must return .* \(4, 67\)",
    ),
    ("target", variant(Straight, move=lambda _, state, dt: None), "returned NoneType"),
    ("target", variant(Straight, move=lambda _, state, dt: state[:2]), r"returned shape \(2, 67\)"),
    ("target", variant(Straight, move=lambda _, state, dt: state * np.nan), "NaN"),
    (
        "target",
        variant(Straight, move=lambda _, state, dt: 1 / 0),
        r"line \d+\): ZeroDivisionError",
    ),
    ("target", variant(Straight, move=lambda _, state, dt: np.sin(state)), "singular"),
    ("target", variant(Straight, noise=lambda _, dt: np.eye(3)), "4 by 4"),
    ("target", variant(Straight, noise=lambda _, dt: -np.eye(4)), "positive semidefinite"),
    (
        "target",
        variant(Straight, jacobian=lambda _, state, dt: np.eye(4)),
        "output (0 by state 2|1 by state 3)",
    ),
    ("sensors", variant(Compass, measure=lambda _, state, sensor: 1.0), "for each of the 67"),
    ("sensors", variant(Compass, measure=lambda _, state, sensor: state.T), "for each of the 67"),
    ("sensors", variant(Compass, gradient=lambda _, state, sensor: state), "gradient is wrong"),
    ("sensors", variant(Compass, sigma=lambda _, state, sensor: 0.0), "above 0"),
    ("sensors", variant(Compass, states=9), "from 2 to 4"),
    ("sensors", variant(Compass, measure=lambda _, state, sensor: state[0].round()), "rounds its"),
    (
        "sensors",
        variant(Compass, measure=lambda _, state, sensor: RANDOM.normal(state[0])),
        "is random",
    ),
    ("target", variant(Straight, move=lambda _, state, dt: RANDOM.normal(state)), "move is random"),
    ("target", variant(Straight, move=lambda _, state, dt: 0 * state), "sets to a constant"),
    ("sensors", Compass, "an instance"),
    ("sensors", "absent.py:Name", "cannot read the model file"),
    ("sensors", f"{EXAMPLES}/my_models.py:Radar", "SlantRange, Doppler"),
    ("sensors", f"{EXAMPLES}/my_models.py:SlantRange", "height"),
]


@pytest.mark.parametrize(("table", "model", "message"), FAULTY, ids=[case[2] for case in FAULTY])
def test_a_faulty_model_is_refused_at_start_up(table, model, message):
    with pytest.raises(dnode.InputError, match=message):
        study({**SMALL, f"{table}.model": model})


def test_a_right_derivative_passes_when_the_start_is_all_but_known():
    settings = {**SMALL, "target.model": StraightWithJacobian(), "target.std": [1e-6] * 4}
    assert 0.3 < study(settings)[1]["bound"] < 3


def test_naming_another_class_keeps_the_parameters_and_a_built_in_drops_them():
    for model, kept in (("my_models.py:Other", {"height": 120.0}), ("range", None)):
        scenario = dnode.load_scenario(EXAMPLES / "acceleration.toml", {"sensors.model": model})
        assert scenario.sensors.parameters == kept


def test_nan_during_tracking_names_the_model():
    failing = variant(
        Straight,
        move=lambda _, state, dt: np.where(state[1] > 840, np.nan, Straight().move(state, dt)),
    )
    with pytest.raises(dnode.RunError, match=r"Mine\.move returned NaN"):
        study({**SMALL, "target.model": failing})


def test_the_saved_scenario_of_an_object_says_what_it_lacks(tmp_path):
    study({**SMALL, "sensors.model": Compass()}, out=tmp_path)
    with pytest.raises(dnode.InputError, match="Python object: Compass"):
        dnode.load_scenario(tmp_path / "scenario.toml")


def test_opening_results_or_making_a_report_never_runs_the_model_file(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples")
    results, _ = study(SMALL, folder / "acceleration.toml", out=tmp_path / "out")
    (folder / "my_models.py").write_text("raise SystemExit('the model file was run')")
    assert_same_numbers(tmp_path / "out", results)
    assert "ConstantAcceleration" in write_report(tmp_path / "out").read_text()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_example_scenarios_track(path):
    _, summary = study(source=path, reference=True)
    assert summary["rmse"] < min(1.2 * summary["central_rmse"], 2 * summary["bound"])


@pytest.mark.long
def test_the_example_of_designed_thresholds():
    done = finish([sys.executable, EXAMPLES / "thresholds.py"])
    equal, designed = map(float, re.findall(r"bound ([\d.]+)", done.stdout))
    assert designed < 0.9 * equal
