"""Noticing a circular sensor model that returns radians."""

import warnings

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError, RunError
from dnode.inputs import radians
from dnode.inputs.usercode.model import UserModel

_RADII = np.logspace(-2, 5, 8)
_TURN = np.linspace(0, 2 * np.pi, 361) + 0.1234


def check_degrees(model: UserModel, sensor: Floats, trial: Floats, outputs: int) -> None:
    """Carry the target round the sensor. Small angles prove nothing, but a jump of 2 pi does."""
    usual = model.call("measure", (outputs, trial.shape[1]), trial, sensor)
    if not radians.fits_radians(np.abs(usual).max(axis=1).min(), turns=2):
        return  # plainly degrees, so the model is spared states far from the prior
    circles = [_round(model, sensor, len(trial), outputs, radius) for radius in _RADII]
    fix = "Return degrees, as with np.degrees(...), and give its sigma in degrees too"
    for angles in np.stack(circles, axis=1):
        if not np.isfinite(angles).any():
            continue
        if radians.wraps_like_radians(angles):
            raise InputError(
                f"{model.name} is circular, but its measure returns radians: round the sensor it "
                f"jumps by 2 pi, and not by 360. {fix}."
            )
        if radians.spans_like_radians(angles):
            span = radians.span_of(angles)
            model.warnings.append(
                Finding(
                    "model-like-radians",
                    f"{model.name} is circular, but its readings span only {span:.2f} wherever the "
                    f"target is, as radians would. {fix}.",
                    model=model.name,
                    span=span,
                )
            )
            return


def _round(model: UserModel, sensor: Floats, states: int, outputs: int, radius: float) -> Floats:
    """NaN where the model fails: it need not work so far from the prior."""
    state = radius * np.sin(_TURN + np.pi / 2 * np.arange(states)[:, None])
    state[: len(sensor)] += np.asarray(sensor)[:states, None]
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return model.call("measure", (outputs, len(_TURN)), state, sensor)
    except (InputError, RunError):
        return np.full((outputs, len(_TURN)), np.nan)
