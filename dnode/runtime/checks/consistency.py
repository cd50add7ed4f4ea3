"""The filter's check of itself: are its errors as large as it says? (Bar-Shalom et al., 2001).

Without a truth, the normalised innovation squared (NIS) sets each reading against what the filter
predicted for it: see method/models/likelihood.py. With a truth, the normalised estimation error
squared (NEES) is e' P^-1 e for each axis, with e the position's error and P its covariance. The
mean of each is 1 if the filter is honest.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.common.nees import normalised_error
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind

# Of the mean squares. Nearer to 1 they would flag settings that are as good as anyone can tell.
_TOO_HIGH = 2.0
_TOO_LOW = 0.2
_CHANCE = 3.1  # sigmas: an honest filter's mean lies beyond this in one study of a thousand
_COLLAPSED = 1e30  # stands for the NEES of a singular covariance, as JSON has no infinity
_MEMORY = 10  # steps over which an error is taken to last; too few would take chance for a fault


class Consistency:
    """Sums over runs and steps. The NEES is node 0's, and the NIS of every node's own readings."""

    def __init__(self, deployment: Deployment) -> None:
        self._kinds = list(deployment.kinds.values())
        self._axes = deployment.problem.axes
        numbers = {name: number for number, name in enumerate(deployment.kinds)}
        self._kind_of = np.array([numbers[name] for name in deployment.table.kind])
        # For each kind: the sums of r and of r e^2, and the steps that had a reading.
        self._inliers, self._squares, self._steps = np.zeros((3, len(self._kinds)))
        scenario = deployment.scenario
        self._errors = 0.0
        self._scored = 0
        self._dt = scenario.dt
        self._repeats = scenario.runs if scenario.recording else 1  # runs that share their noise

    def add(self, run: Arrays) -> None:
        """Some steps of one run."""
        for number in range(len(self._kinds)):
            own = run["innovations"] * (self._kind_of[run["woken"]] == number)[..., None]
            inliers, squares = own.sum(axis=1).T
            self._inliers[number] += inliers.sum()
            self._squares[number] += squares.sum()
            self._steps[number] += np.count_nonzero(inliers)
        error = (run["estimate"][:, 0] - run["truth"])[:, : self._axes]
        known = ~np.isnan(error).any(axis=1)
        each = normalised_error(
            error[known], run["covariance"][known, 0, : self._axes, : self._axes]
        )
        self._errors += float(each.clip(0.0, _COLLAPSED).sum())
        self._scored += int(known.sum())

    def figures(self) -> dict[str, float | None]:
        """None without a reading, or without a truth."""
        inliers = self._inliers.sum()
        return {
            "nis": float(self._squares.sum() / inliers) if inliers else None,
            "nees": self._errors / (self._axes * self._scored) if self._scored else None,
        }

    def surprised(self) -> dict[str, float]:
        """The NIS of each kind whose readings lay much farther off than the filter expected."""
        return {
            kind.name: nis
            for kind, nis, samples in self._by_kind()
            if nis > max(_TOO_HIGH, _by_chance(samples, _CHANCE))
        }

    def mistaken(self, summary: Mapping[str, Any]) -> float | None:
        """The NEES, if the errors were much larger than it said, and than the forecast foretold."""
        nees = self.figures()["nees"]
        foretold = summary.get("forecast") or summary["bound"]
        samples = self._axes * max(summary["runs"], self._scored / _MEMORY) / self._repeats
        limit = (
            max(_TOO_HIGH, _by_chance(samples, _CHANCE)) * max(foretold / summary["bound"], 1) ** 2
        )
        return nees if nees and nees > limit else None

    def too_cautious(self) -> Iterator[Finding]:
        """A filter follows correlated noise, so only the white share must show."""
        for kind, nis, samples in self._by_kind():
            white = 1 - max(kind.each("correlated"))
            if samples > _MEMORY and nis < white * min(_TOO_LOW, _by_chance(samples, -_CHANCE)):
                factor = 1 / math.sqrt(max(nis, 1e-12))
                yield Finding(
                    "underconfident",
                    "the readings scatter far less than the filter expects: the "
                    f"NIS{_of(kind.name)} is {nis:.2g}, where 1 is honest. So {kind.key('sigma')} "
                    f"may be about {factor:.2g} times too large, and the bound with it. "
                    "Or else target.noise is too large, or the errors change slowly and need "
                    f"{kind.key('correlated')}.",
                    kind=kind.name,
                    nis=nis,
                    factor=factor,
                )

    def _by_kind(self) -> Iterator[tuple[Kind, float, float]]:
        """Each kind that read, with its NIS and the independent samples behind that."""
        for number, kind in enumerate(self._kinds):
            if self._inliers[number] >= 1:
                lasting = max(
                    kind.correlation(n)[1] if share else 0.0
                    for n, share in enumerate(kind.each("correlated"))
                )
                samples = max(self._steps[number] / self._repeats / (1 + lasting / self._dt), 1.0)
                yield kind, float(self._squares[number] / self._inliers[number]), samples


def overconfident(surprised: Mapping[str, float], mistaken: float | None) -> Finding:
    """From what the methods of these names have found."""
    high = [f"the NIS{_of(kind)} is {nis:.3g}" for kind, nis in surprised.items()]
    if mistaken:
        high.append(f"the NEES is {mistaken:.3g}")
    return Finding(
        "overconfident",
        f"the filter is overconfident: {' and '.join(high)}, where 1 is honest. Its errors are "
        "larger than its covariance and the bound say.",
        kinds=list(surprised),
        nis=max(surprised.values(), default=None),
        nees=mistaken,
    )


def _of(kind: str) -> str:
    return f" of the kind {kind!r}" if kind else ""


def _by_chance(samples: float, sigmas: float) -> float:
    """That quantile of the mean of squared normal samples, by Wilson and Hilferty's formula."""
    variance = 2 / (9 * samples)
    return max(1 - variance + sigmas * math.sqrt(variance), 0.0) ** 3
