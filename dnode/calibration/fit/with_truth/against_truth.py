"""The fit of a recording that has a truth.

The truth is taken as exact, so any error in it counts as noise of the sensors. No filter is
needed: each reading less what its model gives on the truth is a sample of that sensor's error.
Each output of each kind is fitted alone.

1. Its calibration, sigma and outliers come from those residuals, as if they were independent.
2. Its drift comes from the autocorrelation of the inliers among them.
3. The drift's share is corrected where the sensors drift together.

Then the kinds are balanced against each other, and target.noise is measured on the truth. That
comes last, as it depends on how well the fitted sensors fix the position.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dnode.calibration.fit.correlation import fit_correlation
from dnode.calibration.fit.evidence import with_near_field_as_stated
from dnode.calibration.fit.fitted import (
    FEWEST_READINGS,
    Fitted,
    KindFit,
    Noise,
    OutputFit,
    near_fields,
)
from dnode.calibration.fit.residuals import OutputResiduals, less_emission, output_residuals
from dnode.calibration.fit.with_truth.balance import balanced
from dnode.calibration.fit.with_truth.motion import Sensitivity, fit_motion
from dnode.calibration.fit.with_truth.noise import fit_noise
from dnode.calibration.fit.with_truth.shared_drift import with_shared_drift
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Flags
from dnode.runtime.planning.residuals import KindReadings


class AgainstTruth:
    """`recorded` has only readings that its truth covers. The `estimate` settles near_field."""

    def __init__(self, recorded: Recorded, estimate: Estimate) -> None:
        assert recorded.truth
        self.recorded = recorded
        self.path = recorded.truth
        # (tracks, steps, axes): a truth is the only track that the target can have had.
        self.path_errors = np.zeros((1, recorded.steps, recorded.target.dimensions))
        self._near_fields = near_fields(with_near_field_as_stated(estimate))
        self.fitted = self.without(0, 0)

    def without(
        self, first: int, stop: int, on_round: Callable[[], object] | None = None
    ) -> Fitted:
        """As if the steps from `first` to before `stop` had not been recorded."""
        kinds = []
        sensitivities = []
        for readings in self.recorded.without(first, stop).by_kind:
            if len(readings) >= FEWEST_READINGS:
                kind, of_kind = self._fit_kind(readings)
                kinds.append(kind)
                sensitivities += of_kind
        used = self._samples_without(first, stop)
        motion = fit_motion(self.path, used, sensitivities, self.recorded.motion.dt)
        return Fitted(balanced(kinds), motion.keys, motion.position_error, motion.warnings)

    def _fit_kind(self, readings: KindReadings) -> tuple[KindFit, list[Sensitivity]]:
        dt = self.recorded.motion.dt
        near_field = self._near_fields.get(readings.kind.name)
        if near_field is not None:
            keys = readings.kind.keys.model_copy(update={"near_field": near_field})
            readings = replace(readings, kind=replace(readings.kind, keys=keys))

        outputs = []
        sensitivities = []
        for residuals in output_residuals(readings, self.path, dt):
            noise = fit_noise(residuals)
            sensitivity = _sensitivity(residuals, noise, dt)
            sensor = residuals.sensor
            inlier = noise.is_inlier
            in_sigmas = noise.error / noise.reading_sigma
            drift = fit_correlation(sensor[inlier], residuals.step[inlier], in_sigmas[inlier], dt)
            drift = with_shared_drift(drift, sensor, in_sigmas, sensitivity)
            outputs.append(OutputFit(residuals, noise, drift))
            sensitivities.append(sensitivity)
        return KindFit(readings, outputs, near_field), sensitivities

    def _samples_without(self, first: int, stop: int) -> Flags:
        """The truth's samples from the prior's time to the recording's end, less these steps."""
        dt = self.recorded.motion.dt
        seconds = self.path.seconds
        recorded = (seconds >= -dt - self.path.interval) & (seconds <= self.recorded.steps * dt)
        held_out = (seconds >= first * dt) & (seconds < stop * dt)
        return recorded & ~held_out


def _sensitivity(residuals: OutputResiduals, noise: Noise, dt: float) -> Sensitivity:
    gradient = residuals.gradient
    if residuals.gain == "path loss":  # the fitted law is steeper or flatter than the stated one
        gradient = gradient * (1 + noise.slope[residuals.sensor, None])
    gradient = less_emission(residuals, gradient)
    per_sigma = noise.is_inlier / noise.reading_sigma  # an outlier says nothing
    time = residuals.step.astype(np.float64) * dt
    return Sensitivity(time, gradient * per_sigma[:, None])
