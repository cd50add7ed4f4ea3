"""How well the readings alone have told each value that is written.

The parameters' covariance C is the estimate's, from the Fisher information. A written value is a
function of the parameters, and with its gradient g has the standard error sqrt(g' C g). For a
parameter that is the logarithm of a factor, that is the value times the parameter's own error.

Three things make the errors larger than that:

- What was left as given may still be wrong, and the other values with it. So C is taken with those
  parameters free, and with the gaps of each scale that was not used.
- With too many channels to filter their drifts, C is that of white noise. A drift that repeats an
  error n times then multiplies the errors of the sigmas and the calibration by sqrt(n).
- The share of outliers that is written has a floor. Its error reaches down to the fitted share.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.fitted import KindFit
from dnode.calibration.fit.without_truth.from_readings import FromReadings
from dnode.calibration.fit.without_truth.maximum_likelihood import Maximum, can_filter_drifts
from dnode.calibration.fit.without_truth.noise import of_each_sensor
from dnode.calibration.fit.without_truth.undetermined import undetermined_parameters
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Name, Parameter, Values
from dnode.common.arrays import Floats


class StandardErrors(NamedTuple):
    of_keys: dict[str, Any]  # by dotted key, each shaped like its value
    of_sensors: dict[int, dict[str, Any]]  # by the sensor's row, and then by its column


def standard_errors(fit: FromReadings) -> StandardErrors:
    estimate = _with_all_doubts(fit.maximum)
    of_keys = _of_motion_keys(estimate, fit.fitted.motion)
    of_sensors: dict[int, dict[str, Any]] = {}
    for kind in fit.fitted.kinds:
        of_keys |= _of_kinds_keys(estimate, kind)
        of_sensors |= _of_sensors(estimate, kind, fit.maximum)
    return StandardErrors(of_keys, of_sensors)


def _with_all_doubts(maximum: Maximum) -> Estimate:
    gaps_of_scales = [scale.gaps for scale in maximum.unused_scales.values()]
    freed = maximum.estimate.freed(undetermined_parameters(maximum))
    return replace(freed, apart=(*maximum.estimate.apart, *gaps_of_scales))


def _of_motion_keys(estimate: Estimate, keys: dict[str, Any]) -> dict[str, Any]:
    errors = {}
    if "noise" in keys:
        by_axis = estimate.standard_error(estimate.recorded.density)
        errors["target.noise"] = _shaped_like(keys["noise"], by_axis)
    if "acceleration" in keys:
        errors["target.acceleration"] = _error(estimate, Parameter("acceleration"))
    return errors


def _of_kinds_keys(estimate: Estimate, fit: KindFit) -> dict[str, Any]:
    """A key that is not written, or was not fitted, has none."""
    kind = fit.readings.kind
    keys = fit.keys()
    for_drift = _factor_for_unfiltered_drift(estimate, fit)

    def by_output(name: Name) -> Floats:
        outputs = range(len(kind.outputs))
        return np.array([_error(estimate, Parameter(name, kind.name, index)) for index in outputs])

    def of_logarithm(name: Name) -> Floats:
        errors: Floats = by_output(name) * keys.get(name, 0.0)
        return errors

    near_field = _error(estimate, Parameter("near_field", kind.name)) * keys.get("near_field", 0.0)
    errors = {
        "sigma": of_logarithm("sigma") * for_drift,
        "sigma_per_m": of_logarithm("sigma_per_m") * for_drift,
        "correlated": by_output("correlated"),
        "correlation_time": of_logarithm("correlation_time"),
        "outliers": _of_outliers(estimate, kind.name, written=keys["outliers"]),
        "near_field": np.array([near_field]),
        "power_at_1m": by_output("bias") * for_drift,
        "path_loss": by_output("slope") * kind.keys.path_loss * for_drift,
    }
    return {
        kind.key(name): _shaped_like(keys[name], error)
        for name, error in errors.items()
        if name in keys and error.any()
    }


def _of_outliers(estimate: Estimate, kind: str, written: float) -> Floats:
    """For each of the kind's channels."""
    channels = estimate.recorded.channels

    def shares(values: Values) -> Floats:
        of_kind: Floats = channels.outliers(values)[channels.kind == kind]
        return of_kind

    return np.maximum(estimate.standard_error(shares), written - shares(estimate.values))


def _of_sensors(estimate: Estimate, fit: KindFit, maximum: Maximum) -> dict[int, dict[str, Any]]:
    kind = fit.readings.kind
    gain = kind.outputs[0].gain
    for_drift = _factor_for_unfiltered_drift(estimate, fit)

    def totals(name: Name, values: Values) -> Floats:
        """(outputs, sensors)."""
        outputs = range(len(kind.outputs))
        recorded = estimate.recorded
        return np.array([of_each_sensor(name, recorded, values, kind.name, n) for n in outputs])

    def biases(values: Values) -> Floats:
        bias = totals("bias", values)
        if gain == "path loss":  # what the sensors share goes into power_at_1m
            bias -= bias.mean(axis=1, keepdims=True)
        return bias

    sigmas = np.transpose([output.noise.sigma for output in fit.outputs])
    of_log_sigma = estimate.standard_error(lambda values: totals("sigma", values)).T
    of_sigma = of_log_sigma * sigmas * for_drift
    of_bias = estimate.standard_error(biases).T * for_drift
    shared = {}
    if gain == "scale":
        shared["scale"] = _of_scale(estimate, kind.name, maximum) * float(for_drift[0])
    return {
        row: {"sigma": of_sigma[index].tolist(), "bias": of_bias[index].tolist(), **shared}
        for index, row in enumerate(fit.rows.tolist())
    }


def _of_scale(estimate: Estimate, kind: str, maximum: Maximum) -> float:
    scale = Parameter("slope", kind, 0)
    if scale in maximum.unused_scales:
        return maximum.unused_scales[scale].gaps[scale]
    return _error(estimate, scale)


def _factor_for_unfiltered_drift(estimate: Estimate, fit: KindFit) -> Floats:
    """For each output."""
    if can_filter_drifts(estimate.recorded):
        return np.ones(len(fit.outputs))
    return np.sqrt([output.correlation.repeats for output in fit.outputs])


def _error(estimate: Estimate, parameter: Parameter) -> float:
    """0 for a parameter that is not free."""
    return estimate.errors().get(parameter, 0.0)


def _shaped_like(value: Any, errors: Floats) -> Any:
    """A value that several outputs or axes share gets the largest of their errors."""
    return errors.tolist() if isinstance(value, list) else float(errors.max())
