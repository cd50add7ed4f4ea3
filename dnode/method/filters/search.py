"""Searching a run's prediction for all that the readings allow: narrow peaks, rings, modes.

With outliers or clutter the likelihood l is a floor with narrow peaks on it. If no particle hits a
peak, the weights stay even, and no power l^b makes the peak show. So the search starts from a
softened likelihood l_b, in which each residual is multiplied by the root of b. Its peaks are as
high as the true ones, and wide enough to be hit. b then grows to 1.

Each iteration is importance sampling from a mixture q that was fitted to the iteration before,
which is population Monte Carlo (Cappé et al., 2008). With p the prediction, a point x drawn from q
weighs

    w = p(x) l_b(x) / q(x),   and Z is the mean of w.

Once b is 1, the iterations' points are pooled until enough of them are effective. Only the states
that are read are searched. The others are drawn from p at the end.

`search` is the stage of a filter's update, for a batch. `_search_one` is the method, for one run.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from dnode.common.arrays import TINY, Floats, Ints
from dnode.method.filters.mixture import FLATTENING, Mixture
from dnode.method.filters.problem import Problem
from dnode.method.filters.trials import MOST_ITERATIONS, Asking, Trial, resume
from dnode.method.filters.weighting import Posterior, weight
from dnode.method.streams import Streams

# The volume of a peak falls by this factor from one iteration to the next. More saves iterations,
# and leaves fewer points on each peak.
_NARROWING = 4.0
# The share of the points that is drawn from p itself, in case all readings are outliers.
_DEFENSIVE = 0.1
# The first iteration's information, over the prediction's. More is quicker, and may miss a peak.
_FIRST_GAIN = 16.0
# The effective share of the points when q is fitted to them. More follows l_b more slowly.
_LEAST_EFFECTIVE = 0.1
# q is fitted to this many points for each effective one. More keep the shape of the last q, and
# not that of l_b.
_PER_EFFECTIVE = 2.0
# At b = 1 the iterations are pooled, until this share of one iteration's points is effective or
# there are this many. More of either keeps the weights of the modes better, and costs iterations.
_ENOUGH = 0.4
_MOST_POOLED = 8
_RISING = 3.0  # nats: while log Z rises by more, q has not yet reached the posterior
_LIGHTEST = 1e-90  # a floor under the weights, so that every point has a chance in a thinning


class _Points(NamedTuple):
    """One run's part of a trial."""

    points: Floats  # (read, particles)
    power: float  # b


class _Found(NamedTuple):
    """A weighted cloud of one run's posterior."""

    particles: Floats  # (states, particles)
    weights: Floats
    log_normaliser: float
    settled: bool  # it did not run out of iterations


# Part of one run's search. It is sent log l_b at the points that it yields.
_Result = TypeVar("_Result")
_Searching = Generator[_Points, Floats, _Result]


def search(
    posterior: Posterior,
    predictions: dict[int, Mixture],
    bearable: Floats,
    information: Floats,
    problem: Problem,
    streams: Streams,
) -> Asking[Posterior]:
    """Replace the runs whose `predictions` are given, by row, with what a search of those finds.

    `bearable` is the exponent that the weighting could apply to each run, and b starts no higher.
    """
    if not predictions:
        return posterior
    read = information.shape[1]
    searches = {}
    for row, prediction in sorted(predictions.items()):
        power = min(_first_power(prediction, information[row]), bearable[row])
        searches[row] = _search_one(prediction, read, power, problem, streams[row])
    found = yield from _side_by_side(searches)
    return _with_found(posterior, found)


def _first_power(prediction: Mixture, information: Floats) -> float:
    """The b at which a peak is a fair part of the widest component."""
    covariance = prediction.components.leading(len(information)).covariance
    gains = (covariance * information).sum(axis=(1, 2))  # the trace of P J
    return _FIRST_GAIN / max(float(gains.max()), _FIRST_GAIN)


def _side_by_side(searches: dict[int, _Searching[_Found]]) -> Asking[dict[int, _Found]]:
    """Run all searches to their ends. One trial serves all those that are still going."""
    found = {}
    questions = {row: next(searching) for row, searching in searches.items()}
    while questions:
        rows = list(questions)
        points, powers = zip(*questions.values(), strict=True)
        answers = yield Trial(np.array(points), np.array(rows), np.array(powers))
        questions = {}
        for row, answer in zip(rows, answers, strict=True):
            reply = resume(searches[row], answer)
            if isinstance(reply, _Points):
                questions[row] = reply
            else:
                found[row] = reply
    return found


def _with_found(posterior: Posterior, found: dict[int, _Found]) -> Posterior:
    """Nothing of these runs' weighting is kept, so each counts as a new cloud, weighted once."""
    posterior = posterior.copy()
    for row, cloud in found.items():
        posterior.particles[row] = cloud.particles
        posterior.weights[row] = cloud.weights
        posterior.exponent[row] = 1.0
        posterior.log_normaliser[row] = cloud.log_normaliser
        posterior.unfinished[row] = not cloud.settled
        posterior.share_before[row] = 1.0
        posterior.share_after[row] = 1 / (cloud.weights.size * (cloud.weights**2).sum())
    return posterior


def _search_one(
    prediction: Mixture, read: int, power: float, problem: Problem, random: np.random.Generator
) -> _Searching[_Found]:
    """Search the first `read` states, with a b that starts at or below `power`."""
    count = problem.particles
    axes = problem.axes
    prior = prediction.leading(read)
    everywhere = prior.flattened()

    # 1. Follow the peaks as they narrow. Each b is a whole power of the growth, so that the
    # rounding of a sum cannot change it.
    growth = _NARROWING ** (2 / read)
    softened_iterations = int(np.ceil(-np.log(power) / np.log(growth)))
    proposal = everywhere
    for left in range(softened_iterations, 0, -1):
        sample = yield from _draw(prior, proposal, growth**-left, count, random)
        proposal = sample.fitted(axes, random).joined(everywhere, _DEFENSIVE)

    # 2. Pool samples of the true posterior.
    pool = yield from _draw(prior, proposal, 1.0, count, random)
    for _ in range(MOST_ITERATIONS):
        effective = 1 / (pool.weights() ** 2).sum()
        settled = effective > _ENOUGH * count or len(pool.log_target) == _MOST_POOLED * count
        if settled:
            break
        proposal = pool.fitted(axes, random).joined(everywhere, _DEFENSIVE)
        sample = yield from _draw(prior, proposal, 1.0, count, random)
        on_its_way = sample.log_normaliser() > pool.log_normaliser() + _RISING
        pool = sample if on_its_way else pool.joined(sample)

    # 3. Thin the pool to one cloud, and draw the other states.
    points, weights = pool.thinned(count, random)
    return _Found(prediction.completed(points, random), weights, pool.log_normaliser(), settled)


class _Sample(NamedTuple):
    """Points that were drawn from q. The logarithms are at those points."""

    points: Floats  # (read, points)
    log_target: Floats  # log p l_b
    proposal: Mixture  # q
    log_proposal: Floats  # log q

    def log_weights(self) -> Floats:
        return self.log_target - self.log_proposal

    def weights(self) -> Floats:
        weights: Floats = np.exp(self.log_weights() - self.log_normaliser())
        weights /= weights.sum()
        return weights

    def log_normaliser(self) -> float:
        log_weights = self.log_weights()
        top = log_weights.max()
        return float(top + np.log(np.exp(log_weights - top).mean()))

    def joined(self, other: "_Sample") -> "_Sample":
        """As if all points were drawn from the two proposals together (Cornuet et al., 2012)."""
        share = other.log_target.size / (self.log_target.size + other.log_target.size)
        by_self = np.append(self.log_proposal, self.proposal.log_density(other.points))
        by_other = np.append(other.proposal.log_density(self.points), other.log_proposal)
        return _Sample(
            points=np.hstack([self.points, other.points]),
            log_target=np.append(self.log_target, other.log_target),
            proposal=self.proposal.joined(other.proposal, share),
            log_proposal=np.logaddexp(by_self + np.log(1 - share), by_other + np.log(share)),
        )

    def fitted(self, axes: int, random: np.random.Generator) -> Mixture:
        """The next q."""
        # Weights that are too uneven to fit to are softened, as in any weighting.
        wanted = _towards_the_tail(self.log_weights(), self.log_target)
        even = np.full((1, wanted.size), 1 / wanted.size)
        softened = weight(self.points[None], even, wanted[None], np.ones(1), _LEAST_EFFECTIVE)
        weights = softened.weights[0]

        # A mixture is divided by where the points lie, so most of the light ones have to go.
        count = int(_PER_EFFECTIVE / (weights**2).sum())
        kept, chance = _thinning(weights, count, random)
        weights = weights[kept] / chance
        return Mixture.of(self.points.take(kept, axis=1), weights / weights.sum(), axes)

    def thinned(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """`count` different points, and their weights."""
        wanted = _towards_the_tail(self.log_weights(), self.log_target)
        kept, chance = _thinning(np.exp(wanted - wanted.max()), count, random)
        weights = self.weights()[kept] / chance
        return self.points.take(kept, axis=1), weights / weights.sum()


def _draw(
    prior: Mixture, proposal: Mixture, power: float, count: int, random: np.random.Generator
) -> _Searching[_Sample]:
    points, _ = proposal.draw(count, random)
    log_likelihood = yield _Points(points, power)
    log_target = prior.log_density(points) + log_likelihood
    return _Sample(points, log_target, proposal, proposal.log_density(points))


def _thinning(weights: Floats, count: int, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Choose at most `count` different points (Fearnhead and Clifford, 2003).

    Each is chosen with a chance in proportion to its weight, but of at most 1. Returns the indices
    of those that were chosen, and the chance that each of them had.
    """
    if count >= weights.size:
        return np.arange(weights.size), np.ones(weights.size)
    weights = np.maximum(weights, _LIGHTEST)
    # The scale at which the chances add up to `count`.
    sums_of_the_lightest = np.sort(weights).cumsum()[-count:]
    scale = (np.arange(1, count + 1) / sums_of_the_lightest).max()
    chance = np.minimum(scale * weights, 1.0)
    kept = np.searchsorted(chance.cumsum()[:-1], np.arange(count) + random.random())
    return kept, chance[kept]


def _towards_the_tail(log_weights: Floats, log_target: Floats) -> Floats:
    """Log weights under which the least likely part of the posterior, of mass T, gets T^(1/4).

    That needs no notion of a mode, and gives a place that is a thousand times less likely than the
    best enough points to be followed.
    """
    order = log_target.argsort()
    # With the points in that order, each gets the rise of T^(1/4) from the one before it.
    log_tail = FLATTENING * np.logaddexp.accumulate(log_weights[order])
    share_below = np.exp(np.append(-np.inf, log_tail[:-1]) - log_tail)
    wanted = np.empty(order.size)
    wanted[order] = log_tail + np.log(np.maximum(1 - share_below, TINY))
    return wanted
