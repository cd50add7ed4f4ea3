"""A scenario's target, turned into a motion model; and the loading of users' models."""

from pathlib import Path
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import MOTION_MODELS, Scenario, Target
from dnode.inputs.usercode.model import UserModel
from dnode.inputs.usercode.model_file import ModelFile, read_program
from dnode.inputs.usercode.motion import UserMotion
from dnode.method.bounds.conditional import Dynamics
from dnode.method.models.geometry import Space
from dnode.method.models.motion import ClimbingTurn, ConstantVelocity, Motion, Turn
from dnode.method.streams import Purpose, stream

_TRIAL_PARTICLES = 67  # more than any state size, so that a transposed result shows


def build_space(target: Target) -> Space:
    return Space(target.dimensions, target.height or 0.0)


def build_motion(scenario: Scenario) -> Motion:
    target = scenario.target
    trial = trial_states(target)
    if target.model in MOTION_MODELS:
        density = np.broadcast_to(target.noise, target.dimensions).tolist()
        motion = built_in_motion(target.model, target.acceleration, density, scenario.dt)
    else:
        model = user_model(target.model, target.parameters)
        motion = UserMotion(model, scenario.dt, trial, np.array(target.std))
    Dynamics(motion).check(trial)
    return motion


def built_in_motion(name: str, acceleration: float, density: list[float], dt: float) -> Motion:
    if name == "turn":
        turn = Turn if len(density) == 2 else ClimbingTurn
        return turn(acceleration, density, dt)
    return ConstantVelocity(density, dt)


def trial_states(target: Target) -> Floats:
    """A sample of the prior, on which users' models are checked."""
    draws = stream(0, Purpose.PLANNING).normal(
        target.centre, target.std, (_TRIAL_PARTICLES, len(target.std))
    )
    return np.ascontiguousarray(draws.T)


def user_model(model: object, parameters: dict[str, Any] | None) -> UserModel:
    """From "file.py:Name", or an instance."""
    if not isinstance(model, str):
        return UserModel(model)
    file, _, name = model.rpartition(":")
    try:
        program = read_program(Path(file))
    except OSError as error:
        raise InputError(
            f"cannot read the model file {file}: {error.strerror}. Check its path."
        ) from None
    loaded = UserModel(ModelFile(program, name, parameters or {}))
    loaded.warnings += [
        Finding(
            "module-name-taken",
            f"{path} has the name of one of Python's own modules, so {name} imports Python's and "
            "not that file. If you meant the file, rename it.",
            file=path,
        )
        for path in program.passed_over()
    ]
    return loaded
