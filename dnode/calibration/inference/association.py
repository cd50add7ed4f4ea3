"""Which readings of a recording in clutter are the target's, and its `detection` and `clutter`.

To tell the target's readings from false ones takes the track and the noise, and to fit those takes
the target's readings. So the two are found in turn, by stochastic expectation-maximisation (Celeux
and Diebolt, 1985). Each round does this:

1. It finds every reading's probability of being the target's (scans.py). That is given the truth,
   or else given the smoothed track of all the other scans.
2. It takes `detection` and `clutter` from those probabilities.
3. It draws one reading or none from each scan, by the same probabilities.
4. It fits the noise, the biases and the track to the readings that were drawn.

Taking each scan's likeliest reading would make sigma too small. Drawn readings scatter as the
target's own do, so whatever is asked of a recording without clutter can be asked of them.

Without a truth, the first round needs a track from elsewhere: see filtered_track.py.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.filtered_track import filtered_track
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, OnRound, maximised
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.scans import Foreseen, Rates, Scans
from dnode.calibration.inference.start import ROUNDS, best_estimate, calibrated, first_estimate
from dnode.common.arrays import Floats, Ints
from dnode.errors import InputError
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import readings_by_kind
from dnode.runtime.planning.world import World

# More rounds of either sort change the keys by less than their errors.
_ROUNDS = 12
_SCORING_ROUNDS = 3  # within each of those
_FIRST_DETECTION = 0.8  # at most, as a filter that allows for misses holds its track either way
_FIRST_SIGMAS = np.geomspace(1 / 64, 256, 29)  # factors on the stated one, to start from the best
_FEWEST = 5  # of a kind's readings that are the target's
_CONVINCING = 15.0  # nats of track score; the best of many chance alignments reaches some of them


class Association(NamedTuple):
    recorded: Recorded  # with only the target's readings
    rates: dict[str, Rates]  # of each kind that may miss
    spans: dict[str, list[tuple[float, float]]]  # over which their clutter is counted


class _Choice(NamedTuple):
    """What a round has made of one kind's scans."""

    scans: Scans
    shares: Floats  # each reading's probability of being the target's
    drawn: Ints  # the readings that are taken for the target's
    rates: Rates | None  # None for a kind without clutter, whose readings are all the target's
    track_score: float = 0.0


def associate(
    deployment: Deployment, world: World, recorded: Recorded, on_round: OnRound
) -> Association:
    """`recorded` has all readings of the first steps. With a truth, those it covers count."""
    by_kind = _scans_by_kind(deployment, world, recorded)
    recorded = replace(recorded, by_kind=[scans.readings for scans in by_kind])
    if not any(scans.kind.may_miss for scans in by_kind):
        return Association(recorded, {}, {})

    choices = [_first_choice(scans) for scans in by_kind]
    if any(scans.kind.keys.clutter for scans in by_kind):
        estimate, choices = _in_rounds(deployment, world, recorded, choices, on_round)
    else:  # there are only misses to count, where the track was in view
        estimate = best_estimate(recorded, on_round, with_laws=True)

    rates = {}
    for choice in choices:
        scans = choice.scans
        if scans.kind.may_miss:
            visible = _visible(deployment, scans, recorded, estimate.likelihood.track)
            rates[scans.kind.name] = scans.rates(choice.shares, visible)
    spans = {scans.kind.name: scans.spans for scans in by_kind}
    return Association(estimate.recorded, rates, spans)


def _scans_by_kind(deployment: Deployment, world: World, recorded: Recorded) -> list[Scans]:
    """The recording is read again, as `recorded` lacks the scans that saw nothing."""
    by_kind = []
    for rows in readings_by_kind(deployment, world, empty=True):
        usable = rows.step < recorded.steps
        if recorded.truth:
            usable &= recorded.truth.covers(rows.time)
        if np.isfinite(rows.value[usable]).any():
            by_kind.append(Scans(rows.only(usable)))
    return by_kind


def _first_choice(scans: Scans) -> _Choice:
    count = len(scans.readings)
    rates = _first_rates(scans) if scans.kind.keys.clutter else None
    return _Choice(scans, shares=np.ones(count), drawn=np.arange(count), rates=rates)


def _first_rates(scans: Scans) -> Rates:
    """From the counts alone, as a stated clutter is often far off."""
    count = len(scans.heads)
    readings = len(scans.readings)
    not_empty = len(np.unique(scans.scan_of_reading)) / count
    detection = min(scans.kind.keys.detection, _FIRST_DETECTION, not_empty)
    even_shares = np.full(readings, detection * count / readings)
    return scans.rates(even_shares, visible=np.ones(count))


def _in_rounds(
    deployment: Deployment, world: World, whole: Recorded, choices: list[_Choice], on_round: OnRound
) -> tuple[Estimate, list[_Choice]]:
    """The estimate from the last draw, and the choices behind it."""
    track = None
    if not whole.truth:
        rates = {choice.scans.kind.name: choice.rates for choice in choices if choice.rates}
        track = filtered_track(deployment, world, whole, rates, on_round)
    random = np.random.default_rng(0)
    values: Values = {}
    for round_number in range(_ROUNDS):
        earlier = choices
        choices = []
        for choice, foreseen in zip(earlier, _foreseen(whole, track, values), strict=True):
            if choice.rates:
                visible = _visible(deployment, choice.scans, whole, track)
                trials = _trials(choice, foreseen, is_first_round=round_number == 0)
                choice = _chosen_anew(choice.scans, trials, choice.rates, visible, random)
            choices.append(choice)
        estimate = _fitted(_drawn_readings(whole, choices), track, values, on_round)
        values = estimate.values
        if track is not None:
            track = estimate.likelihood.smoothed(values)
    return estimate, choices


def _foreseen(whole: Recorded, track: Gaussian | None, values: Values) -> list[Foreseen]:
    """For each kind, all of its readings against the track, whether they are false or not."""
    likelihood = Likelihood(whole, track, values)
    residuals = likelihood.by_kind(likelihood.residuals(values))
    noises = likelihood.by_kind(likelihood.variances(values) + likelihood.lines.unexplained)
    slopes = likelihood.by_kind(likelihood.lines.slope)
    by_kind = []
    for readings, residual, noise, slope in zip(
        whole.by_kind, residuals, noises, slopes, strict=True
    ):
        if track is None:
            spread = np.zeros((*noise.shape, noise.shape[1]))
        else:
            slope = slope[..., : track.mean.shape[1]]  # without any emission time
            spread = slope @ track.covariance[readings.step] @ slope.mT
        by_kind.append(Foreseen(residual, noise, spread))
    return by_kind


def _visible(
    deployment: Deployment, scans: Scans, recorded: Recorded, track: Gaussian | None
) -> Floats:
    if recorded.truth:
        return scans.visible(deployment, recorded.truth.states(scans.heads.time)[..., 0])
    assert track is not None
    return scans.visible(deployment, track.mean[scans.heads.step])


def _trials(choice: _Choice, foreseen: Foreseen, *, is_first_round: bool) -> list[Foreseen]:
    """At first the noise has not been fitted, so many sizes of it are tried."""
    if is_first_round:
        return [foreseen._replace(noise=foreseen.noise * factor**2) for factor in _FIRST_SIGMAS]
    return [choice.scans.left_out(foreseen, choice.drawn)]


def _chosen_anew(
    scans: Scans,
    trials: Sequence[Foreseen],
    rates: Rates,
    visible: Floats,
    random: np.random.Generator,
) -> _Choice:
    """Steps 1 to 3 of a round, by the trial with the best track score."""
    weighings = (scans.weighed(trial, rates, visible) for trial in trials)
    shares, track_score = max(weighings, key=lambda weighed: weighed.track_score)
    return _Choice(
        scans,
        shares=shares,
        drawn=scans.drawn(shares, random),
        rates=scans.rates(shares, visible),
        track_score=track_score,
    )


def _drawn_readings(whole: Recorded, choices: Sequence[_Choice]) -> Recorded:
    """It is an error if they are too few, or if chance might have lined them up."""
    by_kind = [
        choice.scans.readings.only(choice.drawn)
        for choice in choices
        if len(choice.drawn) >= _FEWEST
    ]
    # Any kind without clutter shows that there is a target.
    all_in_clutter = all(choice.rates for choice in choices)
    track_score = sum(choice.track_score for choice in choices)
    if not by_kind or (all_in_clutter and track_score < _CONVINCING):
        if whole.truth:
            check = "that the truth is of their target, and the files' units and clocks"
        else:
            check = "the files' units, or give the target's start as target.mean and target.std"
        raise InputError(
            "no target's readings stand out from the clutter. Check that sensors.sigma is "
            f"roughly right, and {check}."
        )
    return replace(whole, by_kind=by_kind)


def _fitted(
    recorded: Recorded, track: Gaussian | None, earlier: Values, on_round: OnRound
) -> Estimate:
    """Step 4. It goes on from the `earlier` round's values, if they cover these readings."""
    # In clutter, a reading that is far off is a false one, and no outlier.
    outliers = [
        Parameter("outliers", readings.kind.name)
        for readings in recorded.by_kind
        if readings.kind.keys.clutter
    ]
    first = first_estimate(recorded, track, recorded.signal_laws).without(outliers)
    if first.values.keys() <= earlier.keys():
        kept = {key: value for key, value in earlier.items() if recorded.has(key)}
        return maximised(Estimate(first.likelihood, kept), _SCORING_ROUNDS, on_round)
    return calibrated(maximised(first, ROUNDS, on_round), on_round)
