"""Where to start maximising from: a rough track, and noise as large as its residuals."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import islice

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter, signal_law
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.rough_tracks import fixed_tracks, on_one_side, prior_track
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, median_by

ROUNDS = 30  # of scoring, which seldom needs half as many
_FIRST_OUTLIERS = 0.03
_TIE = 3.0  # the nats by which a later start has to be better


def noise_parameters(recorded: Recorded) -> list[Parameter]:
    """Those that are always free."""
    found = []
    for own in recorded.by_kind:
        name = own.kind.name
        found += [Parameter("sigma", name, n) for n in range(len(own.kind.outputs))]
        per_metre = enumerate(own.kind.each("sigma_per_m"))
        found += [Parameter("sigma_per_m", name, n) for n, size in per_metre if size]
        angles = not own.kind.user and any(each.quantity.is_angle for each in own.kind.outputs)
        found += [Parameter("near_field", name)] * bool(angles and own.kind.keys.near_field)
        found.append(Parameter("outliers", name))
    if recorded.truth is None and recorded.built_in:
        found += [Parameter("noise", output=n) for n in range(recorded.target.dimensions - 1)]
        found += [Parameter("acceleration")] * (recorded.target.model == "turn")
    return found


def best_estimate(
    recorded: Recorded, on_round: Callable[[], object], *, with_laws: bool
) -> Estimate:
    """With the noise free, and `with_laws` the signals' laws. It tries several tracks."""
    more = [key for own in recorded.by_kind for key in signal_law(own) if with_laws]
    tracks = (
        [None] if recorded.truth else [prior_track(recorded), *islice(fixed_tracks(recorded), 2)]
    )

    def best_of(estimates: Iterable[Estimate]) -> Estimate:
        """The first, unless a later one is clearly better."""
        return reduce(
            lambda one, other: other if other.log_likelihood > one.log_likelihood + _TIE else one,
            estimates,
        )

    best = best_of(
        maximised(first_estimate(recorded, each, more), ROUNDS, on_round) for each in tracks
    )
    if not (sides := on_one_side(recorded, best.likelihood.track)):
        return best
    near, far = (
        maximised(Estimate(Likelihood(recorded, each, best.values), best.values), ROUNDS, on_round)
        for each in sides
    )
    return best_of([near, best, far])


def calibrated(estimate: Estimate, on_round: Callable[[], object]) -> Estimate:
    """With every bias free. Starting from the track without them keeps a mirror image out."""
    kinds = [own.kind.name for own in estimate.recorded.by_kind]
    return maximised(with_biases(estimate, kinds), ROUNDS, on_round)


def with_biases(estimate: Estimate, kinds: Sequence[str]) -> Estimate:
    """With every bias of these kinds free. One that is far off would pass for outliers at 0."""
    channels = estimate.recorded.channels
    likelihood = estimate.likelihood
    channel = likelihood.lines.channel
    medians = np.zeros(len(channels))
    medians[channel] = median_by(channel, likelihood.residuals(estimate.values))
    medians += channels.total("bias", estimate.values)
    first = {}
    for kind in kinds:
        for output in range(len(estimate.recorded.kind(kind).kind.outputs)):
            common = Parameter("bias", kind, output)
            first[common] = float(medians[channels.of(common)].mean())
        for key in channels.each_sensor("bias", kind):
            first[key] = (
                float(medians[channels.of(key)][0]) - first[Parameter("bias", kind, key.output)]
            )
    return max(
        estimate.freed(list(first)), estimate.freed(first), key=lambda each: each.log_likelihood
    )


def first_estimate(
    recorded: Recorded, track: Gaussian | None, more: Sequence[Parameter]
) -> Estimate:
    values = dict.fromkeys([*noise_parameters(recorded), *more], 0.0)
    likelihood = Likelihood(recorded, track, values)
    channels = recorded.channels
    lines = likelihood.lines
    for key in values:
        own = channels.of(key)[lines.channel]
        if key.name == "outliers" and key.sensor is None:
            stated = float(channels.outliers({})[lines.channel[own][0]])
            values[key] = math.log(_FIRST_OUTLIERS / stated * (1 - stated))
        elif key.name == "bias" and key.sensor is None:
            values[key] = float(np.median(lines.residual[own]))
        elif key.name == "noise" and track is not None:
            values[key] = _agility(recorded, track, key.output or 0)
    sigmas = [key for key in values if key.name == "sigma" and key.sensor is None]
    return sized(Estimate(likelihood, values), sigmas)


def sized(estimate: Estimate, sigmas: Sequence[Parameter]) -> Estimate:
    """With these sigmas free, and raised or lowered to the residuals about the track."""
    likelihood = estimate.likelihood
    values = estimate.values
    channels = estimate.recorded.channels
    lines = likelihood.lines
    sigma = np.exp(channels.total("sigma", values))[lines.channel] * lines.sigma
    size = np.hypot(likelihood.residuals(values), 1e-6 * channels.span[lines.channel]) / sigma
    first = {}
    for key in sigmas:
        own = size[(channels.of(key)[lines.channel]) & ~likelihood.spent]
        factor = MEDIAN_TO_SIGMA * float(np.median(own)) if len(own) else 1.0
        first[key] = values.get(key, 0.0) + math.log(factor)
    return estimate.freed(first)


def _agility(recorded: Recorded, track: Gaussian, group: int) -> float:
    """The parameter "noise" under which a filter would be as unsure as the track is."""
    axes = recorded.target.dimensions
    own = [2] if group else [0, 1]
    variances = np.median(track.covariance.diagonal(axis1=1, axis2=2), axis=0)
    position = variances[own].mean()
    velocity = variances[axes:][own].mean()
    return math.log(velocity**1.5 / math.sqrt(position) / recorded.density({})[own].mean())
