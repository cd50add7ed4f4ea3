"""The estimate from the readings alone: what they call for, and what they cannot tell.

The noise is fitted with its drift. The calibration, which is the biases and the slopes, is fitted
as if the noise were white, and only its standard errors allow for the drift (Liang and Zeger,
1986). That costs a little precision if the drift is truly Gauss-Markov. But real errors come in
bursts, and a model that trusts their small changes then goes far astray.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.calibration.diagnosis.hypotheses import gain
from dnode.calibration.fit.estimates import SIGNIFICANT
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter, Values, signal_law
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import ROUNDS

# Each channel's drift is a state of the filter, whose cost grows with their square.
MOST_DRIFTS = 32
_FIRST_SHARE, _FIRST_TIME = 0.5, 5.0  # the latter in readings of one sensor
_UNOBSERVABLE = (
    0.75  # of its prior's variance: a bias of which so much is left has not been measured
)
_VAGUE = 0.7  # the standard error of a logarithm that is hardly known: a factor 2
# The standard error above which a scale is not used: half the usual error of a clock or of a speed
# of sound. A scale that is so weakly seen takes up whatever else is wrong.
_VAGUE_SCALE = 0.015
_ROUNDS_APART = 15  # in which the drift's model may move away from the white one
_REFUTED = 2.0  # nats, as at two standard errors


class Scale(NamedTuple):
    factor: float
    error: float
    clear: bool  # it is not 1, if the model is right
    gaps: Values  # the standard error of taking it as 1, and what that does to the biases


class Found(NamedTuple):
    estimate: Estimate
    white: Estimate  # from which it has its calibration
    settled: bool
    unobservable: list[Parameter]  # left as given, as the readings say too little of them
    scales: dict[Parameter, Scale]  # those that were left as given


def refined(white: Estimate, on_round: Callable[[], object]) -> Found:
    """From the estimate of the biases under white noise. More has to pass Schwarz's criterion."""
    noise = _noise_model(white, on_round)
    scales = {}
    if not _drifts_in(noise):
        white = noise = maximised(noise, ROUNDS, on_round)
    for scale in _scales(white.recorded):
        other = maximised(white.freed([scale]), ROUNDS, on_round)
        value = other.values[scale]
        error = _joined(noise, other).errors()[scale]
        clear = abs(value) > SIGNIFICANT * error
        if clear and error < _VAGUE_SCALE:
            white = other
        else:
            # Two of these errors about 1 reach as far as two of its own about the estimate.
            reach = error + abs(value) / 2
            gaps = {
                k: gap * reach / (abs(value) + 1e-12)
                for k, gap in _gaps(white, other.values).items()
            }
            scales[scale] = Scale(1 + value, error, clear, {**gaps, scale: reach})
    if unobservable := _unobservable_calibration(_joined(noise, white)):
        white = maximised(white.without(unobservable), ROUNDS, on_round)
        noise = noise.without(unobservable)
    estimate = combined(noise, white, ROUNDS, on_round)
    settled = white.settled and estimate.settled
    for key, error in estimate.errors().items():
        if key.name in ("sigma", "sigma_per_m", "noise") and error > _VAGUE and not key.centred:
            estimate = _towards_given(estimate, key)
            unobservable += [key] * (not estimate.values[key])
    return Found(estimate, white, settled, unobservable, scales)


def combined(
    noise: Estimate, white: Estimate, rounds: int, on_round: Callable[[], object]
) -> Estimate:
    """The one's noise, fitted again under the other's calibration."""
    estimate = _shrunk(_joined(noise, white)).relinearised()
    return maximised(estimate, rounds, on_round, held=_calibration(estimate))


def _joined(noise: Estimate, white: Estimate) -> Estimate:
    """The white estimate's variance is the best one's and their difference's (Hausman, 1978).

    So where the two models disagree, as they will if neither is right, little is taken as known.
    """
    keys = _calibration(white)
    joined = replace(
        noise.freed({key: white.values[key] for key in keys}),
        likelihood=white.likelihood,
        apart=(),
    )
    if not _drifts_in(noise):
        return joined
    joined = joined.relinearised()
    given = joined.freed(dict.fromkeys(keys, 0.0)).relinearised()
    best = maximised(max(joined, given, key=lambda each: each.log_likelihood), _ROUNDS_APART).values
    return replace(joined, apart=(_gaps(white, best),))


def _gaps(estimate: Estimate, better: Values) -> Values:
    return {key: estimate.values[key] - better[key] for key in _calibration(estimate)}


def _drifts_in(estimate: Estimate) -> bool:
    return any(key.name == "correlated" for key in estimate.values)


def _calibration(estimate: Estimate) -> list[Parameter]:
    return [key for key in estimate.values if key.name in ("bias", "slope")]


def _penalty(estimate: Estimate) -> float:
    return math.log(estimate.recorded.count) / 2


def _noise_model(estimate: Estimate, on_round: Callable[[], object]) -> Estimate:
    """A sigma for each sensor has to pass the tempered test of diagnosis/hypotheses.py.

    The sensor that is trusted most pulls the track its way, and so seems better still.
    """
    recorded = estimate.recorded
    held = _calibration(estimate)
    for drift in _drifts(recorded):
        other = maximised(estimate.freed(drift), ROUNDS, on_round, held)
        if other.log_likelihood - estimate.log_likelihood > len(drift) * _penalty(estimate):
            estimate = other
    for own in recorded.by_kind:
        if sigmas := recorded.channels.each_sensor("sigma", own.kind.name):
            other = maximised(estimate.freed(sigmas), ROUNDS, on_round, held)
            estimate = other if gain(other, estimate) > 0 else estimate
    return maximised(with_near_field_as_stated(estimate), ROUNDS, on_round, held)


def with_near_field_as_stated(estimate: Estimate) -> Estimate:
    """Unless it is only the default, and the readings refute that."""
    near = (key for key in estimate.values if key.name == "near_field")
    default = {key: estimate.recorded.kind(key.kind).kind.is_default(key.name) for key in near}
    return estimate.without(key for key in default if not (default[key] and refutes(estimate, key)))


def refutes(estimate: Estimate, key: Parameter) -> bool:
    """Whether the given value fits clearly worse, however the others make up for it."""
    other = maximised(estimate.without([key]), ROUNDS, held=_calibration(estimate))
    return estimate.log_likelihood - other.log_likelihood > _penalty(estimate)


def _drifts(recorded: Recorded) -> Iterator[dict[Parameter, float]]:
    for own in recorded.by_kind if len(recorded.channels) <= MOST_DRIFTS else ():
        order = np.argsort(own.sensor, kind="stable")
        apart = np.diff(own.step[order])[np.diff(own.sensor[order]) == 0]
        if len(apart):
            time = math.log(_FIRST_TIME * float(np.median(apart)))
            outputs = range(len(own.kind.outputs))
            name = own.kind.name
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


def _unobservable_calibration(estimate: Estimate) -> list[Parameter]:
    """A kind's centred biases stand or fall together."""
    left = estimate.alike @ (estimate.covariance.diagonal() / estimate.prior_spread**2)
    freedom = estimate.alike.sum(axis=1) - [key.centred for key in estimate.values]
    shares = dict(zip(estimate.values, left / freedom, strict=True))
    return [key for key in _calibration(estimate) if shares[key] > _UNOBSERVABLE]


def _shrunk(estimate: Estimate) -> Estimate:
    """With each group of biases drawn towards 0 by as much as chance explains (empirical Bayes).

    Otherwise sensors that have no bias would be given one, of the size of its standard error.
    """
    keys = list(estimate.values)
    values = np.array(list(estimate.values.values()))
    laws = [key for own in estimate.recorded.by_kind for key in signal_law(own)]
    groups = dict.fromkeys(key.group for key in keys if key.name == "bias" and key not in laws)
    covariance = estimate.covariance
    for group in sorted(groups, key=lambda key: key.centred):
        own = np.array([key.group == group for key in keys])
        block = covariance[np.ix_(own, own)]
        found = values[own]
        between = max(found @ found - block.trace(), 0.0) / (len(found) - group.centred)
        inverse = np.linalg.pinv(block + between * np.eye(len(found)), 1e-9, hermitian=True)
        # The other values follow, as far as their errors go with these.
        values = values - covariance[:, own] @ inverse @ found
        follow = covariance[:, own] @ np.linalg.pinv(block, 1e-9, hermitian=True)
        covariance = covariance - follow @ covariance[own]
    shrunk = dict(zip(keys, values.tolist(), strict=True))
    return estimate.freed({key: round(shrunk[key], 12) for key in _calibration(estimate)})


def _towards_given(estimate: Estimate, key: Parameter) -> Estimate:
    """As far as the readings allow. So a noise that they only show to be small gets its limit."""
    value = estimate.values[key]
    for tried in np.linspace(0.0, value, 2 + int(4 * abs(value))).tolist():
        other = estimate.freed({key: tried})
        if other.log_likelihood > estimate.log_likelihood - _REFUTED:
            break
    return other
