"""A model is known by what it returns, whatever code, library or data file lies behind it."""

import datetime
import inspect
import sys
import threading

import numpy as np
import pytest
from support import ROOT, finish, study

import dnode

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

TINY = {"steps": 3, "network.grid": [2, 1], "filter.particles": 50}
TINY |= {"target.mean": [300, 200], "target.std": [10, 10]}
SOURCE = """
import dataclasses, enum, functools, logging
import numpy as np
from scipy.interpolate import CubicSpline
GAIN, NAMES, LOG = 11, {"alpha", "beta", "gamma"}, logging.getLogger("walk")
class Mode(enum.Enum):
    SLOW = 12
@functools.cache
def cached(x=13): return x
class Base:
    power = 14
class Walk(Base):
    def __init__(self, *values): self.values, self.names, self.log = values, NAMES, LOG
    def move(self, state, dt):
        spline, shift = self.values
        return state + GAIN * Mode.SLOW.value * cached() / 1e3 + spline(dt) + shift(self.power) / 15
    def noise(self, dt): return 16 * dt * np.eye(2)
class Distance:
    def measure(self, state, sensor):
        far = state[0] > 6e2 + 17  # of no matter near the prior
        return np.hypot(*(state - sensor[:, None])) + far + 18 * (sensor.name == "n1s0")
    def sigma(self, state, sensor): return 19
keys = {
    "target.model": Walk(CubicSpline([0, 1], [0, 20]), functools.partial(np.multiply, 21)),
    "sensors.model": Distance(),
}
"""


def mark_of(source):
    # Another process runs this function's text, and is spared all that the tests import.
    from dnode.inputs.scenario.load import load_scenario
    from dnode.runtime.planning.study import Study
    from dnode.runtime.store.identity import fingerprint, identity
    from dnode.runtime.transport.local import LocalTransport

    names = {"__name__": "__main__"}
    exec(source, names)
    study = Study(load_scenario(TINY, names["keys"]), LocalTransport())
    return fingerprint(identity(study, False))


def test_whatever_changes_a_result_counts_and_nothing_else():
    changed = [mark_of(SOURCE.replace(str(number), "99")) for number in range(11, 22)]
    same = mark_of(f"# a comment\n{SOURCE}\nUNUSED = cached()")
    assert len({same, *changed}) == 12
    script = f"TINY = {TINY}\n{inspect.getsource(mark_of)}\nprint(mark_of({SOURCE!r}))"
    done = finish([sys.executable, "-c", script])
    assert done.stdout.strip() == same, done.stderr


class Walk:
    def __init__(self, q, **more):
        self.q = q
        self.more = more

    def move(self, state, dt):
        return state + dt

    def noise(self, dt):
        return float(self.q.read_text() if hasattr(self.q, "read_text") else self.q) * np.eye(2)


def bound(model, **options):
    return study({"target.model": model}, TINY, **options)[1]["bound"]


def test_an_object_is_resumed_only_with_the_same_values(tmp_path):
    def walk(q, limit=1e6):
        return Walk(q, lock=threading.Lock(), limits=[limit], library=np)

    assert bound(walk(1), out=tmp_path) == bound(walk(1), out=tmp_path, resume=True)
    for other in (walk(400), walk(1, limit=2e6)):  # no probe shows the second
        with pytest.raises(dnode.InputError, match="different scenario"):
            bound(other, out=tmp_path, resume=True)


def test_a_changed_data_file_is_noticed(tmp_path):
    data = tmp_path / "q.txt"
    data.write_text("1")
    out = tmp_path / "out"
    assert bound(Walk(data), out=out) == bound(Walk(data), out=out, resume=True)
    data.write_text("1.001")
    with pytest.raises(dnode.InputError, match="different scenario"):
        bound(Walk(data), out=out, resume=True)


def test_a_rule_is_known_by_what_it_returns():
    source = (ROOT / "launch" / "examples" / "my_rule.py").read_text()
    source += """
class Tempered(Quadratic):
    def fuse(self, particles, total): return super().fuse(particles, 11 / 12 * total)
keys = {"fusion.method": Tempered(), "target.mean": [0] * 4, "target.std": [9] * 4}
"""
    assert mark_of(source) == mark_of(source) != mark_of(source.replace("11 /", "10 /"))


def test_no_library_is_walked_wherever_it_is_installed(tmp_path, monkeypatch):
    from stonesoup.models.transition import linear

    class Wrapped:
        order = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])

        def __init__(self, q):
            self.model = linear.CombinedLinearGaussianTransitionModel(
                [linear.ConstantVelocity(q)] * 2
            )

        def move(self, state, dt):
            matrix = self.model.matrix(time_interval=datetime.timedelta(seconds=dt))
            return matrix[self.order] @ state

        def noise(self, dt):
            covariance = self.model.covar(time_interval=datetime.timedelta(seconds=dt))
            return np.asarray(covariance)[self.order]

    def run(q):
        keys = {"target.model": Wrapped(q), "target.mean": [0] * 4, "target.std": [1] * 4}
        return study(keys, TINY, out=tmp_path, resume=True)[1]

    monkeypatch.setattr("dnode.inputs.usercode.description.is_library", lambda file: False)
    assert run(0.03) == run(0.03)
    with pytest.raises(dnode.InputError, match="different scenario"):
        run(0.04)
