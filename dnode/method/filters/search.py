"""Searching one run's prediction for all that the readings allow: narrow peaks, rings, modes.

With outliers or clutter the likelihood l is a floor with narrow peaks on it. If no particle hits a
peak, the weights stay even, and no power l^b makes the peak show. So the search starts from a
softened likelihood l_b, in which each residual is multiplied by the root of b. Its peaks are as
high as the true ones, and wide enough to be hit. b then grows to 1.

Each stage is importance sampling from a mixture q that was fitted to the stage before, which is
population Monte Carlo (Cappé et al., 2008). With p the prediction, a point x drawn from q weighs

    w = p(x) l_b(x) / q(x),   and Z is the mean of w.

Only the states that are read are searched. The others are drawn from p at the end.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.filters.mixture import FLATTENING, Mixture
from dnode.method.filters.tempering import MOST_STAGES, tempered
from dnode.method.gaussian import Gaussian

# The volume of a peak falls by this factor from one stage to the next. More saves stages, and
# leaves fewer points on each peak.
_NARROWING = 4.0
# The share of the points that is drawn from p itself, in case all readings are outliers.
_DEFENSIVE = 0.1
# The first stage's information, over the prediction's. More saves stages, and may miss a peak.
_FIRST_GAIN = 16.0
_LEAST_EFFECTIVE = 0.1  # share of the points that q is fitted to; more follows l_b more slowly
_PER_EFFECTIVE = (
    2.0  # points that q is fitted to; more keep the shape of the last q, and not of l_b
)
# At b = 1 the stages are pooled, until this share of one stage's points is effective or there are
# this many stages. More of either keeps the weights of the modes better, and costs stages.
_ENOUGH = 0.4
_MOST_POOLED = 8
_RISING = 3.0  # nats: while log Z rises by more, q has not yet reached the posterior


class Found(NamedTuple):
    """A weighted cloud of the posterior."""

    particles: Floats  # (states, particles)
    weights: Floats
    log_normaliser: float
    settled: bool


# Yields points (read, particles) and b, and is sent log l_b at each.
Search = Generator[tuple[Floats, float], Floats, Found]


def hits(prediction: Gaussian, information: Floats) -> Floats:
    """The share of each prediction's volume that a peak fills: 1 / sqrt(det(I + P J))."""
    share: Floats = 1 / np.sqrt(prediction.gains(information)[2])
    return share


def first_power(prediction: Mixture, information: Floats) -> float:
    """The b at which a peak is a fair part of the widest component."""
    covariance = prediction.components.leading(len(information)).covariance
    return _FIRST_GAIN / max(float((covariance * information).sum(axis=(1, 2)).max()), _FIRST_GAIN)


def search(
    prediction: Mixture,
    shape: tuple[int, int],
    axes: int,
    power: float,
    random: np.random.Generator,
) -> Search:
    """`shape` is that of the points, and b starts at or below `power`."""
    read, count = shape
    prior = prediction.leading(read)
    growth = _NARROWING ** (2 / read)
    proposal = everywhere = prior.flattened()
    # Whole stages, so that the rounding of a sum cannot change them.
    for left in range(int(np.ceil(-np.log(power) / np.log(growth))), 0, -1):
        sample = yield from _draw(prior, proposal, growth**-left, count, random)
        proposal = sample.fitted(axes, random).joined(everywhere, _DEFENSIVE)
    pool = yield from _draw(prior, proposal, 1.0, count, random)
    for _ in range(MOST_STAGES):
        effective = 1 / (pool.weights() ** 2).sum()
        if settled := effective > _ENOUGH * count or len(pool.density) == _MOST_POOLED * count:
            break
        proposal = pool.fitted(axes, random).joined(everywhere, _DEFENSIVE)
        sample = yield from _draw(prior, proposal, 1.0, count, random)
        on_its_way = sample.log_normaliser() > pool.log_normaliser() + _RISING
        pool = sample if on_its_way else pool.joined(sample)
    points, weights = pool.thinned(count, random)
    return Found(prediction.completed(points, random), weights, pool.log_normaliser(), settled)


class _Sample(NamedTuple):
    points: Floats  # (read, points)
    density: Floats  # log p l_b
    proposal: Mixture  # q
    drawn: Floats  # log q

    def weights(self) -> Floats:
        weights: Floats = np.exp(self.density - self.drawn - self.log_normaliser())
        weights /= weights.sum()
        return weights

    def log_normaliser(self) -> float:
        top = (ratios := self.density - self.drawn).max()
        return float(top + np.log(np.exp(ratios - top).mean()))

    def joined(self, other: "_Sample") -> "_Sample":
        """As if all points were drawn from the two proposals together (Cornuet et al., 2012)."""
        share = len(other.drawn) / (len(self.drawn) + len(other.drawn))
        by_self = np.append(self.drawn, self.proposal.log_density(other.points))
        by_other = np.append(other.proposal.log_density(self.points), other.drawn)
        return _Sample(
            np.hstack([self.points, other.points]),
            np.append(self.density, other.density),
            self.proposal.joined(other.proposal, share),
            np.logaddexp(by_self + np.log(1 - share), by_other + np.log(share)),
        )

    def fitted(self, axes: int, random: np.random.Generator) -> Mixture:
        """The next q. A mixture is divided by where points lie, so the light ones are thinned."""
        wanted = _towards_the_tail(self.density - self.drawn, self.density)
        even = np.full((1, len(wanted)), 1 / len(wanted))
        weights = tempered(wanted[None], even, np.ones(1), _LEAST_EFFECTIVE).weights[0]
        kept, chance = _thinning(weights, int(_PER_EFFECTIVE / (weights**2).sum()), random)
        weights = weights[kept] / chance
        return Mixture.of(self.points.take(kept, axis=1), weights / weights.sum(), axes)

    def thinned(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """`count` different points with their weights."""
        wanted = _towards_the_tail(self.density - self.drawn, self.density)
        kept, chance = _thinning(np.exp(wanted - wanted.max()), count, random)
        weights = self.weights()[kept] / chance
        return self.points.take(kept, axis=1), weights / weights.sum()


def _thinning(weights: Floats, count: int, random: np.random.Generator) -> tuple[Ints, Floats]:
    """At most `count` different rows, with the chance that each had (Fearnhead, Clifford, 2003)."""
    if count >= len(weights):
        return np.arange(len(weights)), np.ones(len(weights))
    weights = np.maximum(weights, 1e-90)
    # The largest scale at which chances of at most 1 add up to `count`.
    scale = (np.arange(1, count + 1) / np.sort(weights).cumsum()[-count:]).max()
    chance = np.minimum(scale * weights, 1.0)
    kept = np.searchsorted(chance.cumsum()[:-1], np.arange(count) + random.random())
    return kept, chance[kept]


def _draw(
    prior: Mixture, proposal: Mixture, power: float, count: int, random: np.random.Generator
) -> Generator[tuple[Floats, float], Floats, _Sample]:
    points = proposal.draw(count, random)[0]
    density = prior.log_density(points) + (yield points, power)
    return _Sample(points, density, proposal, proposal.log_density(points))


def _towards_the_tail(log_weights: Floats, density: Floats) -> Floats:
    """Log weights under which the least likely part of the posterior, of mass T, gets T^(1/4).

    That needs no notion of a mode, and gives a place that is a thousand times less likely than the
    best enough points to be followed.
    """
    order = density.argsort()
    log_tail = FLATTENING * np.logaddexp.accumulate(log_weights[order])
    below = np.exp(np.append(-np.inf, log_tail[:-1]) - log_tail)
    wanted = np.empty(len(order))
    wanted[order] = log_tail + np.log(np.maximum(1 - below, 1e-300))
    return wanted
