"""How well the readings alone have told each value, and what they could not tell."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.from_readings import FromReadings, of_each_sensor
from dnode.calibration.fit.maximum_likelihood import MOST_DRIFTS, Found
from dnode.calibration.fit.sensing import KindFit
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Name, Parameter, Values
from dnode.common.arrays import Floats


class StandardErrors(NamedTuple):
    of_keys: dict[str, Any]  # by dotted key, each shaped like its value
    of_sensors: dict[int, dict[str, Any]]  # by the sensor's row, and then by its column


def standard_errors(fit: FromReadings) -> StandardErrors:
    # What was left as given may still be wrong, and the other values with it.
    found = fit.found
    errors = StandardErrors({}, {})
    gaps = (*found.estimate.apart, *(each.gaps for each in found.scales.values()))
    unobservable = [key for key in found.unobservable if not _is_harmless(found, key)]
    estimate = replace(found.estimate.freed(unobservable), apart=gaps)
    recorded = estimate.recorded
    if "noise" in fit.fitted.motion:
        each = estimate.standard_error(recorded.density)
        errors.of_keys["target.noise"] = _like(fit.fitted.motion["noise"], each)
    if "acceleration" in fit.fitted.motion:
        errors.of_keys["target.acceleration"] = _error(estimate, Parameter("acceleration"))
    for kind in fit.fitted.kinds:
        _add_kind(errors, found._replace(estimate=estimate), kind)
    return errors


def undetermined(found: Found) -> Iterator[str]:
    """Each parameter that was left as given for want of evidence, in words."""
    for key in dict.fromkeys(
        key.group for key in found.unobservable if not _is_harmless(found, key)
    ):
        if key.kind is None:
            yield "target.noise" + " in z" * bool(key.output)
            continue
        kind = found.estimate.recorded.kind(key.kind).kind
        output = kind.outputs[key.output or 0]
        which = f" in {output.name}" * (len(kind.outputs) > 1)
        whose = "the sensors" + f" of the kind {kind.name!r}" * bool(kind.name)
        if key.name in ("sigma", "sigma_per_m"):
            yield kind.key(key.name) + which
        elif key.centred:
            yield f"how the biases of {whose} differ{which}"
        elif output.gain == "path loss":
            yield kind.key("power_at_1m" if key.name == "bias" else "path_loss")
        elif key.name == "slope":
            yield f"the scale of {whose}"
        else:
            yield f"a bias that {whose} share{which}"


def _is_harmless(found: Found, key: Parameter) -> bool:
    """A delay that all arrival times share is a part of the emission's time."""
    return key.name == "bias" and not key.centred and found.estimate.recorded.kind(key.kind).timed


def _add_kind(errors: StandardErrors, found: Found, fit: KindFit) -> None:
    estimate = found.estimate
    own = fit.recorded
    keys = fit.keys()
    kind = own.kind
    outputs = range(len(own.kind.outputs))

    def shared(name: Name) -> Floats:
        return np.array([_error(estimate, Parameter(name, kind.name, n)) for n in outputs])

    def by_sensor(name: Name, figure: Callable[[Floats], Floats] = np.asarray) -> Floats:
        def total(values: Values) -> Floats:
            return np.array(
                [figure(of_each_sensor(estimate, values, name, own, n)) for n in outputs]
            )

        return estimate.standard_error(total).T

    # With too many channels to filter their drifts, the errors were worked out for white noise.
    many = len(estimate.recorded.channels) > MOST_DRIFTS
    widening = np.sqrt([output.correlation.repeats if many else 1.0 for output in fit.outputs])
    members = estimate.recorded.channels.kind == kind.name
    each = {
        "sigma": shared("sigma") * keys.get("sigma", 0.0) * widening,
        "sigma_per_m": shared("sigma_per_m") * keys.get("sigma_per_m", 0.0) * widening,
        "correlated": shared("correlated") / fit.widening**2,
        "correlation_time": shared("correlation_time") * keys.get("correlation_time", 0.0),
        "outliers": estimate.standard_error(
            lambda v: estimate.recorded.channels.outliers(v)[members]
        ),
        "near_field": np.array([_error(estimate, Parameter("near_field", kind.name))])
        * (fit.near_field or 0),
        "power_at_1m": shared("bias") * widening,
        "path_loss": shared("slope") * kind.keys.path_loss * widening,
    }
    # The share that is written has a floor, which the readings may not have reached.
    above = keys["outliers"] - estimate.recorded.channels.outliers(estimate.values)[members]
    each["outliers"] = np.maximum(each["outliers"], above)
    for name in each.keys() & keys.keys():
        if each[name].any():
            errors.of_keys[kind.key(name)] = _like(keys[name], each[name])
    signal = kind.outputs[0].gain == "path loss"
    bias = by_sensor("bias", lambda biases: biases - signal * biases.mean()) * widening
    sigma = (
        by_sensor("sigma") * np.transpose([output.noise.sigma for output in fit.outputs]) * widening
    )
    scale = Parameter("slope", kind.name, 0)
    scale_error = (
        found.scales[scale].gaps[scale] if scale in found.scales else _error(estimate, scale)
    )
    for index, row in enumerate(fit.rows.tolist()):
        errors.of_sensors[row] = {"sigma": sigma[index].tolist(), "bias": bias[index].tolist()}
        if kind.outputs[0].gain == "scale":
            errors.of_sensors[row]["scale"] = scale_error * float(widening[0])


def _error(estimate: Estimate, key: Parameter) -> float:
    """0 for a parameter that is not free."""
    return estimate.errors().get(key, 0.0)


def _like(value: Any, errors: Floats) -> Any:
    return errors.tolist() if isinstance(value, list) else float(errors.max())
