"""Where to start maximising from, and the best estimate from several starts.

The likelihood has many peaks. A track may be wrong, or a mirror image. And a value that is far off
passes for an outlier, and then no longer pulls on the parameter that would explain it. So a start
is a rough track (rough_tracks.py) with noise as large as its residuals, and several are tried.
"""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, OnRound, maximised
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.rough_tracks import fixed_tracks, on_each_side, prior_track
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, median_by

ROUNDS = 30  # of scoring, which seldom needs half as many
_FIXED_TRACKS = 2  # that are tried besides the prior's
_TIE = 3.0  # the nats by which a later start has to be better
_FIRST_OUTLIER_ODDS = 0.03
_LEAST_RESIDUAL = 1e-6  # of the outliers' range, so that readings without noise still get a sigma


def best_estimate(recorded: Recorded, on_round: OnRound, *, with_laws: bool) -> Estimate:
    """With the noise free, and `with_laws` also the level and path loss of signal strengths."""
    laws = recorded.signal_laws if with_laws else []
    tracks: list[Gaussian | None] = [None]
    if not recorded.truth:
        tracks = [prior_track(recorded), *islice(fixed_tracks(recorded), _FIXED_TRACKS)]
    estimates = [
        maximised(first_estimate(recorded, track, laws), ROUNDS, on_round) for track in tracks
    ]
    return _on_the_best_side(_first_unless_beaten(estimates), on_round)


def calibrated(estimate: Estimate, on_round: OnRound) -> Estimate:
    """With every bias free. Starting from the track without them keeps a mirror image out."""
    kinds = [readings.kind.name for readings in estimate.recorded.by_kind]
    return maximised(with_biases(estimate, kinds), ROUNDS, on_round)


def first_estimate(
    recorded: Recorded, track: Gaussian | None, also_free: Sequence[Parameter]
) -> Estimate:
    """With the noise free, at first values that suit the residuals about this track."""
    stated = dict.fromkeys([*_noise_parameters(recorded), *also_free], 0.0)
    likelihood = Likelihood(recorded, track, stated)
    values = {key: _first_value(key, likelihood, track) for key in stated}
    return with_sigmas(Estimate(likelihood, values), common_sigmas(values))


def common_sigmas(values: Values) -> list[Parameter]:
    """The free sigmas of whole kinds, as against those of single sensors."""
    return [key for key in values if key.name == "sigma" and key.sensor is None]


def with_sigmas(estimate: Estimate, sigmas: Sequence[Parameter]) -> Estimate:
    """With these sigmas free, and raised or lowered to suit their median residual."""
    likelihood = estimate.likelihood
    values = estimate.values
    channels = estimate.recorded.channels
    lines = likelihood.lines
    sigma = np.exp(channels.total("sigma", values))[lines.channel] * lines.sigma
    least = _LEAST_RESIDUAL * channels.span[lines.channel]
    in_sigmas = np.hypot(likelihood.residuals(values), least) / sigma
    suited = {}
    for key in sigmas:
        sizes = in_sigmas[likelihood.rows_of(key) & ~likelihood.spent]
        factor = MEDIAN_TO_SIGMA * float(np.median(sizes)) if len(sizes) else 1.0
        suited[key] = values.get(key, 0.0) + math.log(factor)
    return estimate.freed(suited)


def with_biases(estimate: Estimate, kinds: Sequence[str]) -> Estimate:
    """With every bias of these kinds free.

    They start as they are or from the median residuals, whichever is likelier. The medians are
    for a bias so large that its sensor's readings would pass for outliers.
    """
    medians = _median_biases(estimate, kinds)
    as_they_are = estimate.freed(medians.keys())
    at_medians = estimate.freed(medians)
    return max(as_they_are, at_medians, key=lambda start: start.log_likelihood)


def _first_unless_beaten(estimates: Sequence[Estimate]) -> Estimate:
    best = estimates[0]
    for estimate in estimates[1:]:
        if estimate.log_likelihood > best.log_likelihood + _TIE:
            best = estimate
    return best


def _on_the_best_side(estimate: Estimate, on_round: OnRound) -> Estimate:
    """Where a mirror image fits about as well, the side of the prior's mean is preferred."""
    recorded = estimate.recorded
    sides = on_each_side(recorded, estimate.likelihood.track)
    if sides is None:
        return estimate

    def maximised_from(track: Gaussian) -> Estimate:
        likelihood = Likelihood(recorded, track, estimate.values)
        return maximised(Estimate(likelihood, estimate.values), ROUNDS, on_round)

    return _first_unless_beaten([maximised_from(sides.near), estimate, maximised_from(sides.far)])


def _noise_parameters(recorded: Recorded) -> list[Parameter]:
    """Those that are always free: of the sensors' noise, and of the motion if it is unknown."""
    keys = [key for readings in recorded.by_kind for key in _sensor_noise(readings.kind)]
    if recorded.truth is None and recorded.built_in:
        keys.append(Parameter("noise", output=0))
        if recorded.target.dimensions == 3:
            keys.append(Parameter("noise", output=1))
        if recorded.target.model == "turn":
            keys.append(Parameter("acceleration"))
    return keys


def _sensor_noise(kind: Kind) -> list[Parameter]:
    """A factor could not change a stated 0, so such a part of the noise gets no parameter."""
    keys = [Parameter("sigma", kind.name, output) for output in range(len(kind.outputs))]
    for output, per_metre in enumerate(kind.each("sigma_per_m")):
        if per_metre:
            keys.append(Parameter("sigma_per_m", kind.name, output))
    reads_angles = any(output.quantity.is_angle for output in kind.outputs)
    if reads_angles and not kind.user and kind.keys.near_field:
        keys.append(Parameter("near_field", kind.name))
    keys.append(Parameter("outliers", kind.name))
    return keys


def _first_value(key: Parameter, likelihood: Likelihood, track: Gaussian | None) -> float:
    """A sigma stays at 0 here, as it is measured from the residuals that the others leave."""
    if key.name == "outliers" and key.sensor is None:
        stated = likelihood.recorded.channels.stated_outliers(key)
        return math.log(_FIRST_OUTLIER_ODDS / stated * (1 - stated))
    if key.name == "bias" and key.sensor is None:
        return float(np.median(likelihood.lines.residual[likelihood.rows_of(key)]))
    if key.name == "noise" and track is not None:
        return _first_process_noise(likelihood.recorded, track, [2] if key.output else [0, 1])
    return 0.0


def _first_process_noise(recorded: Recorded, track: Gaussian, axes: list[int]) -> float:
    """The parameter "noise" under which a filter would be about as unsure as the track is.

    In a filter's steady state, with the variances P_p of a position and P_v of its velocity, the
    density of the process noise is about P_v^(3/2) / P_p^(1/2), however good the readings are.
    """
    variances = np.median(track.covariance.diagonal(axis1=1, axis2=2), axis=0)
    of_position = variances[axes].mean()
    of_velocity = variances[recorded.target.dimensions :][axes].mean()
    density = of_velocity**1.5 / math.sqrt(of_position)
    return math.log(density / recorded.density({})[axes].mean())


def _median_biases(estimate: Estimate, kinds: Sequence[str]) -> dict[Parameter, float]:
    """The common and the centred biases that would leave each channel a median residual of 0."""
    recorded = estimate.recorded
    channels = recorded.channels
    channel = estimate.likelihood.lines.channel
    of_channel = np.zeros(len(channels))
    of_channel[channel] = median_by(channel, estimate.likelihood.residuals(estimate.values))
    of_channel += channels.total("bias", estimate.values)
    biases = {}
    for kind in kinds:
        for output in range(len(recorded.kind(kind).kind.outputs)):
            common = Parameter("bias", kind, output)
            biases[common] = float(of_channel[channels.of(common)].mean())
        for key in channels.each_sensor("bias", kind):
            common = Parameter("bias", kind, key.output)
            biases[key] = float(of_channel[channels.of(key)][0]) - biases[common]
    return biases
