"""Choosing among causes. Each is a hypothesis, and the one with the best penalised likelihood wins.

The score. A hypothesis frees further parameters, or reads the files in another way. It is compared
with the base, which is the best estimate without it. Both are fitted with the noise left free, so
that no fault can hide in a large sigma. In nats, the score is

    (n / N) (L - L0) - (k / 2) log(1 + n) - log(rivals) - log 20.

L and L0 are the log-likelihoods of the hypothesis and of the base, over N values. The second term
is Schwarz's (1978) price for k further parameters. The third is for choosing one sensor, one unit
or the like among its rivals, and the last gives odds of 20 to 1 against any fault.

The tempering. No model is exact, so on a long recording any freedom would gain. The m values of a
channel therefore count as only m c / (m + c), which stays below a constant c, and n is the sum of
that over the channels (Miller and Dunson, 2019). A cause then has to explain a good share of the
noise, however long the recording is.

The race. Most hypotheses are hopeless, and to fit each to the end would be slow. So all take one
round of maximising at a time, and one drops out when it gains too slowly to catch up with the best.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.inference.maximise import Estimate, OnRound, maximised
from dnode.common.arrays import Floats
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA

# c. With more, real sensors are blamed for their ordinary quirks. With fewer, a fault has to be
# several times the noise to be named.
_MOST_EFFECTIVE = 20
ODDS_AGAINST = math.log(20)
_TIE = 1.0  # nats: between hypotheses that are closer, the odds are under 3 to 1
_PATIENCE = 15  # rounds in which a hypothesis, at its pace, has to be able to tie with the best
_LEAST_PACE = 0.02  # nats in a round
_MOST_ROUNDS = 25


@dataclass(frozen=True)
class Cause:
    """As the summary of a fit has it under `slip`, but for `remedy`."""

    name: str
    advice: str
    # Keys that change what the files mean, by their dotted names.
    settings: dict[str, Any] = field(default_factory=dict)
    delay: float = 0.0  # to add to the truth's times, which no key can do
    sensors: list[str] = field(default_factory=list)  # those at fault
    place: list[float] | None = None  # where a misplaced one seems to be
    # Keys that would allow for it. Unlike `settings`, they do not change what the files mean.
    remedy: dict[str, Any] = field(default_factory=dict)


def values_of(causes: Sequence[Cause]) -> dict[str, Any]:
    """The values of a finding that names these causes."""
    settings: dict[str, Any] = {}
    for cause in causes:
        settings |= cause.settings | cause.remedy
    sensors = [name for cause in causes for name in cause.sensors]
    return {
        "causes": [cause.name for cause in causes],
        "sensors": list(dict.fromkeys(sensors)),
        "settings": settings,
    }


class Hypothesis(NamedTuple):
    claim: str  # the words that follow "the readings fit far better"
    estimate: Estimate  # to start maximising from
    cause: Callable[[Estimate], Cause]  # words the advice, from the fitted estimate
    rivals: int = 1  # itself among them
    freedom: int = 0  # parameters that were fitted outside the estimate
    credit: Callable[[Estimate], float] = lambda _: 0.0  # other log odds that speak for it


class Winner(NamedTuple):
    cause: Cause
    estimate: Estimate  # which allows for it


def likeliest(hypotheses: Sequence[Hypothesis], base: Estimate, on_round: OnRound) -> Winner | None:
    """The best, if its score is positive. Of those that tie, the first wins and names the rest."""
    estimates, scores = _race(hypotheses, base, on_round)
    to_tie = max(scores.max(initial=0.0) - _TIE, 0.0)
    tied = np.flatnonzero(scores > to_tie).tolist()
    if not tied:
        return None
    first = tied[0]
    cause = hypotheses[first].cause(estimates[first])
    claims = list(dict.fromkeys(hypotheses[index].claim for index in tied))
    if len(claims) > 1:
        others = " or ".join(claims[1:])
        cause = replace(cause, advice=f"{cause.advice} They fit about as well {others}.")
    return Winner(cause, estimates[first])


def gain(estimate: Estimate, over: Estimate) -> float:
    """The first two terms of the score, with `over` as the base."""
    better = _tempered(_log_likelihood_of_file(estimate) - _log_likelihood_of_file(over), over)
    further_parameters = len(estimate.values) - len(over.values)
    score = better - further_parameters * penalty(over)
    return -math.inf if math.isnan(score) else score


def penalty(estimate: Estimate) -> float:
    """The price of one parameter."""
    return math.log(1 + _effective_count(estimate)) / 2


def _race(
    hypotheses: Sequence[Hypothesis], base: Estimate, on_round: OnRound
) -> tuple[list[Estimate], Floats]:
    """The estimate and the score of each, as they were when it dropped out."""
    handicaps = _handicaps(hypotheses, base)
    estimates = [hypothesis.estimate for hypothesis in hypotheses]
    scores = np.full(len(hypotheses), -np.inf)
    running = list(range(len(hypotheses)))
    for _ in range(_MOST_ROUNDS):
        pace = np.zeros(len(hypotheses))
        for index in running:
            before = estimates[index]
            after = maximised(before, 1, on_round)
            estimates[index] = after
            scores[index] = gain(after, base) - handicaps[index] + hypotheses[index].credit(after)
            if not after.settled:
                pace[index] = abs(gain(after, before))
        behind = scores.max(initial=0.0) - _TIE - scores  # the base is in the race, with 0
        running = np.flatnonzero(pace > np.maximum(behind / _PATIENCE, _LEAST_PACE)).tolist()
    return estimates, scores


def _handicaps(hypotheses: Sequence[Hypothesis], base: Estimate) -> Floats:
    """The terms of each score that no fit changes."""
    for_its_choices = [
        hypothesis.freedom * penalty(base) + math.log(hypothesis.rivals)
        for hypothesis in hypotheses
    ]
    for_any_fault = ODDS_AGAINST + max(_gain_of_no_model(base), 0.0)
    return np.array([price + for_any_fault for price in for_its_choices])


def _gain_of_no_model(base: Estimate) -> float:
    """Of taking each output's readings for Gaussian noise about one value.

    If the base is worse than that, almost any change may gain on it. A cause has to beat both.
    """
    log_likelihood = 0.0
    for readings in base.recorded.by_kind:
        size = np.abs(readings.deviations())
        root_mean_square = np.sqrt((size**2).mean(axis=0))
        sigma = np.minimum(root_mean_square, MEDIAN_TO_SIGMA * np.median(size, axis=0))
        if readings.timed or not sigma.all():  # the values are not comparable, or mostly the same
            return 0.0
        entropy = float(np.log(sigma * math.sqrt(math.tau * math.e)).sum())
        log_likelihood -= len(readings) * entropy
    return _tempered(log_likelihood - base.log_likelihood, base)


def _tempered(nats: float, base: Estimate) -> float:
    return nats * _effective_count(base) / base.recorded.count


def _effective_count(estimate: Estimate) -> float:
    """n."""
    counts = np.bincount(estimate.likelihood.lines.channel)
    return float((counts * _MOST_EFFECTIVE / (counts + _MOST_EFFECTIVE)).sum())


def _log_likelihood_of_file(estimate: Estimate) -> float:
    """L is for the numbers as their file has them. Or else a unit would gain by shrinking them."""
    log_jacobian = sum(readings.log_jacobian for readings in estimate.recorded.by_kind)
    return estimate.log_likelihood + log_jacobian
