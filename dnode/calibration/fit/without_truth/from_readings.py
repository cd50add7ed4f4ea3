"""The fit of a recording that has no truth.

Where the sensors say more than it takes to fix a place, or the motion model ties one step to the
next, the readings disagree by an amount that tells their noise. So the fit maximises the likelihood
of the readings, with the track integrated out by a Kalman filter.

1. The maximum gives the parameters' values (maximum_likelihood.py).
2. The smoothed track under those values stands in for a truth, as the `path`.
3. That path has errors of its own, from the noise and from the calibration. Some are drawn, for the
   held-out score and for the prior's spread.
4. The values are put as each output's noise and drift (noise.py), and as keys of [target].
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dnode.calibration.fit.evidence import is_calibration
from dnode.calibration.fit.fitted import Fitted, KindFit, near_fields, noise_key
from dnode.calibration.fit.residuals import output_residuals
from dnode.calibration.fit.without_truth.maximum_likelihood import combined, maximum_likelihood
from dnode.calibration.fit.without_truth.noise import output_fit
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Floats
from dnode.runtime.planning.residuals import TruePath

_HELD_OUT_ROUNDS = 4  # few, as they start from the whole recording's values, which are near
_DRAWS = 30  # of the path's error; more would steady the score's range a little


class FromReadings:
    """`white` is the estimate to go on from: with every bias free, and white noise."""

    def __init__(self, white: Estimate, on_round: Callable[[], object]) -> None:
        self.recorded = white.recorded
        self.maximum = maximum_likelihood(white, on_round)
        estimate = self.maximum.estimate
        position = estimate.likelihood.smoothed(estimate.values).mean[:, : _axes(estimate)]
        self.path = TruePath(self.recorded.seconds, position, self.recorded.target)
        self.path_errors = _drawn_errors(estimate, position)  # (tracks, steps, axes)
        self.fitted = self._fitted(estimate)

    def without(self, first: int, stop: int, on_round: Callable[[], object]) -> Fitted:
        """As if the steps from `first` to before `stop` had not been recorded.

        The values are fitted again, but the choice of which are free stays.
        """
        rest = self.recorded.without(first, stop)
        white = maximised(_moved_to(rest, self.maximum.white), _HELD_OUT_ROUNDS, on_round)
        noise = _moved_to(rest, self.maximum.estimate)
        return self._fitted(combined(noise, white, _HELD_OUT_ROUNDS, on_round))

    def _fitted(self, estimate: Estimate) -> Fitted:
        near_field = near_fields(estimate)
        kinds = []
        for readings in estimate.recorded.by_kind:
            by_output = output_residuals(readings, self.path, self.recorded.motion.dt)
            outputs = [
                output_fit(estimate, readings, output, residuals)
                for output, residuals in enumerate(by_output)
            ]
            kinds.append(KindFit(readings, outputs, near_field.get(readings.kind.name)))
        return Fitted(kinds, _motion_keys(estimate), self._position_error(), warnings=[])

    def _position_error(self) -> Floats:
        """On each axis, the path's error at its first step, or its usual one if that is larger."""
        variances = (self.path_errors**2).mean(axis=0)
        error: Floats = np.sqrt(np.maximum(variances[0], np.median(variances, axis=0)))
        return error


def _drawn_errors(estimate: Estimate, position: Floats) -> Floats:
    """Errors that the smoothed `position` might have, if the model holds.

    Each is the sum of two parts. One is how far the track moves under a calibration that is drawn
    from the estimate's covariance. The other is the smoother's error on fresh noise.
    """
    likelihood = estimate.likelihood
    values = estimate.values
    axes = _axes(estimate)
    random = np.random.default_rng(0)

    calibrates = [is_calibration(parameter) for parameter in values]
    variances, directions = np.linalg.eigh(estimate.covariance * np.outer(calibrates, calibrates))
    spreads = np.sqrt(variances.clip(0.0))
    errors = []
    for _ in range(_DRAWS):
        changes = directions @ (spreads * random.normal(size=len(spreads))) * calibrates
        drawn = {
            parameter: values[parameter] + change
            for parameter, change in zip(values, changes.tolist(), strict=True)
        }
        of_calibration = likelihood.smoothed(drawn).mean[:, :axes] - position
        of_noise = likelihood.drawn_error(values, random)[:, :axes]
        errors.append(of_calibration + of_noise)
    return np.array(errors)


def _moved_to(readings: Recorded, estimate: Estimate) -> Estimate:
    """The same track and values, for other readings of the same steps."""
    values = {
        parameter: value for parameter, value in estimate.values.items() if readings.has(parameter)
    }
    return Estimate(Likelihood(readings, estimate.likelihood.track, values), values)


def _motion_keys(estimate: Estimate) -> dict[str, Any]:
    recorded = estimate.recorded
    keys: dict[str, Any] = {}
    if recorded.built_in:
        keys["noise"] = noise_key(recorded.density(estimate.values))
    change = estimate.values.get(Parameter("acceleration"))
    if change is not None:
        keys["acceleration"] = recorded.target.acceleration + change
    return keys


def _axes(estimate: Estimate) -> int:
    return estimate.recorded.target.dimensions
