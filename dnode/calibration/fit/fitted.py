"""What a fit has found, with or without a truth, and the keys and table rows that follow.

A `Fitted` holds a `KindFit` for each kind of sensor, and that an `OutputFit` for each output. The
model of an output is

    reading - predicted = offset + slope predicted + noise,

where `predicted` is what the scenario's sensor model gives. The noise is Gaussian, but for a share
of outliers that are uniform over a range. The readings already have the calibration of the user's
sensor table taken out, so a fit's calibration comes on top of that.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.correlation import Correlation
from dnode.calibration.fit.residuals import OutputResiduals
from dnode.calibration.inference.maximise import Estimate
from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.inputs.tables import SensorTable
from dnode.runtime.planning.residuals import KindReadings, needed_range

FEWEST_READINGS = 5  # for a kind to be fitted
_MOST_UNSEEN_OUTLIERS = 0.01  # the share that is allowed for, however short the recording is


class Noise(NamedTuple):
    """The calibration and the noise of one output."""

    # For each sensor:
    offset: Floats
    slope: Floats
    sigma: Floats
    # For the kind:
    common_sigma: float
    per_metre: float
    outliers: float  # their share
    # For each reading:
    residual: Floats  # after calibration
    error: Floats  # the same, as large as it should be on readings that were not fitted
    reading_sigma: Floats  # with all parts of the noise
    standardised: Floats  # standard normal if the model holds, but for outliers; NaN if unknown
    inlier: Floats  # the probability that it is no outlier

    @property
    def is_inlier(self) -> Flags:
        return self.inlier > 0.5


class OutputFit(NamedTuple):
    residuals: OutputResiduals
    noise: Noise
    correlation: Correlation


@dataclass(frozen=True)
class KindFit:
    readings: KindReadings
    outputs: list[OutputFit]
    near_field: float | None  # None if it stays as stated
    widening: float = 1.0  # the factor on the sigmas that are written: see with_truth/balance.py

    @property
    def rows(self) -> Ints:
        """In the sensor table, those of the sensors that read."""
        return np.unique(self.readings.sensor)

    @property
    def model_has_sigma(self) -> bool:
        return self.outputs[0].residuals.model_has_sigma

    def keys(self) -> dict[str, Any]:
        """As in a table of [kinds]."""
        noises = [output.noise for output in self.outputs]
        keys: dict[str, Any] = {}
        if not self.model_has_sigma:
            keys["sigma"] = _one_or_each([self.widening * noise.common_sigma for noise in noises])
        keys["outliers"] = self._outliers()
        keys |= self._drift_keys()
        if any(output.residuals.fits_per_metre for output in self.outputs):
            per_metre = [self.widening * noise.per_metre for noise in noises]
            keys["sigma_per_m"] = _one_or_each(per_metre)
        if self.outputs[0].residuals.gain == "path loss":
            keys |= self._signal_law_keys()
        if self.near_field is not None:
            keys["near_field"] = self.near_field
        if spans := needed_range(self.readings):
            keys["range"] = range_key(spans)
        return keys

    def calibrate(self, table: SensorTable) -> SensorTable:
        """The table with the values of these sensors."""
        rows = self.rows
        sigma = table.sigma.copy()
        bias = table.bias.copy()
        scale = table.scale.copy()
        for index, (residuals, noise, _) in enumerate(self.outputs):
            offset = noise.offset
            if residuals.gain == "path loss":  # what the sensors share goes into power_at_1m
                offset = offset - offset.mean()
            quantity = self.readings.kind.outputs[index].quantity
            if not (quantity.is_angle or quantity.timed):  # these were divided by the old scale
                offset = offset * table.scale[rows]
            bias[rows, index] += offset

            if not residuals.model_has_sigma:
                written = self.widening * noise.sigma
                # Where the sensors are alike, empty cells leave the scenario's sigma in charge.
                sigma[rows, index] = written if np.ptp(written) else np.nan
            if residuals.gain == "scale":
                scale[rows] *= 1 + noise.slope
        return replace(table, sigma=sigma, bias=bias, scale=scale)

    def _outliers(self) -> float:
        """Outliers rarer than one in all the independent readings may well not have shown."""
        seen = float(np.mean([output.noise.outliers for output in self.outputs]))
        repeats = max(output.correlation.repeats for output in self.outputs)
        unseen = min(repeats / len(self.readings), _MOST_UNSEEN_OUTLIERS)
        return max(seen, unseen)

    def _drift_keys(self) -> dict[str, Any]:
        """A widened sigma leaves the drift as large as it was, and so makes its share smaller."""
        drifts = [output.correlation for output in self.outputs]
        keys = {"correlated": _one_or_each([drift.share / self.widening**2 for drift in drifts])}
        if any(drift.share for drift in drifts):
            # The key needs a time even for an output that has no drift.
            longest = max(drift.seconds or 0.0 for drift in drifts)
            keys["correlation_time"] = _one_or_each([drift.seconds or longest for drift in drifts])
        return keys

    def _signal_law_keys(self) -> dict[str, float]:
        """The slope stretches the whole stated law, and the mean offset then shifts it."""
        stated = self.readings.kind.keys
        noise = self.outputs[0].noise
        stretch = 1 + float(noise.slope[0])
        return {
            "power_at_1m": stretch * stated.power_at_1m + float(noise.offset.mean()),
            "path_loss": stretch * stated.path_loss,
        }


class Fitted(NamedTuple):
    kinds: list[KindFit]
    motion: dict[str, Any]  # the keys of [target], but for the prior
    position_error: Floats  # on each axis, about the error with which the position is known
    warnings: list[Finding]


def near_fields(estimate: Estimate) -> dict[str | None, float]:
    """By its name, the near_field of each kind for which the estimate has one."""
    by_kind = {}
    for parameter, log_factor in estimate.values.items():
        if parameter.name == "near_field":
            stated = estimate.recorded.kind(parameter.kind).kind.keys.near_field
            by_kind[parameter.kind] = stated * math.exp(log_factor)
    return by_kind


def noise_key(densities: Floats) -> float | list[float]:
    """target.noise, from that of each axis."""
    return densities.tolist() if np.ptp(densities) else float(densities[0])


def range_key(spans: list[tuple[float, float]]) -> Any:
    """A kind's `range`, from that of each output."""
    return spans[0] if len(spans) == 1 else spans


def _one_or_each(by_output: list[float]) -> float | list[float]:
    return by_output[0] if len(set(by_output)) == 1 else by_output
