"""Maximum likelihood by Fisher scoring, with the track linearised anew after each step.

With v the innovations, S their variances and r the probability of each to be no outlier, the
information about the parameters is the sum of r (dv dv' / S + dS dS' / (2 S^2)), and that of the
outliers' share. Standard errors also allow for not knowing which values are outliers (Louis, 1982).
They are widened where the recording's blocks disagree by more than the model says they should.
"""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.linear_problem import Innovations
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.priors import Prior, priors
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian

_NUDGE = 1e-4  # of a parameter's unit, for differences
_SETTLED = 0.02  # nats that a further step would gain: it would move by a fifth of a standard error
_STALLED = 0.5  # nats in four rounds
_LONGEST_STEP = 2.0  # in a logarithm; the information says little beyond
_ASTRAY = 0.1  # nats for each value, lost by linearising anew
_BLOCKS = 10  # more are too short for slow errors, and fewer scatter too much by chance
_TIED = 1e7  # an information that stands for a constraint
_LOGARITHMS = ("sigma", "sigma_per_m", "near_field", "outliers", "correlation_time", "noise")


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
        total = float(self.innovations.log_density.sum())
        return total if math.isfinite(total) else -math.inf

    def freed(self, more: Values | Iterable[Parameter]) -> "Estimate":
        """With further parameters, from these values or else from the given ones."""
        first = more if isinstance(more, dict) else {k: self.values.get(k, 0.0) for k in more}
        return replace(self, values={**self.values, **first}, settled=False)

    def without(self, some: Iterable[Parameter]) -> "Estimate":
        """With these back at their given values."""
        gone = set(some)
        kept = {key: value for key, value in self.values.items() if key not in gone}
        return replace(self, values=kept, settled=False)

    def relinearised(self) -> "Estimate":
        """About the smoothed track, or only part of the way there if the line led astray."""
        if (old := self.likelihood.track) is None:
            return self
        new = self.likelihood.smoothed(self.values)
        if not all(np.isfinite(part).all() for part in new):
            return self
        for share in (1.0, 0.3, 0.1):
            mean = old.mean + share * (new.mean - old.mean)
            # A line through wide points is flat, and would make them wider without end.
            track = Gaussian(mean, new.covariance if share == 1 else _narrower(old, new))
            other = replace(self, likelihood=Likelihood(self.recorded, track, self.values))
            if other.log_likelihood > self.log_likelihood - _ASTRAY * self.recorded.count:
                break
        return other

    @cached_property
    def prior_spread(self) -> Floats:
        return np.array([prior.spread for prior in self._priors])

    @cached_property
    def alike(self) -> Floats:
        """1 where two of the values are of one group, and else 0."""
        numbers: dict[Parameter, int] = {}
        group = np.array([numbers.setdefault(key.group, len(numbers)) for key in self.values])
        return np.asarray(group[:, None] == group, np.float64)

    @cached_property
    def covariance(self) -> Floats:
        """Of the values, in their order."""
        scores, complete, missing = self._scoring()
        unit = np.outer(self._units, self._units)
        centred = [key.centred for key in self.values]
        tied = _TIED * self.alike * centred  # centred values add up to 0
        observed = (complete - missing) * unit + tied
        if np.linalg.eigvalsh(observed)[0] <= 0:
            observed = complete * unit + tied
        covariance = np.linalg.inv(observed) * unit
        moves = covariance @ (scores - scores.mean(axis=1, keepdims=True))
        scatter = (moves**2).sum(axis=1) * _BLOCKS / (_BLOCKS - 1)
        ratio = self.alike @ scatter / (self.alike @ covariance.diagonal())
        widening = np.sqrt(np.maximum(ratio, 1.0))
        widened: Floats = covariance * np.outer(widening, widening)
        for gaps in ([each.get(key, 0.0) for key in self.values] for each in self.apart):
            widened += np.outer(gaps, gaps)
        return widened

    def errors(self) -> dict[Parameter, float]:
        """The standard error of each value."""
        return dict(zip(self.values, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def standard_error(self, figure: Callable[[Values], Floats]) -> Floats:
        """Of a function of the values, by its slopes."""
        centre = figure(self.values)
        slopes = np.array([(figure(nudged) - centre) / by for nudged, by in self._nudged()])
        variance: Floats = np.einsum("i...,ij,j...->...", slopes, self.covariance, slopes)
        return np.sqrt(np.maximum(variance, 0.0))

    def improved(self, held: Collection[Parameter] = ()) -> "Estimate":
        """After one step of scoring, about the same track. Those that are `held` stay."""
        now = np.array(list(self.values.values()))
        _, _, low, high = np.transpose(self._priors)
        scores, information, _ = self._scoring()
        gradient = scores.sum(axis=1) - now / self.prior_spread**2
        free = ~(((now <= low) & (gradient < 0)) | ((now >= high) & (gradient > 0)))
        free &= [key not in held for key in self.values]
        # A parameter that the readings hardly constrain must not hold back the others.
        longest = [_LONGEST_STEP if key.name in _LOGARITHMS else np.inf for key in self.values]
        damping = np.diag(np.abs(gradient) / longest)
        unit = self._units[free]
        step = np.zeros(len(now))
        scaled = (information + damping)[np.ix_(free, free)] * np.outer(unit, unit)
        step[free] = unit * np.linalg.lstsq(scaled, unit * gradient[free], rcond=1e-14)[0]

        def tried(share: float) -> tuple[float, Estimate]:
            new = (now + share * step).clip(low, high)
            other = replace(self, values=dict(zip(self.values, new.tolist(), strict=True)))
            return other.log_likelihood - ((new / self.prior_spread) ** 2).sum() / 2, other

        before = self.log_likelihood - ((now / self.prior_spread) ** 2).sum() / 2
        best = tried(1.0)
        hoped = float(gradient @ step) / 2
        if not best[0] > before:
            best = max(map(tried, (0.4, 0.1, 0.02)), key=itemgetter(0))
        elif best[0] - before > 1.2 * hoped:  # far from the peak, the information overstates
            best = max(best, *map(tried, (2.0, 4.0)), key=itemgetter(0))
        found = best[1] if best[0] > before else self
        return replace(found, settled=not best[0] - before > _SETTLED)

    def _nudged(self) -> Iterable[tuple[Values, float]]:
        for (key, value), unit in zip(self.values.items(), self._units.tolist(), strict=True):
            yield {**self.values, key: value + _NUDGE * unit}, _NUDGE * unit

    def _scoring(self) -> tuple[Floats, Floats, Floats]:
        """Each block's gradient, the information if outliers were known, and what it lacks."""
        innovation, variance, inlier, _, share = base = self.innovations
        root = np.sqrt(variance)
        shifts, widths, odds = np.empty((3, len(self.values), len(innovation)))
        block = np.arange(len(innovation)) * _BLOCKS // len(innovation)
        gradient = np.empty((len(self.values), _BLOCKS))
        for row, (values, by) in enumerate(self._nudged()):
            other = self.likelihood.innovations(values)
            gradient[row] = np.bincount(block, other.log_density - base.log_density, _BLOCKS) / by
            shifts[row] = (other.innovation - innovation) / root / by
            widths[row] = (other.variance - variance) / variance / by
            odds[row] = (other.outliers - share) / (share * (1 - share)) / by
        # An angle that is half a turn off jumps by a whole one.
        shifts[np.abs(shifts) * _NUDGE * self._units[:, None] > 10] = 0.0
        precision = self.prior_spread**-2
        information = (shifts * inlier) @ shifts.T + (widths * inlier) @ widths.T / 2
        information += (odds * share * (1 - share)) @ odds.T + np.diag(precision)
        size = (innovation / root).clip(-50, 50)
        scores = widths * (size**2 - 1) / 2 - shifts * size - odds
        missing = (scores * inlier * (1 - inlier)) @ scores.T
        return np.nan_to_num(gradient), np.nan_to_num(information), missing

    @cached_property
    def _units(self) -> Floats:
        return np.array([prior.unit for prior in self._priors])

    @cached_property
    def _priors(self) -> list[Prior]:
        return priors(self.likelihood, self.values)


def maximised(
    estimate: Estimate,
    rounds: int,
    on_round: Callable[[], object] = lambda: None,
    held: Collection[Parameter] = (),
) -> Estimate:
    """It has settled when neither the values nor the track change the likelihood any more.

    Or when it only goes back and forth, as a value may between outlier and inlier.
    """
    reached = []
    for _ in range(rounds):
        stepped = estimate.improved(held)
        estimate = stepped.relinearised()
        reached.append(estimate.log_likelihood)
        on_round()
        if stepped.settled and abs(estimate.log_likelihood - stepped.log_likelihood) < 1.0:
            return estimate
        if len(reached) >= 8 and abs(max(reached[-4:]) - max(reached[-8:-4])) < _STALLED:
            return replace(estimate, settled=True)
    return replace(estimate, settled=False)


def _narrower(one: Gaussian, other: Gaussian) -> Floats:
    sizes = [
        np.abs(each.covariance[:, :2, :2]).sum(axis=(1, 2), keepdims=True) for each in (one, other)
    ]
    return np.where(sizes[0] < sizes[1], one.covariance, other.covariance)
