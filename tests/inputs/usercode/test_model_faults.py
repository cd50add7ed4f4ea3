"""Users' models that raise, that round to float32, or that return radians."""

import sys

import numpy as np
import pytest
from support import cli, flags, study

import dnode
from dnode.inputs.usercode.differences import Differences
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.network import Network

TINY = {"steps": 4, "network.grid": [2, 1], "filter.particles": 50, "target.mean": [300, 200, 1, 1]}


class Mine(Exception):
    def __init__(self, tile, *, depth):
        super().__init__(f"no tile {tile}")
        self.depth = depth


class Failing:
    """Every kind of model in one. It fails in `method`, on a cloud of the filter's size."""

    def __init__(self, method=None, error=None):
        self.method = method
        self.error = error

    def maybe_fail(self, method, state):
        if method == self.method and state.shape[1] == 50:
            raise self.error

    def move(self, state, dt):
        self.maybe_fail("move", state)
        return state

    def noise(self, dt):
        return np.eye(4)

    def measure(self, state, sensor):
        self.maybe_fail("measure", state)
        return state[0]

    def contribute(self, particles, log_likelihood):
        self.maybe_fail("contribute", particles)
        return np.array([log_likelihood(particles).mean()])

    def fuse(self, particles, total):
        self.maybe_fail("fuse", particles)

        def log_likelihood(state):
            self.maybe_fail("the function", state)
            return 0 * state[0]

        return log_likelihood


PLACES = {"move": "target.model", "measure": "sensors.model"}
PLACES |= dict.fromkeys(("contribute", "fuse", "the function"), "fusion.method")
ERRORS = [
    lambda: PermissionError(13, "Permission denied", "tile7.npy"),
    lambda: OSError(28, "No space left on device"),
    lambda: np.linalg.LinAlgError("Singular matrix"),
    lambda: SystemExit(0),
    lambda: StopIteration("spent"),
    lambda: UnicodeDecodeError("ascii", b"x", 0, 1, "odd"),
    lambda: Mine(7, depth=2),
]


@pytest.mark.parametrize("method", PLACES)
def test_an_exception_while_tracking_is_the_models_own(method):
    for error in (make() for make in ERRORS):
        with pytest.raises(dnode.RunError, match=f"Failing failed in {method}") as caught:
            study({PLACES[method]: Failing(method, error)}, TINY)
        text = str(caught.value)
        assert caught.value.__cause__ is error
        assert f"{type(error).__name__}: {error}" in text
        assert text.count('File "') == text.count(f'File "{__file__}"') == 2


def test_a_program_may_catch_its_own_exception_and_ctrl_c_stays_ctrl_c():
    with pytest.raises(Mine) as caught:
        study({"sensors.model": Failing("measure", Mine(7, depth=2))}, TINY)
    assert (caught.value.depth, caught.value.args) == (2, ("no tile 7",))
    with pytest.raises(FileNotFoundError) as caught:
        study({"sensors.model": Failing("measure", OSError(2, "absent", "tile7.npy"))}, TINY)
    assert (caught.value.errno, caught.value.filename) == (2, "tile7.npy")
    with pytest.raises(KeyboardInterrupt):
        study({"sensors.model": Failing("measure", KeyboardInterrupt())}, TINY)


def test_a_sensor_that_fails_inside_a_fusion_rule_takes_the_blame():
    sensor = type("Sonar", (Failing,), {})("measure", KeyError("cell"))
    with pytest.raises(KeyError, match="Sonar failed in measure") as caught:
        study({"sensors.model": sensor, "fusion.method": Failing()}, TINY)
    assert "Failing failed" not in str(caught.value)


MODELS = """
import sys
class Node:
    def measure(self, state, sensor):
        if sensor[0] > 500 and state.shape[1] == 50:
            sys.exit(0)
        return state[0]
class Reference:
    def measure(self, state, sensor):
        frame = sys._getframe()
        while frame := frame.f_back:
            if frame.f_code.co_name == "track_centrally":
                raise PermissionError(13, "Permission denied")
        return state[0]
class Start:
    def __init__(self):
        sys.exit(0)
"""


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.ranks)])
@pytest.mark.parametrize(
    "name", ["Node", pytest.param("Reference", marks=pytest.mark.long), "Start"]
)
def test_the_command_shows_the_traceback_and_ends_with_status_1(name, ranks, tmp_path):
    (tmp_path / "m.py").write_text(MODELS)
    words = [*flags(TINY | {"sensors.model": f"m.py:{name}", "quantizer.bits": 0}), "--reference"]
    if not ranks:
        words.append("--transport=local")
    text = cli("run", *words, ranks=ranks, status=1, cwd=tmp_path).stderr
    assert text.count('File "') == text.count('m.py", line') == 1, text
    assert f"Your model {name} failed" in text


def test_a_model_that_fails_only_in_the_centralized_filter_takes_the_blame(tmp_path):
    (tmp_path / "m.py").write_text(MODELS)
    keys = {"sensors.model": f"{tmp_path}/m.py:Reference", "quantizer.bits": 0}
    with pytest.raises(dnode.RunError, match="Your model Reference failed"):
        study(keys, TINY, reference=True)


def single(values):
    return np.asarray(values, np.float32)


ROUNDINGS = {
    "result": lambda function, state: single(function(state)),
    "throughout": lambda function, state: function(single(state)),
    "hidden": lambda function, state: function(single(state)).astype(float) / 1.1 * 1.1 + 1e-9,
}


class Rounded:
    def __init__(self, rounding=lambda function, state: function(state)):
        self.rounding = rounding

    def measure(self, state, sensor):
        x, y = map(float, sensor)
        return self.rounding(lambda s: np.hypot(s[0] - x, s[1] - y), state)

    def move(self, state, dt):
        def turn(s):
            speed = np.hypot(s[2], s[3]) + 1
            return s + dt * np.array([s[2], s[3], 0.3 * s[3] / speed, -0.3 * s[2] / speed])

        return self.rounding(turn, state)

    def noise(self, dt):
        return 0.05 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))


@pytest.mark.parametrize("key", ["target.model", "sensors.model"])
@pytest.mark.parametrize(
    ("mean", "spread"),
    [
        pytest.param([0, 0, 1, 1], 0.3, marks=pytest.mark.long),
        ([700, 700, 3, 2], 0.3),
        pytest.param([300, 200, 3, 2], 30, marks=pytest.mark.long),
    ],
)
def test_float32_gives_the_bound_of_float64(key, mean, spread):
    settings = {"target.mean": mean, "target.std": [spread, spread, 0.3, 0.3], "steps": 6}
    exact = study({**settings, key: Rounded()}, TINY)[1]["bound"]
    for rounding in ROUNDINGS.values():
        found = study({**settings, key: Rounded(rounding)}, TINY)[1]["bound"]
        assert found == pytest.approx(exact, rel=2e-3)


def test_derivatives_in_float32_are_right_or_refused_at_any_scale():
    random = np.random.default_rng(1)
    right = 0
    for _ in range(60):
        centre = 10 ** random.uniform(-1, 5)
        spread = 10 ** random.uniform(-1, 2)
        place = centre + spread * 10 ** random.uniform(0.5, 3) * np.array([[0.6], [-0.8]])
        state = random.normal(centre, spread, (2, 67))

        def distance(clouds, place=place):
            offsets = single(clouds) - single(place)
            return np.hypot(offsets[:, :1], offsets[:, 1:]).astype(float)

        try:
            slopes = Differences("f", distance, state, np.full(2, spread))(distance, state)[0]
        except dnode.RunError:
            continue
        right += 1
        assert np.median(np.abs(slopes - (state - place) / np.hypot(*(state - place)))) < 0.01
    assert right > 55


def test_a_right_gradient_in_float32_is_accepted():
    class Both(Rounded):
        def gradient(self, state, sensor):
            return [*(state[:2] - sensor[:, None]) / self.measure(state, sensor), 0, 0]

    _, rounded = study({"sensors.model": Both(ROUNDINGS["result"])}, TINY)
    _, exact = study({"sensors.model": Rounded()}, TINY)
    assert rounded["bound"] == pytest.approx(exact["bound"], rel=1e-3)


@pytest.mark.parametrize("key", ["target.model", "sensors.model"])
def test_float32_cannot_hold_map_coordinates(key):
    far = {"target.mean": [5e6, 5e6, 1, 1], "target.std": [1, 1, 1, 1]}
    with pytest.raises(dnode.InputError, match="float64"):
        study({**far, key: Rounded(ROUNDINGS["throughout"])}, TINY)


class Angle:
    circular = True

    def __init__(self, function):
        self.function = function

    def measure(self, state, sensor):
        return self.function(state[0] - sensor[0], state[1] - sensor[1], state)


def warnings_of(function):
    scenario = dnode.load_scenario(TINY, {"sensors.model": Angle(function)})
    return Network(Deployment(scenario)).user_models()["sensors.model"].warnings


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, _: np.arctan2(x, y),
        lambda x, y, _: (np.arctan2(y, x) + 1) % (2 * np.pi) + 4,
        lambda x, y, state: np.arctan2(state[2], state[3]),
        lambda x, y, _: [np.degrees(np.arctan2(x, y)), np.arctan2(y, x)],
    ],
)
def test_radians_are_refused(function):
    with pytest.raises(dnode.InputError, match=r"returns radians.*np\.degrees"):
        warnings_of(function)


def test_small_angles_in_degrees_pass_and_only_a_span_like_that_of_radians_is_doubted():
    assert not warnings_of(lambda x, y, _: np.degrees(np.arctan2(x, y)))
    assert not warnings_of(lambda x, y, _: np.degrees(np.arctan2(1, 200 + np.hypot(x, y))))
    assert not warnings_of(lambda x, y, _: 2 * x / np.hypot(x, y))
    assert not warnings_of(lambda x, y, _: x / 99 if np.abs(x).max() < 500 else sys.exit())
    (warning,) = warnings_of(lambda x, y, _: np.arctan(x / y))
    assert warning.code == "model-like-radians"
    assert warning.values["span"] == pytest.approx(np.pi, rel=0.01)
