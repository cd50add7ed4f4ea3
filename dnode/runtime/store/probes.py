"""Knowing a user's models by what they return, whatever code or data lies behind.

A model may read a file or call a library, so its own code does not tell whether it has changed
since a study began. Each model is therefore called on fixed clouds of states, and its answers are
hashed into the study's identity. The clouds lie where the study's particles may go: some follow the
motion from the prior, and the others are scattered over the ground of the target and the sensors.

Each sensor is asked about one cloud, or a few if there are more clouds than sensors, so that all
this costs about as much as a few steps of tracking.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from dnode.common.arrays import Floats
from dnode.errors import InputError, RunError
from dnode.inputs.usercode.model import UserModel
from dnode.inputs.usercode.motion import UserMotion
from dnode.inputs.usercode.rule import UserRuleSettings, rule_response
from dnode.inputs.usercode.sensor import Sensor, UserSensor
from dnode.method.linalg import square_root
from dnode.method.models.sites import Label
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import members_of
from dnode.runtime.planning.models import trial_states
from dnode.runtime.planning.study import Study
from dnode.runtime.world.simulation import Simulation

_FOLLOWED_STEPS = 60  # at most; each gives a cloud
_SCATTERED_CLOUDS = 20
_MOST_SENSORS = 2000  # of one kind; of more, an even sample is asked
_BITS = 24  # that are compared: with more, another processor's rounding would refuse a resume
Call = Callable[[], object]


def responses(study: Study) -> dict[str, str]:
    """A digest for each of the user's models, by the key that names it."""
    deployment = study.deployment
    settings = study.network.setups[0].settings
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        clouds = _clouds(study)
        digests = {}
        motion = deployment.problem.motion
        if isinstance(motion, UserMotion):
            digests["target.model"] = _digest(_motion_calls(motion, clouds))
        for kind in deployment.kinds.values():
            if kind.user:
                rows = np.flatnonzero(members_of(kind, deployment.table))
                calls = _sensor_calls(study, kind.user, rows.tolist(), clouds)
                digests[kind.key("model")] = _digest(calls)
        if isinstance(settings, UserRuleSettings):
            digests["fusion.method"] = _digest(_rule_calls(study, settings, clouds))
    return digests


def _clouds(study: Study) -> list[Floats]:
    """Each is (states, particles), with as many particles as the start-up trial has."""
    axes = study.problem.axes
    draws = stream(2, Purpose.PLANNING)
    clouds = _following_clouds(study, draws)
    low, high = _ground(study, clouds)
    for _ in range(_SCATTERED_CLOUDS):
        cloud = clouds[draws.integers(len(clouds))].copy()
        positions = draws.uniform(low, high, (cloud.shape[1], axes))
        cloud[:axes] = _rounded(positions.T)
        clouds.append(cloud)
    return clouds


def _following_clouds(study: Study, draws: np.random.Generator) -> list[Floats]:
    """A sample of the prior, and where the motion takes it at each step."""
    motion = study.problem.motion
    clouds = [trial_states(study.scenario.target)]
    for _ in range(min(study.steps, _FOLLOWED_STEPS)):
        try:
            moved = motion.move(clouds[-1][None].copy())[0]
        except (InputError, RunError):
            break  # tracking will report it, if it gets there
        noise = square_root(motion.covariance) @ draws.standard_normal(moved.shape)
        clouds.append(_rounded(moved + noise))
    return clouds


def _ground(study: Study, following: list[Floats]) -> tuple[Floats, Floats]:
    """The low and high corners of a box around the clouds' course, the sensors and any truth."""
    axes = study.problem.axes
    start = following[0][:axes].T
    end = following[-1][:axes].T
    followed_steps = max(len(following) - 1, 1)
    # A longer study goes farther, as if the target kept its course.
    farthest = start + (end - start) * study.steps / followed_steps
    places = [start, farthest, study.sensors.places[:, :axes]]
    truth = _known_truth(study)
    if truth is not None:
        places.append(truth[:, :axes])
    points = np.vstack(places)
    return np.nanmin(points, axis=0), np.nanmax(points, axis=0)


def _known_truth(study: Study) -> Floats | None:
    """A recording's truth, or the path that a simulated target is given."""
    if study.recording:
        return study.recording.truth
    source = study.world.source
    return source.course.path if isinstance(source, Simulation) else None


def _motion_calls(motion: UserMotion, clouds: list[Floats]) -> Iterator[Call]:
    yield lambda: motion.covariance
    for cloud in clouds:
        shapes = {"move": cloud.shape, "jacobian": (len(cloud), *cloud.shape)}
        yield from _calls(motion.model, shapes, cloud, motion.dt)


def _sensor_calls(
    study: Study, user: UserSensor, rows: list[int], clouds: list[Floats]
) -> Iterator[Call]:
    table = study.deployment.table
    rows = rows[:: len(rows) // _MOST_SENSORS + 1]
    yield lambda: [user.circular, user.states]
    if not rows:
        return
    for turn in range(max(len(rows), len(clouds))):
        row = rows[turn % len(rows)]
        cloud = clouds[turn % len(clouds)]
        label = Label(table.names[row], table.columns[row])
        state = cloud[: user.states]
        reading_shape = (user.outputs, state.shape[1])
        shapes: dict[str, tuple[int, ...]] = {
            "gradient": (user.outputs, *state.shape),
            "measure": reading_shape,
            "sigma": reading_shape,
        }
        sensor = Sensor.at(table.position[row], study.problem.axes, label)
        yield from _calls(user.model, shapes, state, sensor)


def _rule_calls(study: Study, settings: UserRuleSettings, clouds: list[Floats]) -> Iterator[Call]:
    for cloud in clouds:
        # Any nuisance state is given the values of x, which will do for a probe.
        states = study.problem.nuisance.inserted(cloud.T, cloud[0]).T
        read = np.array(states[: settings.states_read], order="C")
        yield partial(rule_response, settings.model, settings.width, read)


def _calls(
    model: UserModel, shapes: dict[str, tuple[int, ...]], *arguments: object
) -> Iterator[Call]:
    """`shapes` has what each method must return. Those that the model lacks are left out."""
    for method in filter(model.has, shapes):
        yield partial(model.call, method, shapes[method], *arguments)


def _digest(calls: Iterable[Call]) -> str:
    digest = hashlib.sha256()
    for call in calls:
        try:
            digest.update(_rounded(call()).tobytes())
        except (InputError, RunError):  # a model need not hold where its study never goes
            digest.update(b"failed")
    return digest.hexdigest()


def _rounded(values: object) -> Floats:
    """To about seven digits of the largest in each row, as processors differ in the last ones."""
    rows = np.atleast_1d(np.asarray(values, np.float64))
    _, exponent = np.frexp(np.abs(rows).max(axis=-1, keepdims=True))
    grain = np.ldexp(1.0, exponent - _BITS)
    return np.asarray((rows / grain).round() * grain + 0.0)  # adding 0 turns -0.0 into 0.0
