"""Which readings of a recording in clutter are the target's, and its `detection` and `clutter`.

This is stochastic expectation-maximisation (Celeux and Diebolt, 1985). Each round finds every
reading's probability of being the target's, given the truth, or else given the smoothed track of
all the other scans. The two keys follow from those probabilities. Then one reading or none is
drawn from each scan, and the noise, the biases and the track are fitted to those.

Taking each scan's likeliest reading would make sigma too small. Drawn readings scatter as the
target's own do, so whatever is asked of a recording without clutter can be asked of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.filtered_track import filtered_track
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter, Values, signal_law
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.scans import Foreseen, Rates, Scans
from dnode.calibration.inference.start import ROUNDS, best_estimate, calibrated, first_estimate
from dnode.common.arrays import Floats, Ints
from dnode.errors import InputError
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import readings_by_kind
from dnode.runtime.planning.world import World

_ROUNDS, _SCORING_ROUNDS = 12, 3  # more of either change the keys by less than their errors
_FIRST_DETECTION = 0.8  # at most, as a filter that allows for misses holds its track either way
_FIRST_SIGMAS = np.geomspace(1 / 64, 256, 29)  # factors on the stated one, to start from the best
_FEWEST = 5  # of a kind's readings that are the target's
_CONVINCING = 15.0  # nats of track score; the best of many chance alignments reaches some of them


class Association(NamedTuple):
    recorded: Recorded  # with only the target's readings
    rates: dict[str, Rates]  # of each kind that may miss
    spans: dict[str, list[tuple[float, float]]]  # over which their clutter is counted


def associate(
    deployment: Deployment, world: World, recorded: Recorded, on_round: Callable[[], object]
) -> Association:
    """`recorded` has all readings of the first steps. With a truth, those it covers count."""
    every = []
    for own in readings_by_kind(deployment, world, empty=True):
        own = own.only(
            (own.step < recorded.steps) & (not recorded.truth or recorded.truth.covers(own.time))
        )
        every += [Scans(own)] * bool(np.isfinite(own.value).any())
    recorded = replace(recorded, by_kind=[scans.readings for scans in every])
    if not any(scans.rows.kind.may_miss for scans in every):
        return Association(recorded, {}, {})
    shares = [np.ones(len(scans.readings)) for scans in every]
    if any(scans.rows.kind.keys.clutter for scans in every):
        estimate, shares = _in_rounds(deployment, world, recorded, every, on_round)
    else:
        estimate = best_estimate(recorded, on_round, with_laws=True)
    rates = {
        scans.rows.kind.name: scans.rates(
            own, _seen(deployment, scans, recorded, estimate.likelihood.track)
        )
        for scans, own in zip(every, shares, strict=True)
        if scans.rows.kind.may_miss
    }
    return Association(estimate.recorded, rates, {s.rows.kind.name: s.spans for s in every})


def _in_rounds(
    deployment: Deployment,
    world: World,
    whole: Recorded,
    every: Sequence[Scans],
    on_round: Callable[[], object],
) -> tuple[Estimate, list[Floats]]:
    """The estimate from the last draw, and the probabilities behind that."""
    rates = {s.rows.kind.name: _first_rates(s) for s in every if s.rows.kind.keys.clutter}
    track = None if whole.truth else filtered_track(deployment, world, whole, rates, on_round)
    random = np.random.default_rng(0)
    values = dict[Parameter, float]()
    chosen: list[Ints] = [np.arange(len(scans.readings)) for scans in every]
    shares: list[Floats] = [np.ones(len(rows)) for rows in chosen]
    scores = np.zeros(len(every))
    for _ in range(_ROUNDS):
        for number, foreseen in enumerate(_foreseen(whole, track, values)):
            if (name := (scans := every[number]).rows.kind.name) not in rates:
                continue
            seen = _seen(deployment, scans, whole, track)
            trials = [foreseen._replace(noise=foreseen.noise * size**2) for size in _FIRST_SIGMAS]
            trials = [scans.left_out(foreseen, chosen[number])] if values else trials
            tried = (scans.shares(trial, rates[name], seen) for trial in trials)
            shares[number], scores[number] = max(tried, key=lambda found: found[1])
            rates[name] = scans.rates(shares[number], seen)
            chosen[number] = scans.drawn(shares[number], random)
        pairs = zip(every, chosen, strict=True)
        by_kind = [scans.readings.only(rows) for scans, rows in pairs if len(rows) >= _FEWEST]
        if not by_kind or (len(rates) == len(every) and scores.sum() < _CONVINCING):
            check = (
                "that the truth is of their target, and the files' units and clocks"
                if whole.truth
                else "the files' units, or give the target's start as target.mean and target.std"
            )
            raise InputError(
                "no target's readings stand out from the clutter. Check that sensors.sigma is "
                f"roughly right, and {check}."
            )
        estimate = _fitted(replace(whole, by_kind=by_kind), track, values, on_round)
        values = dict(estimate.values)
        track = track and estimate.likelihood.smoothed(values)
    return estimate, shares


def _first_rates(scans: Scans) -> Rates:
    """From the counts alone, as a stated clutter is often far off."""
    keys = scans.rows.kind.keys
    count = len(scans.heads)
    detection = min(keys.detection, _FIRST_DETECTION, len(np.unique(scans.scan)) / count)
    shares = np.full(len(scans.scan), detection * count / len(scans.scan))
    return scans.rates(shares, np.ones(count))


def _seen(
    deployment: Deployment, scans: Scans, recorded: Recorded, track: Gaussian | None
) -> Floats:
    if recorded.truth:
        return scans.seen(deployment, recorded.truth.states(scans.heads.time)[..., 0])
    assert track is not None
    return scans.seen(deployment, track.mean[scans.heads.step])


def _foreseen(whole: Recorded, track: Gaussian | None, values: Values) -> list[Foreseen]:
    likelihood = Likelihood(whole, track, values)
    lines = likelihood.lines
    found = []
    parts = (
        likelihood.residuals(values),
        likelihood.variances(values) + lines.unexplained,
        lines.slope,
    )
    for own, residual, noise, slope in zip(
        whole.by_kind, *map(likelihood.by_kind, parts), strict=True
    ):
        spread = np.zeros((*noise.shape, noise.shape[1]))
        if track is not None:
            slope = slope[..., : track.mean.shape[1]]
            spread = slope @ track.covariance[own.step] @ slope.mT
        found.append(Foreseen(residual, noise, spread))
    return found


def _fitted(
    recorded: Recorded, track: Gaussian | None, values: Values, on_round: Callable[[], object]
) -> Estimate:
    """Going on from the last round's `values`, if they cover these readings."""
    laws = [key for own in recorded.by_kind for key in signal_law(own)]
    first = first_estimate(recorded, track, laws)
    # In clutter, a reading that is far off is a false one.
    first = first.without(
        Parameter("outliers", own.kind.name) for own in recorded.by_kind if own.kind.keys.clutter
    )
    if first.values.keys() <= values.keys():
        kept = {key: value for key, value in values.items() if recorded.has(key)}
        return maximised(Estimate(first.likelihood, kept), _SCORING_ROUNDS, on_round)
    return calibrated(maximised(first, ROUNDS, on_round), on_round)
