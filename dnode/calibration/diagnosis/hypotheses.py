"""Choosing among causes. Each is a hypothesis, and the one with the best penalised likelihood wins.

Every hypothesis is fitted with the noise left free, so none can hide in a large sigma. Its score is

    the log-likelihood that it gains - (its further parameters / 2) log n - log(20 its like rivals).

That is Schwarz's (1978) criterion, with odds of 20 to 1 against any fault, and a price for the
choice of a sensor, a unit or the like.

No model is exact, so on a long recording any freedom would gain. The likelihood is therefore
tempered as if the m values of a channel were m c / (m + c), and n is their sum (Miller and Dunson,
2019). A cause then has to explain a good share of the noise, however long the recording is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA

# c. With more, real sensors are blamed for their ordinary quirks. With fewer, a fault has to be
# several times the noise to be named.
_MOST_EFFECTIVE = 20
ODDS_AGAINST = math.log(20)
_TIE = 1.0  # nats: between hypotheses that are closer, the odds are under 3 to 1
# A hypothesis is fitted further while, at its pace, so many rounds would take it to the best.
_PATIENCE = 15
_MOST_ROUNDS = 25
_LEAST_PACE = 0.02


@dataclass(frozen=True)
class Cause:
    """As the summary of a fit has it under `slip`, but for `remedy`."""

    name: str
    advice: str
    settings: dict[str, Any] = field(default_factory=dict)  # by dotted key
    delay: float = 0.0  # to add to the truth's times, which no key can do
    sensors: list[str] = field(default_factory=list)  # those at fault
    place: list[float] | None = None  # where a misplaced one seems to be
    # Keys that would allow for it. Unlike `settings`, they do not change what the files mean.
    remedy: dict[str, Any] = field(default_factory=dict)


def values_of(causes: Sequence[Cause]) -> dict[str, Any]:
    """For a finding that names them."""
    settings: dict[str, Any] = {}
    for cause in causes:
        settings |= cause.settings | cause.remedy
    return {
        "causes": [cause.name for cause in causes],
        "sensors": list(dict.fromkeys(name for cause in causes for name in cause.sensors)),
        "settings": settings,
    }


class Hypothesis(NamedTuple):
    claim: str  # it follows "the readings fit far better"
    estimate: Estimate  # to go on from
    cause: Callable[[Estimate], Cause]
    rivals: int = 1  # itself among them
    freedom: int = 0  # parameters that were fitted outside the estimate
    credit: Callable[[Estimate], float] = lambda _: 0.0  # other log odds that speak for it


def gain(estimate: Estimate, over: Estimate) -> float:
    """The tempered log-likelihood by which it is better, less the price of its parameters."""
    better = (
        (_in_the_file(estimate) - _in_the_file(over)) * _effective_count(over) / over.recorded.count
    )
    score = better - (len(estimate.values) - len(over.values)) * penalty(over)
    return -math.inf if math.isnan(score) else score


def penalty(estimate: Estimate) -> float:
    """Of one parameter."""
    return math.log(1 + _effective_count(estimate)) / 2


def likeliest(
    hypotheses: Sequence[Hypothesis], base: Estimate, on_round: Callable[[], object]
) -> tuple[Cause, Estimate] | None:
    """The best, if it beats the `base`. Of those that tie, the first wins and names the others."""
    estimates = [each.estimate for each in hypotheses]
    penalties = np.array(
        [each.freedom * penalty(base) + math.log(each.rivals) for each in hypotheses]
    )
    penalties += ODDS_AGAINST + max(_gain_of_no_model(base), 0.0)
    scores = np.full(len(hypotheses), -1e100)
    running = np.ones(len(hypotheses), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        pace = np.zeros(len(scores))
        for n in np.flatnonzero(running).tolist():
            before = estimates[n]
            estimates[n] = maximised(before, 1, on_round)
            scores[n] = gain(estimates[n], base) - penalties[n] + hypotheses[n].credit(estimates[n])
            pace[n] = 0.0 if estimates[n].settled else abs(gain(estimates[n], before))
        behind = scores.max(initial=0.0) - _TIE - scores
        running = pace > np.maximum(behind / _PATIENCE, _LEAST_PACE)
    tied = np.flatnonzero(scores > max(scores.max(initial=0.0) - _TIE, 0.0)).tolist()
    if not tied:
        return None
    cause = hypotheses[tied[0]].cause(estimates[tied[0]])
    if also := " or ".join(list(dict.fromkeys(hypotheses[n].claim for n in tied))[1:]):
        cause = replace(cause, advice=f"{cause.advice} They fit about as well {also}.")
    return cause, estimates[tied[0]]


def _gain_of_no_model(base: Estimate) -> float:
    """Of taking the readings for mere noise about one value. A cause has to beat that too."""
    total = 0.0
    for own in base.recorded.by_kind:
        size = np.abs(own.deviations())
        sigma = np.minimum(
            np.sqrt((size**2).mean(axis=0)), MEDIAN_TO_SIGMA * np.median(size, axis=0)
        )
        if own.timed or not sigma.all():  # the values are not comparable, or mostly the same
            return 0.0
        total -= len(own) * float(np.log(sigma * math.sqrt(math.tau * math.e)).sum())
    return (total - base.log_likelihood) * _effective_count(base) / base.recorded.count


def _effective_count(estimate: Estimate) -> float:
    """n."""
    counts = np.bincount(estimate.likelihood.lines.channel)
    return float((counts * _MOST_EFFECTIVE / (counts + _MOST_EFFECTIVE)).sum())


def _in_the_file(estimate: Estimate) -> float:
    """The log-likelihood of the numbers as their file has them, so that no unit gains."""
    return estimate.log_likelihood + sum(own.log_jacobian for own in estimate.recorded.by_kind)
