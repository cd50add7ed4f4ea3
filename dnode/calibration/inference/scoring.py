"""The gradient and the information of the likelihood, which give a step and standard errors.

The filter gives each value an innovation v, its variance S, and the probability r that the value
is no outlier. Let p be the probability of an outlier beforehand. The filter is run once more for
each parameter, with that one nudged, and the differences give three slopes for each value:

    a = dv / sqrt(S),       b = dS / S,       c = dp / (p (1 - p)).

If it were known which values are outliers, the information about the parameters would be

    I = sum over the values of  r (a a' + b b' / 2) + p (1 - p) c c'.

That needs no second derivatives and is never indefinite, so Fisher scoring steps by I^-1 times the
gradient. But the outliers are not known, and standard errors have to allow for that (Louis, 1982).
With e = v / sqrt(S), the gradient of a value's log density is larger by

    g = b (e^2 - 1) / 2 - a e - c

if it is no outlier than if it is one. The information that is missing is the variance of that
gradient, M = sum of r (1 - r) g g', and the covariance of the estimate is (I - M)^-1.

All this holds only if the model does. So the recording is also cut into blocks, and the covariance
is widened where the blocks' gradients scatter more than the model says they should.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.linear_problem import Innovations
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.priors import Priors
from dnode.common.arrays import Floats

_NUDGE = 1e-4  # of a parameter's unit, for differences
_JUMP = 10.0  # sigmas: no nudge moves an innovation so far, unless an angle wraps round
_FARTHEST = 50.0  # sigmas: a value farther off is surely an outlier, and its g might overflow
_BLOCKS = 10  # more are too short for slow errors, and fewer scatter too much by chance
_TIED = 1e7  # an information that stands for a constraint
_SINGULAR = 1e-14  # of the largest information: a direction with less is not stepped in
_LONGEST_STEP = 2.0  # in a logarithm; the information says little beyond
_LOGARITHMS = ("sigma", "sigma_per_m", "near_field", "outliers", "correlation_time", "noise")


class Scoring(NamedTuple):
    """The axes are those of the free parameters, in the order of the values."""

    block_gradients: Floats  # of each block's log-likelihood, (parameters, blocks)
    information: Floats  # I, with that of the priors
    missing: Floats  # M


class Step(NamedTuple):
    change: Floats  # of each parameter
    promise: float  # the nats that it would gain if the log-likelihood were quadratic


class _Slopes(NamedTuple):
    """By each parameter. The first three are (parameters, values)."""

    innovation: Floats  # a
    variance: Floats  # b
    outlier_odds: Floats  # c
    blocks: Floats  # of each block's log-likelihood


def scoring_at(
    likelihood: Likelihood, values: Values, innovations: Innovations, priors: Priors
) -> Scoring:
    """At these `values`, whose `innovations` are known already."""
    a, b, c, block_gradients = _slopes(likelihood, values, innovations, priors)
    r = innovations.inlier
    p = innovations.outliers
    information = (a * r) @ a.T + (b * r) @ b.T / 2
    information += (c * p * (1 - p)) @ c.T + np.diag(priors.spread**-2)

    e = (innovations.innovation / np.sqrt(innovations.variance)).clip(-_FARTHEST, _FARTHEST)
    g = b * (e**2 - 1) / 2 - a * e - c
    missing = (g * r * (1 - r)) @ g.T
    return Scoring(np.nan_to_num(block_gradients), np.nan_to_num(information), missing)


def nudges(values: Values, priors: Priors) -> Iterator[tuple[Values, float]]:
    """For each parameter in turn, the values with that one nudged, and by how much."""
    for (key, value), unit in zip(values.items(), priors.unit.tolist(), strict=True):
        nudge = _NUDGE * unit
        yield {**values, key: value + nudge}, nudge


def scoring_step(
    scoring: Scoring, values: Values, priors: Priors, held: Collection[Parameter]
) -> Step:
    """Towards the peak of the likelihood times the priors.

    A parameter stays if it is `held`, or if it is at a limit and the gradient points beyond.
    """
    point = np.array(list(values.values()))
    gradient = scoring.block_gradients.sum(axis=1) - point / priors.spread**2
    at_low = (point <= priors.low) & (gradient < 0)
    at_high = (point >= priors.high) & (gradient > 0)
    is_held = np.array([key in held for key in values])
    free = ~(at_low | at_high | is_held)

    # A logarithm that the readings hardly constrain would take a huge step, and shortening the
    # whole step would hold back the others. This damping alone keeps it to about its longest.
    longest = [_LONGEST_STEP if key.name in _LOGARITHMS else np.inf for key in values]
    damped = scoring.information + np.diag(np.abs(gradient) / longest)

    unit = priors.unit[free]
    in_units = damped[np.ix_(free, free)] * np.outer(unit, unit)
    change = np.zeros(len(point))
    change[free] = unit * np.linalg.lstsq(in_units, unit * gradient[free], rcond=_SINGULAR)[0]
    return Step(change, promise=float(gradient @ change) / 2)


def same_group(values: Values) -> Floats:
    """(parameters, parameters): 1 where two are of one group, and else 0."""
    numbers: dict[Parameter, int] = {}
    group = np.array([numbers.setdefault(key.group, len(numbers)) for key in values])
    return np.asarray(group[:, None] == group, np.float64)


def model_covariance(scoring: Scoring, values: Values, priors: Priors) -> Floats:
    """(I - M)^-1, or I^-1 if the difference is not positive definite."""
    units = np.outer(priors.unit, priors.unit)
    # The likelihood cannot see the mean of a centred group, so that is tied to 0.
    ties = _TIED * same_group(values) * [key.centred for key in values]
    observed = (scoring.information - scoring.missing) * units + ties
    if np.linalg.eigvalsh(observed)[0] <= 0:
        observed = scoring.information * units + ties
    covariance: Floats = np.linalg.inv(observed) * units
    return covariance


def widened_by_blocks(covariance: Floats, scoring: Scoring, values: Values) -> Floats:
    """With each group's variances raised to what the blocks' scatter shows, and never lowered.

    A block pulls the estimate by the covariance times its own gradient. If the blocks are
    independent, the squares of those pulls add up to the variance, whether the model holds or not.
    """
    gradients = scoring.block_gradients
    pulls = covariance @ (gradients - gradients.mean(axis=1, keepdims=True))
    scatter = (pulls**2).sum(axis=1) * _BLOCKS / (_BLOCKS - 1)
    pooling = same_group(values)
    ratio = (pooling @ scatter) / (pooling @ covariance.diagonal())
    widening = np.sqrt(np.maximum(ratio, 1.0))
    widened: Floats = covariance * np.outer(widening, widening)
    return widened


def _slopes(likelihood: Likelihood, values: Values, base: Innovations, priors: Priors) -> _Slopes:
    """By forward differences, with one pass of the filter for each parameter."""
    count = len(base.innovation)
    block = np.arange(count) * _BLOCKS // count
    sigma = np.sqrt(base.variance)
    p = base.outliers
    a, b, c = np.empty((3, len(values), count))
    blocks = np.empty((len(values), _BLOCKS))
    for row, (nudged_values, nudge) in enumerate(nudges(values, priors)):
        nudged = likelihood.innovations(nudged_values)
        a[row] = (nudged.innovation - base.innovation) / sigma / nudge
        b[row] = (nudged.variance - base.variance) / base.variance / nudge
        c[row] = (nudged.outliers - p) / (p * (1 - p)) / nudge
        blocks[row] = np.bincount(block, nudged.log_density - base.log_density, _BLOCKS) / nudge
    # An angle that is half a turn off may jump by a whole one, which is no slope.
    a[np.abs(a) * _NUDGE * priors.unit[:, None] > _JUMP] = 0.0
    return _Slopes(a, b, c, blocks)
