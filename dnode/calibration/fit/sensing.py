"""One kind of sensor fitted: its keys, and its sensors' rows of the table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.correlation import Correlation
from dnode.calibration.fit.noise import Noise, OutputResiduals
from dnode.calibration.inference.maximise import Estimate
from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.inputs.tables import SensorTable
from dnode.runtime.planning.residuals import KindReadings, TruePath, covering_range, needed_range

_MOST_UNSEEN = 0.01
_LEAST_WIDENING = 3.0  # of sigma; below it the measured sigma tracks about as well


class OutputFit(NamedTuple):
    residuals: OutputResiduals
    noise: Noise
    correlation: Correlation


@dataclass(frozen=True)
class KindFit:
    recorded: KindReadings
    rows: Ints  # of the sensors that read
    outputs: list[OutputFit]
    widening: float = 1.0  # of the sigmas that are written: see `balanced`
    near_field: float | None = None  # unless it stays as it is

    def keys(self) -> dict[str, Any]:
        """As in a table of [kinds]."""

        def each(values: list[Any]) -> Any:
            return values[0] if len(set(values)) == 1 else values

        noises = [fit.noise for fit in self.outputs]
        found = [f.correlation for f in self.outputs]
        # Outliers rarer than one in all the independent readings may well not have shown.
        unseen = min(max(one.repeats for one in found) / len(self.recorded), _MOST_UNSEEN)
        keys = {
            "sigma": each([self.widening * noise.common_sigma for noise in noises]),
            "outliers": max(float(np.mean([noise.outliers for noise in noises])), unseen),
            "correlated": each([one.share / self.widening**2 for one in found]),
        }
        if any(one.share for one in found):
            longest = max(one.seconds or 0.0 for one in found)
            keys["correlation_time"] = each([one.seconds or longest for one in found])
        if any(fit.residuals.per_metre for fit in self.outputs):
            keys["sigma_per_m"] = each([self.widening * noise.per_metre for noise in noises])
        if self.outputs[0].residuals.user_sigma:
            del keys["sigma"]
        if self.outputs[0].residuals.slope == "path loss":
            stated = self.recorded.kind.keys
            gain = 1 + float(noises[0].slope[0])
            keys["power_at_1m"] = gain * stated.power_at_1m + float(noises[0].offset.mean())
            keys["path_loss"] = gain * stated.path_loss
        if self.near_field is not None:
            keys["near_field"] = self.near_field
        if spans := needed_range(self.recorded):
            keys["range"] = spans[0] if len(spans) == 1 else spans
        return keys

    def calibrate(self, table: SensorTable) -> SensorTable:
        """The table with these sensors' values. The fit is on top of what it held."""
        sigma = table.sigma.copy()
        bias = table.bias.copy()
        scale = table.scale.copy()
        for index, (residuals, noise, _) in enumerate(self.outputs):
            offset = noise.offset
            quantity = self.recorded.kind.outputs[index].quantity
            if residuals.slope == "path loss":
                offset = offset - offset.mean()
            scaled = not (quantity.is_angle or quantity.timed)
            bias[self.rows, index] += offset * (table.scale[self.rows] if scaled else 1.0)
            if not residuals.user_sigma:
                # Empty cells leave the scenario's sigma in charge.
                own = self.widening * noise.sigma
                sigma[self.rows, index] = own if np.ptp(own) else np.nan
            if residuals.slope == "scale":
                scale[self.rows] *= 1 + noise.slope
        return replace(table, sigma=sigma, bias=bias, scale=scale)


class Fitted(NamedTuple):
    """What a fit has found, with or without a truth."""

    kinds: list[KindFit]
    motion: dict[str, Any]  # the keys of [target], but for the prior
    blur: Floats  # for each axis, the error at which a filter should settle
    warnings: list[Finding]


def balanced(fits: Sequence[KindFit]) -> list[KindFit]:
    """Widen the sigma of a kind whose readings repeat their error far more than another kind's.

    The filter takes every reading as news, so a fast sensor with a slowly drifting error would
    drown out a slow one with white noise. Among sensors of one kind that does not arise.
    """
    repeats = np.array([np.mean([o.correlation.repeats for o in fit.outputs]) for fit in fits])
    factors = np.sqrt(repeats / repeats.min()).tolist()
    return [
        replace(fit, widening=factor)
        if factor > _LEAST_WIDENING and not fit.outputs[0].residuals.user_sigma
        else fit
        for fit, factor in zip(fits, factors, strict=True)
    ]


def near_fields(estimate: Estimate) -> dict[str | None, float]:
    """For each kind whose near_field the estimate changes."""
    return {
        key.kind: estimate.recorded.kind(key.kind).kind.keys.near_field * math.exp(value)
        for key, value in estimate.values.items()
        if key.name == "near_field"
    }


def output_residuals(
    recorded: KindReadings, path: TruePath, dt: float
) -> tuple[list[OutputResiduals], Floats]:
    """About a path, for each output. Also the model's gradients (readings, outputs, axes)."""
    sensor = np.unique(recorded.sensor, return_inverse=True)[1]
    states = path.states(recorded.time)
    mean, sigma, gradient = (part[..., 0] for part in recorded.expect(states, slopes=True))
    step_time = recorded.step.astype(np.float64) * dt
    stepped = np.where(path.covers(step_time), step_time, recorded.time)
    at_own_time = recorded.less(mean[..., None])[..., 0]
    at_step = recorded.less(recorded.expect(path.states(stepped)).mean)[..., 0]
    distance = recorded.space.sight(states, recorded.place[:, None].copy()).distance[:, 0, 0]
    bare = replace(recorded, sigma=0 * recorded.sigma).expect(states).sigma[..., 0]
    user_sigma = bool(recorded.kind.user) and np.array_equal(bare, sigma)
    found = []
    for index, output in enumerate(recorded.kind.outputs):
        per_metre = 0.0 if user_sigma else recorded.kind.each("sigma_per_m")[index]
        low, high = recorded.kind.each("range")[index] or covering_range(recorded, index)
        residuals = OutputResiduals(
            sensor=sensor,
            step=recorded.step,
            at_own_time=at_own_time[:, index],
            at_step=at_step[:, index],
            predicted=mean[:, index],
            distance=distance,
            fixed_variance=np.maximum(bare[:, index] ** 2 - (per_metre * distance) ** 2, 0.0),
            span=high - low,
            least_sigma=1e-7 * float(np.ptp(covering_range(recorded, index))),
            circular=output.quantity.circular,
            timed=recorded.timed,
            slope=output.gain,
            per_metre=bool(per_metre),
            user_sigma=user_sigma,
        )
        found.append(residuals)
    return found, gradient


def less_emission(recorded: KindReadings, values: Floats) -> Floats:
    """(readings, ...). For arrival times, less the mean of their step, which no filter sees."""
    if not recorded.timed:
        return values
    sums = np.zeros((recorded.step[-1] + 1, *values.shape[1:]))
    np.add.at(sums, recorded.step, values)
    mean: Floats = (sums[recorded.step].T / np.bincount(recorded.step)[recorded.step]).T
    return values - mean
