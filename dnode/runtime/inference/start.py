"""Where to start maximising from: a rough track, and noise as large as its residuals."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import islice

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Gaussian
from dnode.runtime.inference.likelihood import Likelihood
from dnode.runtime.inference.maximise import Estimate, maximised
from dnode.runtime.inference.parameters import Parameter
from dnode.runtime.inference.recorded import Recorded
from dnode.runtime.planning.position_fix import PositionFix, at_steps, in_windows, spare_values
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, KindReadings, median_by

_FIRST_OUTLIERS = 0.03
_FIXES, _FIX_ROUNDS = 300, 6  # for a rough track; the likelihood does the fine work
_SPARE_SHARE = 0.5  # of the windows: so many should fix a place
_FARTHEST = 1e3  # times the sensors' extent: parallel bearings fix a place at any distance
ROUNDS = 30  # of scoring, which seldom needs half as many
_FLAT = 0.2  # of the sensors' length: a thicker layout has no mirror image to speak of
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
    recorded: Recorded, more: Sequence[Parameter], on_round: Callable[[], object]
) -> Estimate:
    """With the noise's parameters free, and `more`. Without a truth it tries several tracks."""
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
    if not (sides := _on_one_side(recorded, best.likelihood.track)):
        return best
    near, far = (
        maximised(Estimate(Likelihood(recorded, each, best.values), best.values), ROUNDS, on_round)
        for each in sides
    )
    return best_of([near, best, far])


def _on_one_side(recorded: Recorded, track: Gaussian | None) -> list[Gaussian]:
    """Sensors near a plane or a line read the target's mirror image much like the target.

    So the track is folded to the side of the prior's mean, and to the other.
    """
    axes = recorded.target.dimensions
    places = np.unique(np.concatenate([own.place[:, :axes] for own in recorded.by_kind]), axis=0)
    offsets = places - places.mean(axis=0)
    variances, directions = np.linalg.eigh(offsets.T @ offsets)
    blind = all(
        own.kind.user or own.kind.is_all(lambda each: each.reads_distance)
        for own in recorded.by_kind
    )
    if track is None or not blind or variances[0] >= _FLAT**2 * variances[-1]:
        return []
    normal, size = directions[:, 0], track.mean.shape[1]
    flip = np.eye(size)
    for start in range(0, size if recorded.built_in else axes, axes):
        flip[start : start + axes, start : start + axes] -= 2 * np.outer(normal, normal)
    centre = np.pad(places.mean(axis=0), (0, size - axes))
    image = Gaussian(centre + (track.mean - centre) @ flip, flip @ track.covariance @ flip)
    height = (np.vstack([recorded.target.centre, track.mean]) - centre)[:, :axes] @ normal
    same = (height[1:] > 0) == (height[0] > 0)
    return [
        Gaussian(
            np.where(kept[:, None], track.mean, image.mean),
            np.where(kept[:, None, None], track.covariance, image.covariance),
        )
        for kept in (same, ~same)
    ]


def with_biases(estimate: Estimate, kinds: Sequence[str]) -> Estimate:
    """With every bias of these kinds free. One that is far off would pass for outliers at 0."""
    channels, likelihood = estimate.recorded.channels, estimate.likelihood
    channel, medians = likelihood.lines.channel, np.zeros(len(channels))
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
    likelihood, channels = Likelihood(recorded, track, values), recorded.channels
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
    likelihood, values, channels = estimate.likelihood, estimate.values, estimate.recorded.channels
    lines = likelihood.lines
    sigma = np.exp(channels.total("sigma", values))[lines.channel] * lines.sigma
    size = np.hypot(likelihood.residuals(values), 1e-6 * channels.span[lines.channel]) / sigma
    first = {}
    for key in sigmas:
        own = size[(channels.of(key)[lines.channel]) & ~likelihood.spent]
        factor = MEDIAN_TO_SIGMA * float(np.median(own)) if len(own) else 1.0
        first[key] = values.get(key, 0.0) + math.log(factor)
    return estimate.freed(first)


def prior_track(recorded: Recorded) -> Gaussian:
    """At the stated start, and less sure as time goes on. Without one, amid the sensors."""
    target, axes, dt = recorded.target, recorded.target.dimensions, recorded.motion.dt
    mean, std = np.array(target.centre, float), np.tile(target.std, (recorded.steps, 1))
    places, reach = np.concatenate([own.place for own in recorded.by_kind]), recorded.extent / 4
    speed = reach / (dt * math.sqrt(recorded.steps))
    if recorded.start_is_stated:
        if recorded.built_in:
            speed = float(np.linalg.norm(np.r_[mean[axes:], target.std[axes:]]))
        grown = std[:, :axes] + speed * dt * np.arange(recorded.steps)[:, None]
        std[:, :axes] = np.minimum(grown, np.maximum(std[:, :axes], reach))
    else:
        mean[:2], std[:, :axes] = places.mean(axis=0)[:2], reach
    if recorded.built_in:
        std[:, axes:] = speed
    return Gaussian(np.tile(mean, (recorded.steps, 1)), std[..., None] ** 2 * np.eye(len(mean)))


def fixed_tracks(recorded: Recorded, most: int = _FIXES) -> Iterator[Gaussian]:
    """Each through at most so many places, which windows of readings fix on their own."""
    state = np.array(recorded.target.centre, float)
    for merged in _fixing([own for own in recorded.by_kind if own.reads_only_position(state)]):
        enough = np.flatnonzero(spare_values(merged) >= 0)
        some = at_steps(merged, enough[:: -(-len(enough) // most)])
        fix = PositionFix(some, state, _FIX_ROUNDS)
        window, time = (np.concatenate([getattr(own, n) for own in some]) for n in ("step", "time"))
        seconds = np.bincount(window, time)[fix.steps] / np.bincount(window)[fix.steps]
        centre, reach = some[0].place[0, : fix.places.shape[1]], _FARTHEST * recorded.extent
        anywhere = any(own.kind.is_all(lambda each: each.reads_anywhere) for own in some)
        if anywhere:
            centre = np.median(fix.places, axis=0)
        yield through(recorded, seconds, fix.places.clip(centre - reach, centre + reach))


def _fixing(by_kind: Sequence[KindReadings]) -> Iterator[list[KindReadings]]:
    """The windows, best first: short ones with a value to spare, or else any that fix a place."""
    poorer = []
    for merged in in_windows(by_kind) if by_kind else ():
        if ((spare := spare_values(merged)) > 0).mean() >= _SPARE_SHARE:
            yield merged
        elif (spare >= 0).any():
            poorer.append(((spare >= 0).mean() < _SPARE_SHARE, merged))
    yield from (merged for _, merged in sorted(poorer, key=lambda pair: pair[0]))


def through(recorded: Recorded, seconds: Floats, places: Floats) -> Gaussian:
    """A track near these places, as unsure as they are irregular. Stray ones are passed over."""
    axes, dt, target = places.shape[1], recorded.motion.dt, recorded.target
    steady, spread, interval = places, np.full(axes, 0.1 * recorded.extent), dt
    if len(places) > 2:
        padded = np.pad(places, ((2, 2), (0, 0)), mode="reflect")
        steady = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=2)
        spread = np.median(np.abs(np.diff(places, 2, axis=0)), axis=0) + 1e-6 * recorded.extent
        interval = max(float(np.median(np.diff(seconds))), dt)
    mean = np.tile(np.array(target.centre, float), (recorded.steps, 1))
    clock, std = recorded.seconds, np.r_[spread, target.std[axes:]]
    mean[:, :axes] = np.column_stack([np.interp(clock, seconds, axis) for axis in steady.T])
    if recorded.built_in and recorded.steps > 1:
        mean[:, axes:], std[axes:] = np.gradient(mean[:, :axes], dt, axis=0), spread / interval
    return Gaussian(mean, np.tile(np.diag(std**2), (recorded.steps, 1, 1)))


def _agility(recorded: Recorded, track: Gaussian, group: int) -> float:
    """The parameter "noise" under which a filter would be as unsure as the track is."""
    axes, own = recorded.target.dimensions, [2] if group else [0, 1]
    variances = np.median(track.covariance.diagonal(axis1=1, axis2=2), axis=0)
    position, velocity = variances[own].mean(), variances[axes:][own].mean()
    return math.log(velocity**1.5 / math.sqrt(position) / recorded.density({})[own].mean())
