"""Where the bound is a poor guide to the error."""

import math
from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.method.linalg import position_spread
from dnode.runtime.checks.check import Check, Need, Review
from dnode.runtime.planning.plan import Plan
from dnode.runtime.store.results import scored_steps

_SPREAD_RATIO = 5.0  # a filter's own spread and its bound should differ by less
_APART_SHARE = 0.01  # of the steps, at which they may differ by more
_GAPS_DOMINATE = 1.5  # the bound over all steps, over that at the steps with a reading


class BoundUnlikeSpread(Check):
    """Node 0's bound against the spread of its own covariance."""

    judges_a_share = True

    def __init__(self, plan: Plan) -> None:
        self._axes = plan.deployment.problem.axes
        self._steps = 0
        self._apart = 0

    def add(self, run: Arrays, steps: slice) -> None:
        spread = position_spread(run["covariance"][:, 0], self._axes)
        log_ratio = np.log(spread / run["bound"][:, 0])
        self._steps += len(spread)
        self._apart += int((np.abs(log_ratio) > math.log(_SPREAD_RATIO)).sum())

    def findings(self, review: Review) -> Iterator[Finding]:
        if self._apart > _APART_SHARE * self._steps:
            yield Finding(
                "bound-unlike-spread",
                f"the bound and the filter's own spread differ over {_SPREAD_RATIO:g} times at "
                f"{self._apart} of {self._steps} steps, so the bound is a poor guide there. The "
                "usual causes are a very wide prior, and cells far wider than the noise.",
                count=self._apart,
                steps=self._steps,
            )


class GapsDominate(Check):
    """Headline figures that mostly tell of the steps without a reading."""

    needs = (Need.ALL_STEPS,)

    def findings(self, review: Review) -> Iterator[Finding]:
        summary = review.summary
        read = summary["with_readings"]
        if read["bound"] and summary["bound"] > _GAPS_DOMINATE * read["bound"]:
            yield Finding(
                "gaps-dominate",
                f"only {read['steps']:g} of {scored_steps(summary)} steps have a reading, and the "
                "gaps dominate the headline figures. At the steps that have one, the bound is "
                f"{read['bound']:.3g} m; the summary keeps that under with_readings.",
                count=read["steps"],
                steps=scored_steps(summary),
                bound=read["bound"],
            )


class WhiteNoiseAssumed(Check):
    """A recording's error stands beside the bound, and no forecast explains the difference."""

    needs = (Need.TRUTH, Need.ALL_STEPS)

    def findings(self, review: Review) -> Iterator[Finding]:
        if "median_error" in review.summary and "forecast" not in review.summary:
            yield Finding(
                "white-noise-assumed",
                "the bound assumes white noise. Errors in real readings are usually correlated in "
                "time, which makes it optimistic. `dnode fit` measures that, for a forecast of the "
                "real error.",
            )
