"""The filter's check of itself: are its errors as large as it says? (Bar-Shalom et al., 2001).

Without a truth, the normalised innovation squared (NIS) sets each reading against what the filter
predicted for it: see method/models/likelihood.py. With a truth, the normalised estimation error
squared (NEES) is e' P^-1 e for each axis, with e the position's error and P its covariance. The
mean of each is 1 if the filter is honest.

A mean is a fault if it is far from 1, and also farther than chance would take the mean of so many
independent samples. All readings of one step count as one sample, as they share the prediction's
error. Live nodes look again and again, so they leave less to chance. They also let old steps fade,
or a fault that begins after a long sound time would hardly move the mean.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.common.nees import normalised_error
from dnode.runtime.checks.check import Check, Review
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.plan import Plan

# Of the mean squares. Nearer to 1 they would flag settings that are as good as anyone can tell.
_TOO_HIGH = 2.0
_TOO_LOW = 0.2
_CHANCE = 3.1  # sigmas: an honest filter's mean lies beyond this in one study of a thousand
_LIVE_CHANCE = 4.0  # and beyond this at one look of 30,000; only the first few looks come near it
_LIVE_SAMPLES = 1000  # at which live sums are halved; half as many still leave nothing to chance
_COLLAPSED = 1e30  # stands for the NEES of a singular covariance, as JSON has no infinity
_MEMORY = 10  # steps over which an error is taken to last; too few would take chance for a fault
_LEAST_NIS = 1e-12  # stands for that of readings without any noise


@dataclass
class _Innovations:
    """The sums of one kind of sensor.

    For each reading, e is its innovation in sigmas, and r the probability that it is no outlier.
    """

    kind: str
    sigma_key: str
    correlated_key: str
    white_share: float  # of the noise's variance
    steps_per_sample: float  # over which the noise is alike
    repeats: int  # runs that share their noise
    inliers: float = 0.0  # the sum of r
    squares: float = 0.0  # the sum of r e^2
    steps: float = 0.0  # that had a reading

    @classmethod
    def of(cls, kind: Kind, dt: float, repeats: int) -> "_Innovations":
        shares = kind.each("correlated")
        times = [kind.correlation(output)[1] for output, share in enumerate(shares) if share]
        return cls(
            kind=kind.name,
            sigma_key=kind.key("sigma"),
            correlated_key=kind.key("correlated"),
            white_share=1 - max(shares),
            steps_per_sample=1 + max(times, default=0.0) / dt,
            repeats=repeats,
        )

    @property
    def nis(self) -> float:
        return self.squares / self.inliers

    @property
    def samples(self) -> float:
        """The independent ones behind the NIS."""
        return max(self.steps / self.repeats / self.steps_per_sample, 1.0)

    def halve(self) -> None:
        self.inliers /= 2
        self.squares /= 2
        self.steps /= 2


class Consistency(Check):
    """The NIS is of every node's own readings. The NEES is node 0's, where there is a truth."""

    def __init__(self, plan: Plan) -> None:
        deployment = plan.deployment
        scenario = deployment.scenario
        self._axes = deployment.problem.axes
        self._live = plan.live
        self._simulated = plan.is_simulated
        self._chance = _LIVE_CHANCE if plan.live else _CHANCE
        self._repeats = scenario.runs if plan.recording else 1  # runs that share their noise
        numbers = {name: number for number, name in enumerate(deployment.kinds)}
        self._kind_of = np.array([numbers[name] for name in deployment.table.kind])
        self._by_kind = [
            _Innovations.of(kind, scenario.dt, self._repeats) for kind in deployment.kinds.values()
        ]
        self._normalised_errors = 0.0  # their sum
        self._steps_with_truth = 0

    def add(self, run: Arrays, steps: slice) -> None:
        self._add_innovations(run)
        if "truth" in run:
            self._add_errors(run)

    def figures(self) -> dict[str, float | None]:
        """The NIS is None without a reading, and the NEES without a truth."""
        inliers = np.sum([sums.inliers for sums in self._by_kind])
        squares = np.sum([sums.squares for sums in self._by_kind])
        return {"nis": float(squares / inliers) if inliers else None, "nees": self._nees()}

    def findings(self, review: Review) -> Iterator[Finding]:
        that_read = [sums for sums in self._by_kind if sums.inliers >= 1]
        high_nis = {sums.kind: sums.nis for sums in that_read if sums.nis > self._top(sums.samples)}
        high_nees = self._high_nees(review.summary)
        if high_nis or high_nees:
            yield _overconfident(high_nis, high_nees)
        # A simulation's sigma is right. With a high NEES, a smaller sigma would make that worse.
        if not (self._simulated or high_nees):
            yield from (_underconfident(sums) for sums in that_read if self._is_too_low(sums))

    def _add_innovations(self, run: Arrays) -> None:
        kind_in_slot = self._kind_of[run["woken"]]
        for number, sums in enumerate(self._by_kind):
            of_kind = run["innovations"] * (kind_in_slot == number)[..., None]
            inliers, squares = of_kind.sum(axis=1).T
            sums.inliers += float(inliers.sum())
            sums.squares += float(squares.sum())
            sums.steps += int(np.count_nonzero(inliers))
            if self._live and sums.samples > _LIVE_SAMPLES:
                sums.halve()

    def _add_errors(self, run: Arrays) -> None:
        axes = self._axes
        error = (run["estimate"][:, 0] - run["truth"])[:, :axes]
        known = ~np.isnan(error).any(axis=1)
        normalised = normalised_error(error[known], run["covariance"][known, 0, :axes, :axes])
        self._normalised_errors += float(normalised.clip(0.0, _COLLAPSED).sum())
        self._steps_with_truth += int(known.sum())

    def _nees(self) -> float | None:
        if not self._steps_with_truth:
            return None
        return self._normalised_errors / (self._axes * self._steps_with_truth)

    def _high_nees(self, summary: Mapping[str, Any]) -> float | None:
        """The NEES, if the errors were much larger than it said, and than the forecast foretold."""
        nees = self._nees()
        if not nees:
            return None
        samples_per_axis = max(summary["runs"], self._steps_with_truth / _MEMORY)
        samples = self._axes * samples_per_axis / self._repeats
        foretold = summary.get("forecast") or summary["bound"]
        allowance = max(foretold / summary["bound"], 1) ** 2
        return nees if nees > self._top(samples) * allowance else None

    def _top(self, samples: float) -> float:
        """The highest mean square that is no fault."""
        return max(_TOO_HIGH, _by_chance(samples, self._chance))

    def _is_too_low(self, sums: _Innovations) -> bool:
        """A filter follows correlated noise, so only the white share must show."""
        bottom = min(_TOO_LOW, _by_chance(sums.samples, -self._chance))
        return sums.samples > _MEMORY and sums.nis < sums.white_share * bottom


def _overconfident(nis_by_kind: Mapping[str, float], nees: float | None) -> Finding:
    """From those that are too high."""
    high = [f"the NIS{_of(kind)} is {nis:.3g}" for kind, nis in nis_by_kind.items()]
    if nees:
        high.append(f"the NEES is {nees:.3g}")
    return Finding(
        "overconfident",
        f"the filter is overconfident: {' and '.join(high)}, where 1 is honest. Its errors are "
        "larger than its covariance and the bound say.",
        kinds=list(nis_by_kind),
        nis=max(nis_by_kind.values(), default=None),
        nees=nees,
    )


def _underconfident(sums: _Innovations) -> Finding:
    factor = 1 / math.sqrt(max(sums.nis, _LEAST_NIS))
    return Finding(
        "underconfident",
        "the readings scatter far less than the filter expects: the "
        f"NIS{_of(sums.kind)} is {sums.nis:.2g}, where 1 is honest. So {sums.sigma_key} "
        f"may be about {factor:.2g} times too large, and the bound with it. "
        "Or else target.noise is too large, or the errors change slowly and need "
        f"{sums.correlated_key}.",
        kind=sums.kind,
        nis=sums.nis,
        factor=factor,
    )


def _of(kind: str) -> str:
    return f" of the kind {kind!r}" if kind else ""


def _by_chance(samples: float, sigmas: float) -> float:
    """That quantile of the mean of squared normal samples, by Wilson and Hilferty's formula."""
    variance = 2 / (9 * samples)
    return max(1 - variance + sigmas * math.sqrt(variance), 0.0) ** 3
