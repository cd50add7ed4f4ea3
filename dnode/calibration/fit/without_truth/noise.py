"""One output's noise and drift, from the maximum of the likelihood.

Residuals about the smoothed track cannot be treated as those about a truth. That track was fitted
to the same readings, so they are too small, and it has absorbed much of their drift. So the
calibration, sigma and the drift are read off the estimate's parameters.

Sigma needs two corrections, as the filter that will use it differs from the likelihood's. With the
stated sigma s and its fitted factor f, it is

    sigma^2 = (f s / scale)^2 + mean(m^2).

A run divides each range by its scale, and so its noise too. And a run takes a reading to be of its
step's time, while under a built-in motion the likelihood takes it at its own. So m, by which the
model's value on the track changes between those two times, is noise to a run.

The innovations check the result. An innovation is a value less what the likelihood's Kalman filter
predicted from the earlier ones. In its own sigmas it is standard normal and white, if the model
holds. As that filter has a state for each channel's drift, no correlation should be left in them,
and theirs is measured only for the plot. But with too many channels the filter has no such states.
The drift then stays in the innovations, and is fitted to their autocorrelation.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.calibration.fit.correlation import Correlation, fit_correlation
from dnode.calibration.fit.fitted import Noise, OutputFit
from dnode.calibration.fit.residuals import OutputResiduals, less_emission
from dnode.calibration.fit.without_truth.maximum_likelihood import can_filter_drifts
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import RAREST_OUTLIERS, Name, Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import KindReadings

_ALIKE = 1e-9  # sigmas whose relative difference is less than this differ only by rounding


class _Checks(NamedTuple):
    """For each reading, as in `Noise`."""

    residual: Floats
    error: Floats
    reading_sigma: Floats
    standardised: Floats
    inlier: Floats


def output_fit(
    estimate: Estimate, readings: KindReadings, output: int, residuals: OutputResiduals
) -> OutputFit:
    """`residuals` are those of this `output` of the `readings`, about the smoothed track."""
    noise = _noise(estimate, readings, output, residuals)
    inlier = noise.is_inlier
    of_innovations = fit_correlation(
        residuals.sensor[inlier],
        residuals.step[inlier],
        noise.standardised[inlier],
        estimate.recorded.motion.dt,
    )
    if not can_filter_drifts(estimate.recorded):
        return OutputFit(residuals, noise, of_innovations)
    drift = _filtered_drift(estimate, readings.kind.name, output, of_innovations)
    return OutputFit(residuals, noise, drift)


def of_each_sensor(
    name: Name, recorded: Recorded, values: Values, kind: str, output: int
) -> Floats:
    """For one output of each of the kind's sensors, the sum of the parameters of this name."""
    return recorded.channels.total(name, values)[_channels_of(recorded, kind, output)]


def _channels_of(recorded: Recorded, kind: str, output: int) -> Flags:
    """Those of one output of a kind. The parameter's name makes no difference to them."""
    return recorded.channels.of(Parameter("sigma", kind, output))


def _noise(
    estimate: Estimate, readings: KindReadings, output: int, residuals: OutputResiduals
) -> Noise:
    recorded = estimate.recorded
    kind = readings.kind
    channels = _channels_of(recorded, kind.name, output)

    def by_sensor(name: Name) -> Floats:
        return of_each_sensor(name, recorded, estimate.values, kind.name, output)

    # The likelihood's slope turns about a pivot, and that of a `Noise` about 0.
    slope = by_sensor("slope")
    offset = by_sensor("bias") - slope * recorded.channels.pivot[channels]
    scale = 1 + slope[0] if residuals.gain == "scale" else 1.0  # the kind's sensors share one

    log_factor = by_sensor("sigma")
    sigma = _sigma_for_a_run(residuals, readings.sigma[:, output], log_factor, scale)
    common_sigma = math.exp(np.log(sigma).mean())
    if not np.ptp(sigma) > _ALIKE * sigma[0]:  # so that the table gets no column of equal sigmas
        sigma = np.full(len(sigma), sigma[0])
    per_metre = kind.each("sigma_per_m")[output] * math.exp(by_sensor("sigma_per_m")[0]) / scale
    outliers = float(recorded.channels.outliers(estimate.values)[channels].mean())

    checks = _checks(estimate, _rows_in_likelihood(estimate, readings, channels), scale)
    if residuals.model_has_sigma:
        checks = _against_users_sigma(checks, factor=np.exp(log_factor[0]))
    return Noise(
        offset=offset,
        slope=slope,
        sigma=sigma,
        common_sigma=common_sigma,
        per_metre=per_metre,
        outliers=max(outliers, RAREST_OUTLIERS),
        **checks._asdict(),
    )


def _sigma_for_a_run(
    residuals: OutputResiduals, stated: Floats, log_factor: Floats, scale: float
) -> Floats:
    """For each sensor. `stated` is s for each reading, and `log_factor` log f for each sensor."""
    movement = less_emission(residuals, residuals.at_step - residuals.at_own_time)
    if residuals.circular:
        movement = about(movement, 0.0)

    counts = np.bincount(residuals.sensor)
    stated_sigma = np.bincount(residuals.sensor, stated) / counts
    movement_variance = np.bincount(residuals.sensor, movement**2) / counts
    if np.ptp(log_factor + np.log(stated_sigma)) < _ALIKE:
        # The sensors share one sigma, and the movement is no reason to give each its own.
        movement_variance[:] = np.mean(movement**2)

    fitted = np.exp(log_factor) * stated_sigma / scale
    sigma: Floats = np.sqrt(fitted**2 + movement_variance + residuals.least_sigma**2)
    return sigma


def _rows_in_likelihood(estimate: Estimate, readings: KindReadings, channels: Flags) -> Ints:
    """For each reading, the row of its value among the likelihood's.

    The likelihood has the values of all kinds and outputs, in an order of its own within a step.
    Sorting both by step and sensor pairs them up.
    """
    lines = estimate.likelihood.lines
    rows = np.flatnonzero(channels[lines.channel])
    sorted_rows = rows[np.lexsort((lines.channel[rows], lines.step[rows]))]
    rank_of_reading = np.lexsort((readings.sensor, readings.step)).argsort()
    return sorted_rows[rank_of_reading]


def _checks(estimate: Estimate, rows: Ints, scale: float) -> _Checks:
    likelihood = estimate.likelihood
    innovations = estimate.innovations
    residual = likelihood.residuals(estimate.values)[rows] / scale
    in_sigmas = innovations.innovation[rows] / np.sqrt(innovations.variance[rows])
    return _Checks(
        residual=residual,
        error=residual,
        reading_sigma=np.sqrt(likelihood.variances(estimate.values)[rows]) / scale,
        # An arrival time that was spent on its step's emission time was not predicted.
        standardised=np.where(likelihood.spent[rows], np.nan, in_sigmas),
        inlier=innovations.inlier[rows],
    )


def _against_users_sigma(checks: _Checks, factor: float) -> _Checks:
    """A run will use the model's own sigma, without the fitted `factor`.

    So that sigma is set against errors of the fitted size, and their ratio tells the user how far
    it is off. The innovations give such errors, where the residuals would be too small.
    """
    return checks._replace(
        error=checks.reading_sigma * checks.standardised,
        reading_sigma=checks.reading_sigma / factor,
    )


def _filtered_drift(
    estimate: Estimate, kind: str, output: int, of_innovations: Correlation
) -> Correlation:
    """The estimate's drift, with what is left in the innovations, which should be nothing."""
    share = estimate.values.get(Parameter("correlated", kind, output), 0.0)
    log_steps = estimate.values.get(Parameter("correlation_time", kind, output), 0.0)
    seconds = math.exp(log_steps) * estimate.recorded.motion.dt if share else None
    return of_innovations._replace(share=share, seconds=seconds, curve_share=0.0)
