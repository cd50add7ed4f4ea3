"""Maximum likelihood, with the track linearised anew after each step.

The likelihood is that of a model which is linear about some track, and the best track depends on
the parameters. So each round improves the two in turn.

1. With the track fixed, the parameters take one step of Fisher scoring (scoring.py). A few lengths
   of that step are tried, and the parameters stay if none gains.
2. With the parameters fixed, the readings are smoothed, and the model is linearised about the
   smoothed track (García-Fernández et al., 2017).

What the first step climbs is the likelihood times the priors of priors.py. The second may lose
likelihood, as it changes the linear model. So the rounds need not converge, and an estimate says
whether it has `settled`.
"""

import copy
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.linear_problem import Innovations
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.priors import Priors, priors_of
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.scoring import (
    model_covariance,
    nudges,
    same_group,
    scoring_at,
    scoring_step,
    widened_by_blocks,
)
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian

OnRound = Callable[[], object]  # called after each round, to show progress

_SETTLED = 0.02  # nats: a step that gains no more moves by a fifth of a standard error
_SAME_TRACK = 1.0  # nats by which linearising anew may change a likelihood that has settled
_STALLED = 0.5  # nats by which the best of some rounds differs from that of the rounds before
_STALLING_ROUNDS = 4  # so many
_SHORTER_STEPS = (0.4, 0.1, 0.02)  # tried if the whole step loses
_LONGER_STEPS = (2.0, 4.0)  # tried if it gains clearly more than it promised
_CLEARLY_MORE = 1.2  # by this factor
_PARTS_OF_THE_WAY = (1.0, 0.3, 0.1)  # to the smoothed track, tried in turn
_ASTRAY = 0.1  # nats for each value: a new track that loses more has gone astray


@dataclass(frozen=True)
class Estimate:
    """The `values` of the free parameters, and the likelihood about the track that they give."""

    likelihood: Likelihood
    values: Values
    settled: bool = False
    # How far some values lie from those of better estimates, which adds to their error.
    apart: tuple[Values, ...] = ()

    @property
    def recorded(self) -> Recorded:
        return self.likelihood.recorded

    @cached_property
    def innovations(self) -> Innovations:
        return self.likelihood.innovations(self.values)

    @cached_property
    def log_likelihood(self) -> float:
        """Without the priors. Where the arithmetic broke down it is -inf, which loses to all."""
        total = float(self.innovations.log_density.sum())
        return total if math.isfinite(total) else -math.inf

    @cached_property
    def priors(self) -> Priors:
        return priors_of(self.likelihood, self.values)

    @property
    def prior_spread(self) -> Floats:
        return self.priors.spread

    @cached_property
    def alike(self) -> Floats:
        """1 where two of the values are of one group, and else 0."""
        return same_group(self.values)

    def freed(self, parameters: Values | Iterable[Parameter]) -> "Estimate":
        """With these parameters free too. A dict sets their values, and else new ones are 0."""
        if not isinstance(parameters, dict):
            parameters = {key: self.values.get(key, 0.0) for key in parameters}
        return replace(self, values={**self.values, **parameters}, settled=False)

    def without(self, parameters: Iterable[Parameter]) -> "Estimate":
        """With these no longer free, and so back as stated."""
        dropped = set(parameters)
        kept = {key: value for key, value in self.values.items() if key not in dropped}
        return replace(self, values=kept, settled=False)

    def relinearised(self) -> "Estimate":
        """About the smoothed track, or only part of the way there if the old line led astray."""
        old = self.likelihood.track
        if old is None:
            return self
        new = self.likelihood.smoothed(self.values)
        if not (np.isfinite(new.mean).all() and np.isfinite(new.covariance).all()):
            return self
        recorded = self.recorded
        for part in _PARTS_OF_THE_WAY:
            mean = old.mean + part * (new.mean - old.mean)
            # A line through wide points is flat, and would make them wider without end.
            covariance = new.covariance if part == 1 else _narrower(old, new)
            likelihood = Likelihood(recorded, Gaussian(mean, covariance), self.values)
            moved = replace(self, likelihood=likelihood)
            if moved.log_likelihood > self.log_likelihood - _ASTRAY * recorded.count:
                break
        return moved

    @cached_property
    def covariance(self) -> Floats:
        """Of the values, in their order."""
        scoring = scoring_at(self.likelihood, self.values, self.innovations, self.priors)
        covariance = model_covariance(scoring, self.values, self.priors)
        covariance = widened_by_blocks(covariance, scoring, self.values)
        for distances in self.apart:
            gaps = [distances.get(key, 0.0) for key in self.values]
            covariance += np.outer(gaps, gaps)
        return covariance

    def errors(self) -> dict[Parameter, float]:
        """The standard error of each value."""
        errors = np.sqrt(self.covariance.diagonal())
        return dict(zip(self.values, errors.tolist(), strict=True))

    def standard_error(self, figure: Callable[[Values], Floats]) -> Floats:
        """Of each entry of a function of the values, by the delta method."""
        centre = figure(self.values)
        slopes = np.array(
            [(figure(nudged) - centre) / by for nudged, by in nudges(self.values, self.priors)]
        )
        variance: Floats = np.einsum("i...,ij,j...->...", slopes, self.covariance, slopes)
        return np.sqrt(np.maximum(variance, 0.0))


class _Trial(NamedTuple):
    estimate: Estimate
    log_posterior: float


def maximised(
    estimate: Estimate,
    rounds: int,
    on_round: OnRound = lambda: None,
    held: Collection[Parameter] = (),
) -> Estimate:
    """After at most so many `rounds`. Parameters that are `held` keep their values.

    It has settled when neither the values nor the track change the likelihood any more, or when
    the rounds only go back and forth, as they may while a value is now an outlier and now none.
    """
    reached = []
    for _ in range(rounds):
        stepped = _stepped(estimate, held)
        estimate = stepped.relinearised()
        reached.append(estimate.log_likelihood)
        on_round()
        if stepped.settled and abs(estimate.log_likelihood - stepped.log_likelihood) < _SAME_TRACK:
            return estimate
        if _has_stalled(reached):
            return _marked(estimate, settled=True)
    return _marked(estimate, settled=False)


def _stepped(estimate: Estimate, held: Collection[Parameter]) -> Estimate:
    """After one step of scoring, about the same track. It is `settled` if that gained little."""
    priors = estimate.priors
    scoring = scoring_at(estimate.likelihood, estimate.values, estimate.innovations, priors)
    step = scoring_step(scoring, estimate.values, priors, held)
    start = np.array(list(estimate.values.values()))

    def trial(length: float) -> _Trial:
        point = (start + length * step.change).clip(priors.low, priors.high)
        moved = replace(estimate, values=dict(zip(estimate.values, point.tolist(), strict=True)))
        return _Trial(moved, moved.log_likelihood + priors.log_density(point))

    before = estimate.log_likelihood + priors.log_density(start)
    whole = trial(1.0)
    if not whole.log_posterior > before:  # which is also so for NaN
        trials = [trial(length) for length in _SHORTER_STEPS]
    elif whole.log_posterior - before > _CLEARLY_MORE * step.promise:
        # Far from the peak, the information overstates the curvature.
        trials = [whole, *(trial(length) for length in _LONGER_STEPS)]
    else:
        trials = [whole]
    best = max(trials, key=lambda tried: tried.log_posterior)
    if best.log_posterior > before:
        return _marked(best.estimate, settled=best.log_posterior - before <= _SETTLED)
    return _marked(estimate, settled=True)


def _marked(estimate: Estimate, *, settled: bool) -> Estimate:
    """Unlike `replace`, this keeps the cached properties, which cost passes of the filter."""
    marked = copy.copy(estimate)
    vars(marked)["settled"] = settled
    return marked


def _narrower(one: Gaussian, other: Gaussian) -> Floats:
    """At each step, the covariance of the track that is surer of x and y."""

    def width(track: Gaussian) -> Floats:
        total: Floats = np.abs(track.covariance[:, :2, :2]).sum(axis=(1, 2), keepdims=True)
        return total

    return np.where(width(one) < width(other), one.covariance, other.covariance)


def _has_stalled(log_likelihoods: Sequence[float]) -> bool:
    if len(log_likelihoods) < 2 * _STALLING_ROUNDS:
        return False
    lately = max(log_likelihoods[-_STALLING_ROUNDS:])
    earlier = max(log_likelihoods[-2 * _STALLING_ROUNDS : -_STALLING_ROUNDS])
    return abs(lately - earlier) < _STALLED
