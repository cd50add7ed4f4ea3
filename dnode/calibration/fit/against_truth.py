"""The fit of a recording that has a truth, from each reading's residual against that."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dnode.calibration.fit.correlation import fit_correlation, with_neighbours
from dnode.calibration.fit.maximum_likelihood import with_near_field_as_stated
from dnode.calibration.fit.motion import Sensitivity, fit_motion
from dnode.calibration.fit.noise import fit_noise
from dnode.calibration.fit.sensing import (
    Fitted,
    KindFit,
    OutputFit,
    balanced,
    less_emission,
    near_fields,
    output_residuals,
)
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.recorded import Recorded
from dnode.runtime.planning.residuals import KindReadings, TruePath

FEWEST = 5  # readings of a kind


class AgainstTruth:
    """`recorded` has only readings that its truth covers. The `estimate` settles near_field."""

    def __init__(self, recorded: Recorded, estimate: Estimate) -> None:
        assert recorded.truth
        self.recorded = recorded
        self.path = recorded.truth
        self._near_fields = near_fields(with_near_field_as_stated(estimate))
        self.fitted = self.without(0, 0)
        self.path_errors = np.zeros((1, recorded.steps, recorded.target.dimensions))  # it is exact

    def without(
        self, first: int, stop: int, on_round: Callable[[], object] | None = None
    ) -> Fitted:
        """As if these steps had not been recorded."""
        dt = self.recorded.motion.dt
        seconds = self.path.seconds
        fits: list[KindFit] = []
        sensitivities: list[Sensitivity] = []
        for own in self.recorded.without(first, stop).by_kind:
            if len(own) >= FEWEST:
                fit, more = _fit_kind(own, self.path, dt, self._near_fields.get(own.kind.name))
                fits.append(fit)
                sensitivities += more
        inside = (seconds >= -dt - self.path.interval) & (seconds <= self.recorded.steps * dt)
        inside &= (seconds < first * dt) | (seconds >= stop * dt)
        return Fitted(balanced(fits), *fit_motion(self.path, sensitivities, dt, inside))


def _fit_kind(
    recorded: KindReadings, truth: TruePath, dt: float, near_field: float | None
) -> tuple[KindFit, Sequence[Sensitivity]]:
    if near_field is not None:
        keys = recorded.kind.keys.model_copy(update={"near_field": near_field})
        recorded = replace(recorded, kind=replace(recorded.kind, keys=keys))
    every, gradient = output_residuals(recorded, truth, dt)
    outputs = []
    sensitivities = []
    time = recorded.step.astype(np.float64) * dt
    for index, residuals in enumerate(every):
        noise = fit_noise(residuals)
        sensor = residuals.sensor
        inlier = noise.inlier > 0.5
        unit = noise.left / noise.spread
        correlation = fit_correlation(sensor[inlier], recorded.step[inlier], unit[inlier], dt)
        stretch = 1 + noise.slope[sensor, None] * (residuals.slope == "path loss")
        slopes = less_emission(recorded, gradient[:, index] * stretch)
        sensitivities.append(Sensitivity(time, slopes * (inlier / noise.spread)[:, None]))
        correlation = with_neighbours(correlation, sensor, time, unit, sensitivities[-1].gradient)
        outputs.append(OutputFit(residuals, noise, correlation))
    return KindFit(
        recorded, np.unique(recorded.sensor), outputs, near_field=near_field
    ), sensitivities
