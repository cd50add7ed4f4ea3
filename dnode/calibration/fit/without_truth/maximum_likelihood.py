"""The estimate from the readings alone: which parameters they call for, and their values.

Two estimates are kept side by side. The `noise` estimate has the sigmas, the outliers, the motion
and any drift. The `white` estimate has the calibration, which is the biases and the slopes, and is
fitted as if the noise were white. Only the calibration's standard errors allow for the drift (Liang
and Zeger, 1986). That costs a little precision if the drift is truly Gauss-Markov. But real errors
come in bursts, and a model that trusts their small changes then goes far astray.

The steps, in each of which the simpler model is preferred, are:

1. Choose the noise: whether a kind drifts, and whether each sensor has a sigma of its own.
2. Choose for each kind of range whether it gets a scale.
3. Put any calibration that the readings cannot tell back at its given value.
4. Shrink the biases, and fit the noise again under them.
5. Move a noise that is hardly known back towards its given value.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.calibration.diagnosis.hypotheses import gain
from dnode.calibration.fit.chance import SIGNIFICANT
from dnode.calibration.fit.evidence import calibration_of, is_worth_it, with_near_field_as_stated
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter, Values, signal_law
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import ROUNDS

_MOST_DRIFTS = 32  # each channel's is a state of the filter, whose cost grows with their square
_FIRST_SHARE = 0.5  # of a drift
_FIRST_TIME = 5.0  # of a drift, in readings of one sensor
_ROUNDS_APART = 15  # in which the drift's model may move its calibration away from the white one
# The standard error above which a scale is not used: half the usual error of a clock or of a speed
# of sound. A scale that is so weakly seen takes up whatever else is wrong.
_VAGUE_SCALE = 0.015
_UNOBSERVABLE = 0.75  # of its prior's variance: a bias that keeps so much has not been measured
_VAGUE_NOISE = 0.7  # the standard error of a logarithm that is hardly known: a factor 2
_TRIALS_PER_UNIT = 4  # of a logarithm, on its way back to the given value
_REFUTED = 2.0  # nats, as at two standard errors
_NO_CHANGE = 1e-12  # a floor under a change of scale, as a divisor
_SINGULAR = 1e-9  # of a covariance's largest eigenvalue; centred biases add up to 0, so it has such
_DECIMALS = 12  # a bias that has shrunk to 0 keeps no rounding error

_OnRound = Callable[[], object]


class UnusedScale(NamedTuple):
    """A kind's scale that was fitted, and then left as given."""

    factor: float
    error: float
    significant: bool  # it is not 1 if the model is right, but is too vague to use
    gaps: Values  # the standard error of taking it as 1, and what that does to the calibration


class Maximum(NamedTuple):
    estimate: Estimate
    white: Estimate  # from which it has its calibration
    settled: bool
    unobservable: list[Parameter]  # left as given, as the readings say too little of them
    unused_scales: dict[Parameter, UnusedScale]


def maximum_likelihood(white: Estimate, on_round: _OnRound) -> Maximum:
    """From an estimate with every bias free, and white noise."""
    noise = _chosen_noise(white, on_round)
    if not _has_drift(noise):  # then one estimate serves as both
        noise = maximised(noise, ROUNDS, on_round)
        white = noise

    white, unused_scales = _chosen_scales(noise, white, on_round)

    unobservable = _unobservable_calibration(_joined(noise, white))
    if unobservable:
        white = maximised(white.without(unobservable), ROUNDS, on_round)
        noise = noise.without(unobservable)

    estimate = combined(noise, white, ROUNDS, on_round)
    settled = white.settled and estimate.settled

    estimate, unobservable_noise = _with_vague_noise_as_given(estimate)
    return Maximum(estimate, white, settled, unobservable + unobservable_noise, unused_scales)


def combined(noise: Estimate, white: Estimate, rounds: int, on_round: _OnRound) -> Estimate:
    """The one's noise, fitted again under the other's calibration, once that has been shrunk."""
    estimate = _shrunk(_joined(noise, white)).relinearised()
    return maximised(estimate, rounds, on_round, held=calibration_of(estimate))


def can_filter_drifts(recorded: Recorded) -> bool:
    return len(recorded.channels) <= _MOST_DRIFTS


def _chosen_noise(estimate: Estimate, on_round: _OnRound) -> Estimate:
    """With the calibration held, each kind is tried with a drift, and then with separate sigmas."""
    recorded = estimate.recorded
    held = calibration_of(estimate)
    for drift in _first_drifts(recorded):
        drifting = maximised(estimate.freed(drift), ROUNDS, on_round, held)
        if is_worth_it(drifting, estimate, parameters=len(drift)):
            estimate = drifting
    for readings in recorded.by_kind:
        if sigmas := recorded.channels.each_sensor("sigma", readings.kind.name):
            separate = maximised(estimate.freed(sigmas), ROUNDS, on_round, held)
            # The sensor that is trusted most pulls the track its way, and so seems better still.
            # So these have to pass the stricter, tempered test that a fault of a sensor has to.
            if gain(separate, estimate) > 0:
                estimate = separate
    return maximised(with_near_field_as_stated(estimate), ROUNDS, on_round, held)


def _first_drifts(recorded: Recorded) -> Iterator[dict[Parameter, float]]:
    """For each kind that can have a drift, the values to start from."""
    if not can_filter_drifts(recorded):
        return
    for readings in recorded.by_kind:
        order = np.argsort(readings.sensor, kind="stable")
        same_sensor = np.diff(readings.sensor[order]) == 0
        steps_apart = np.diff(readings.step[order])[same_sensor]
        if len(steps_apart):
            name = readings.kind.name
            outputs = range(len(readings.kind.outputs))
            log_steps = math.log(_FIRST_TIME * float(np.median(steps_apart)))
            shares = {Parameter("correlated", name, output): _FIRST_SHARE for output in outputs}
            times = {Parameter("correlation_time", name, output): log_steps for output in outputs}
            yield shares | times


def _has_drift(estimate: Estimate) -> bool:
    return any(parameter.name == "correlated" for parameter in estimate.values)


def _chosen_scales(
    noise: Estimate, white: Estimate, on_round: _OnRound
) -> tuple[Estimate, dict[Parameter, UnusedScale]]:
    """`white` with each scale that is both significant and precise, and the other scales."""
    unused = {}
    for scale in _scales(white.recorded):
        scaled = maximised(white.freed([scale]), ROUNDS, on_round)
        change = scaled.values[scale]
        error = _joined(noise, scaled).errors()[scale]
        significant = abs(change) > SIGNIFICANT * error
        if significant and error < _VAGUE_SCALE:
            white = scaled
        else:
            gaps = _gaps_of_unused_scale(scale, error, white, scaled)
            unused[scale] = UnusedScale(1 + change, error, significant, gaps)
    return white, unused


def _scales(recorded: Recorded) -> list[Parameter]:
    return [
        Parameter("slope", readings.kind.name, index)
        for readings in recorded.by_kind
        for index, output in enumerate(readings.kind.outputs)
        if output.gain == "scale"
    ]


def _gaps_of_unused_scale(
    scale: Parameter, error: float, unscaled: Estimate, scaled: Estimate
) -> Values:
    """A scale that is left at 1 may still be wrong, and the biases then make up for it.

    Its error is taken to be so large that two of them about 1 reach as far as two of its own
    `error` about its estimate. The rest of the calibration moves with it, in the proportion that
    the two estimates show.
    """
    change = abs(scaled.values[scale])
    reach = error + change / 2
    gaps = {
        parameter: gap * reach / (change + _NO_CHANGE)
        for parameter, gap in _gaps(unscaled, scaled).items()
    }
    return gaps | {scale: reach}


def _joined(noise: Estimate, white: Estimate) -> Estimate:
    """The one's noise with the other's calibration, and a covariance that allows for that.

    Under a drift, the white calibration is not the best one. Its variance is the best one's plus
    that of their difference (Hausman, 1978), for which the difference that is seen stands. So where
    the two models disagree, as they will if neither is right, little is taken as known.
    """
    calibration = {parameter: white.values[parameter] for parameter in calibration_of(white)}
    joined = replace(noise.freed(calibration), likelihood=white.likelihood, apart=())
    if not _has_drift(noise):
        return joined
    joined = joined.relinearised()
    as_given = joined.freed(dict.fromkeys(calibration, 0.0)).relinearised()
    start = max(joined, as_given, key=lambda estimate: estimate.log_likelihood)
    best = maximised(start, _ROUNDS_APART)
    return replace(joined, apart=(_gaps(white, best),))


def _gaps(estimate: Estimate, better: Estimate) -> Values:
    """How far the one's calibration lies from the other's."""
    return {
        parameter: estimate.values[parameter] - better.values[parameter]
        for parameter in calibration_of(estimate)
    }


def _unobservable_calibration(estimate: Estimate) -> list[Parameter]:
    """That which keeps most of its prior's variance. A group of biases stands or falls together."""
    kept_share = estimate.covariance.diagonal() / estimate.prior_spread**2
    # Centred values add up to 0, which costs their group a degree of freedom.
    centred = [parameter.centred for parameter in estimate.values]
    degrees_of_freedom = estimate.alike.sum(axis=1) - centred
    kept_in_group = estimate.alike @ kept_share / degrees_of_freedom
    kept = dict(zip(estimate.values, kept_in_group, strict=True))
    return [parameter for parameter in calibration_of(estimate) if kept[parameter] > _UNOBSERVABLE]


def _shrunk(estimate: Estimate) -> Estimate:
    """With each group of biases drawn towards 0 by as much as chance explains (empirical Bayes).

    Otherwise sensors that have no bias would be given one, of the size of its standard error. Let
    a group's estimates b have the covariance B, and n degrees of freedom. The true biases then have
    about the variance t = (b'b - trace B) / n, and the error to expect in b is B (B + t I)^-1 b.
    The other values follow, as far as their errors go with these.
    """
    parameters = list(estimate.values)
    values = np.array(list(estimate.values.values()))
    covariance = estimate.covariance
    for group in _groups_of_biases(estimate):
        members = np.array([parameter.group == group for parameter in parameters])
        biases = values[members]
        within = covariance[np.ix_(members, members)]  # B
        across = covariance[:, members]  # of every value with these

        degrees_of_freedom = len(biases) - 1 if group.centred else len(biases)
        true_variance = max(biases @ biases - within.trace(), 0.0) / degrees_of_freedom
        scatter = within + true_variance * np.eye(len(biases))
        values = values - across @ np.linalg.pinv(scatter, _SINGULAR, hermitian=True) @ biases

        # The later groups take this one as known.
        regression = across @ np.linalg.pinv(within, _SINGULAR, hermitian=True)
        covariance = covariance - regression @ covariance[members]
    shrunk = dict(zip(parameters, values.tolist(), strict=True))
    calibration = calibration_of(estimate)
    return estimate.freed({name: round(shrunk[name], _DECIMALS) for name in calibration})


def _groups_of_biases(estimate: Estimate) -> list[Parameter]:
    """First those that a kind shares, and then the differences between its sensors.

    A signal's level is no bias, as nothing says that it is near its given value.
    """
    laws = [law for readings in estimate.recorded.by_kind for law in signal_law(readings)]
    groups = dict.fromkeys(
        parameter.group
        for parameter in estimate.values
        if parameter.name == "bias" and parameter not in laws
    )
    return sorted(groups, key=lambda group: group.centred)


def _with_vague_noise_as_given(estimate: Estimate) -> tuple[Estimate, list[Parameter]]:
    """Also the parameters that went all the way back to their given values."""
    as_given = []
    for parameter, error in estimate.errors().items():
        of_a_noise = parameter.name in ("sigma", "sigma_per_m", "noise") and not parameter.centred
        if of_a_noise and error > _VAGUE_NOISE:
            estimate = _towards_given(estimate, parameter)
            if estimate.values[parameter] == 0:
                as_given.append(parameter)
    return estimate, as_given


def _towards_given(estimate: Estimate, parameter: Parameter) -> Estimate:
    """As far as the readings allow. So a noise that they only show to be small gets its limit."""
    fitted = estimate.values[parameter]
    trials = 2 + int(_TRIALS_PER_UNIT * abs(fitted))
    for value in np.linspace(0.0, fitted, trials).tolist():
        nearer = estimate.freed({parameter: value})
        if nearer.log_likelihood > estimate.log_likelihood - _REFUTED:
            break
    return nearer
