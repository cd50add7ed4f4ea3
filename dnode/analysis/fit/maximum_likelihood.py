"""The estimate from the readings alone: what they call for, and what they cannot tell."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnode.runtime.diagnosis.hypotheses import ODDS_AGAINST, gain
from dnode.runtime.inference.maximise import Estimate, maximised
from dnode.runtime.inference.parameters import Parameter, Values
from dnode.runtime.inference.recorded import Recorded
from dnode.runtime.inference.start import ROUNDS

# Each channel's drift is a state of the filter, whose cost grows with their square.
MOST_DRIFTS = 32
_FIRST_SHARE, _FIRST_TIME = 0.5, 5.0  # the latter in readings of one sensor
_UNTOLD = 0.75  # of its prior's variance: a bias of which so much is left has not been measured
_VAGUE = 0.7  # the standard error of a logarithm that is hardly known: a factor 2
_SHRINKING_ROUNDS = 30
_USUAL_SCALE = 0.03  # the error of a clock, or of a speed of sound
_REFUTED = 2.0  # nats, as at two standard errors


class Found(NamedTuple):
    estimate: Estimate
    settled: bool
    untold: list[Parameter]  # left as given, as the readings say too little of them
    unneeded: dict[Parameter, float]  # left as given, with the standard error that each would have


def refined(estimate: Estimate, on_round: Callable[[], object]) -> Found:
    """From the estimate of the calibration under white noise.

    A drift and a scale are kept if they pass Schwarz's (1978) criterion. A sigma for each sensor
    has to pass the tempered one of diagnosis/hypotheses.py: without a truth, the sensor that is
    trusted most pulls the track its way, and so seems better still.
    """
    recorded, unneeded = estimate.recorded, {}

    def tried(more: Values) -> Estimate:
        return maximised(estimate.freed(dict(more)), ROUNDS, on_round)

    price = math.log(recorded.count) / 2
    for drift in _drifts(recorded):
        # Bursts of outliers give this likelihood several peaks, so it is climbed by two ways.
        first = maximised(estimate.freed(drift), ROUNDS, on_round, held=("bias", "slope"))
        both = tried(drift), maximised(first, ROUNDS, on_round)
        other = max(both, key=lambda each: each.log_likelihood)
        estimate = (
            other
            if other.log_likelihood - estimate.log_likelihood > len(drift) * price
            else estimate
        )
    for scale in _scales(recorded):
        other = tried({scale: 0.0})
        error = _errors(other)[scale]
        # Only so much of the gain could come from a scale of the usual size.
        usual = (other.log_likelihood - estimate.log_likelihood) / (1 + (error / _USUAL_SCALE) ** 2)
        if usual > price + ODDS_AGAINST:
            estimate = other
        else:
            unneeded[scale] = error
    for own in recorded.by_kind:
        if sigmas := recorded.channels.each_sensor("sigma", own.kind.name):
            other = tried(dict.fromkeys(sigmas, 0.0))
            estimate = other if gain(other, estimate) > 0 else estimate
    estimate = maximised(with_near_field_as_stated(estimate), ROUNDS, on_round)
    if untold := _untold_calibration(estimate):
        estimate = maximised(estimate.without(untold), ROUNDS, on_round)
    settled = estimate.settled
    estimate = _shrunk(estimate).relinearised()
    for key, error in _errors(estimate).items():
        if key.name in ("sigma", "sigma_per_m", "noise") and error > _VAGUE and not key.centred:
            estimate = _towards_given(estimate, key)
            untold += [key] * (not estimate.values[key])
    return Found(estimate, settled, untold, unneeded)


def with_near_field_as_stated(estimate: Estimate) -> Estimate:
    """Unless it is only the default, and the readings refute that."""
    near = (key for key in estimate.values if key.name == "near_field")
    default = {key: estimate.recorded.kind(key.kind).kind.is_default(key.name) for key in near}
    return estimate.without(key for key in default if not (default[key] and refutes(estimate, key)))


def refutes(estimate: Estimate, key: Parameter) -> bool:
    """Whether the given value fits clearly worse, however the others make up for it."""
    other = maximised(estimate.without([key]), ROUNDS)
    return estimate.log_likelihood - other.log_likelihood > math.log(estimate.recorded.count) / 2


def _drifts(recorded: Recorded) -> Iterator[dict[Parameter, float]]:
    for own in recorded.by_kind if len(recorded.channels) <= MOST_DRIFTS else ():
        order = np.argsort(own.sensor, kind="stable")
        apart = np.diff(own.step[order])[np.diff(own.sensor[order]) == 0]
        if len(apart):
            time = math.log(_FIRST_TIME * float(np.median(apart)))
            outputs, name = range(len(own.kind.outputs)), own.kind.name
            yield {Parameter("correlated", name, n): _FIRST_SHARE for n in outputs} | {
                Parameter("correlation_time", name, n): time for n in outputs
            }


def _scales(recorded: Recorded) -> list[Parameter]:
    return [
        Parameter("slope", own.kind.name, n)
        for own in recorded.by_kind
        for n, output in enumerate(own.kind.outputs)
        if output.gain == "scale"
    ]


def _errors(estimate: Estimate) -> dict[Parameter, float]:
    return dict(zip(estimate.values, np.sqrt(estimate.covariance.diagonal()).tolist(), strict=True))


def _untold_calibration(estimate: Estimate) -> list[Parameter]:
    """A kind's centred biases stand or fall together."""
    left = estimate.covariance.diagonal() / estimate.prior_spread**2
    keys: Sequence[Parameter] = list(estimate.values)
    return [
        key
        for key in keys
        if key.name in ("bias", "slope")
        and left[[other.group == key.group for other in keys]].mean() > _UNTOLD
    ]


def _shrunk(estimate: Estimate) -> Estimate:
    """With each group of biases drawn towards 0 by as much as chance explains (empirical Bayes).

    Otherwise sensors that have no bias would be given one, of the size of its standard error.
    """
    keys, values = list(estimate.values), np.array(list(estimate.values.values()))
    unit = np.sqrt(estimate.covariance.diagonal())
    precision = np.linalg.inv(estimate.covariance / np.outer(unit, unit))
    bias = np.array([key.name == "bias" for key in keys])
    alike = np.array([[one.group == other.group for one in keys] for other in keys])
    first = prior = (unit / estimate.prior_spread) ** 2
    for _ in range(_SHRINKING_ROUNDS):
        covariance = np.linalg.inv(precision + np.diag(prior - first))
        shrunk = covariance @ precision @ (values / unit)
        # MacKay's (1992) update: the squares, over the number of directions that were measured.
        squares, measured = (
            alike @ (unit * shrunk) ** 2,
            alike @ (1 - prior * covariance.diagonal()),
        )
        prior = np.where(bias, (unit**2 * measured / (squares + 1e-300)).clip(first, 1e6), first)
    changed = zip(keys, (unit * shrunk).tolist(), strict=True)
    return estimate.freed({key: value for key, value in changed if key.name in ("bias", "slope")})


def _towards_given(estimate: Estimate, key: Parameter) -> Estimate:
    """As far as the readings allow. So a noise that they only show to be small gets its limit."""
    value = estimate.values[key]
    for tried in np.linspace(0.0, value, 2 + int(4 * abs(value))).tolist():
        other = estimate.freed({key: tried})
        if other.log_likelihood > estimate.log_likelihood - _REFUTED:
            break
    return other
