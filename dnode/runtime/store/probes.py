"""Know a user's models by what they return at fixed states, whatever code or data lies behind."""

import hashlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import cycle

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

# Clouds that follow the motion from the prior, and clouds over the whole ground. A sensor is
# asked about one of them, so that all this costs about as much as a few steps of tracking.
_STEPS = 60
_SCATTERED = 20
_MOST_SENSORS = 2000
_BITS = 24  # that are compared: with more, another processor's rounding would refuse a resume
Call = Callable[[], object]


def responses(study: Study) -> dict[str, str]:
    """A digest for each of the user's models, by the key that names it."""
    deployment = study.deployment
    settings = study.network.setups[0].settings
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        clouds = _clouds(study)
        found = {}
        if isinstance(motion := deployment.problem.motion, UserMotion):
            found["target.model"] = _digest(_motion_calls(motion, clouds))
        for kind in deployment.kinds.values():
            if kind.user:
                rows = np.flatnonzero(members_of(kind, deployment.table))
                calls = _sensor_calls(study, kind.user, rows.tolist(), clouds)
                found[kind.key("model")] = _digest(calls)
        if isinstance(settings, UserRuleSettings):
            states = (deployment.problem.nuisance.inserted(each.T, each[0]).T for each in clouds)
            read = (np.array(each[: settings.states_read], order="C") for each in states)
            ask = partial(rule_response, settings.model, settings.width)
            found["fusion.method"] = _digest(partial(ask, cloud) for cloud in read)
    return found


def _clouds(study: Study) -> list[Floats]:
    """Where the study's particles may go. Each has the shape of the start-up trial's."""
    motion = study.problem.motion
    axes = study.problem.axes
    clouds = [trial_states(study.scenario.target)]
    draws = stream(2, Purpose.PLANNING)
    for _ in range(min(study.steps, _STEPS)):
        try:
            moved = motion.move(clouds[-1][None].copy())[0]
        except (InputError, RunError):
            break  # tracking will report it, if it gets there
        noise = square_root(motion.covariance) @ draws.standard_normal(moved.shape)
        clouds.append(_rounded(moved + noise))
    # A longer study goes farther, as if the target kept its course.
    start = clouds[0][:axes].T
    end = clouds[-1][:axes].T
    ground = [start, start + (end - start) * study.steps / max(len(clouds) - 1, 1)]
    ground.append(study.sensors.places[:, :axes])
    source = study.world.source
    path = source.course.path if isinstance(source, Simulation) else None
    truth = study.recording.truth if study.recording else path
    ground += [] if truth is None else [truth[:, :axes]]
    low = np.nanmin(np.vstack(ground), axis=0)
    high = np.nanmax(np.vstack(ground), axis=0)
    for _ in range(_SCATTERED):
        cloud = clouds[draws.integers(len(clouds))].copy()
        cloud[:axes] = _rounded(draws.uniform(low, high, (cloud.shape[1], axes)).T)
        clouds.append(cloud)
    return clouds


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
    for _, row, cloud in zip(range(max(len(rows), len(clouds))), cycle(rows), cycle(clouds)):
        label = Label(table.names[row], table.columns[row])
        state = cloud[: user.states]
        shapes: dict[str, tuple[int, ...]] = {"gradient": (user.outputs, *state.shape)}
        shapes |= dict.fromkeys(("measure", "sigma"), (user.outputs, state.shape[1]))
        sensor = Sensor.at(table.position[row], study.problem.axes, label)
        yield from _calls(user.model, shapes, state, sensor)


def _calls(
    model: UserModel, shapes: dict[str, tuple[int, ...]], *arguments: object
) -> Iterator[Call]:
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
    grain = np.ldexp(1.0, np.frexp(np.abs(rows).max(axis=-1, keepdims=True))[1] - _BITS)
    return np.asarray((rows / grain).round() * grain + 0.0)
