"""Applying a likelihood l that is too sharp for a cloud, where the posterior has one peak.

It is applied as powers of l whose exponents add up to 1 (Del Moral, Doucet and Jasra, 2006). The
weighting has applied the first. Each iteration then moves the particles by a step of Markov chain
Monte Carlo, which makes their weights even, and weights them by as much more as they can bear.

The move's target is pi(x) = p(x) l(x)^b: the prediction p, taken as a Gaussian, times the power
that has been applied so far. Each resampled particle x is offered a draw x* from q, the cloud's own
Gaussian made a little wider, and takes it with the probability

    min(1, (pi(x*) / q(x*)) / (pi(x) / q(x))).

This is the independence sampler of Tierney (1994). A plain jitter would let its errors add up over
the iterations.

One Gaussian q fits a cloud with several modes badly. So a run whose cloud falls apart on the way
is given up here, and search.py starts again from its prediction.
"""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.filters.clouds import Clouds
from dnode.method.filters.mixture import Mixture, mixtures
from dnode.method.filters.problem import Problem
from dnode.method.filters.trials import MOST_ITERATIONS, Asking, Trial
from dnode.method.filters.weighting import Posterior, weight
from dnode.method.gaussian import Factor, Gaussian
from dnode.method.kernels.resampling import metropolis
from dnode.method.linalg import inverse, times
from dnode.method.streams import Streams

_SPREAD = 1.3  # of q, over the cloud's: wider reaches farther ahead, and is accepted less often


class Tempered(NamedTuple):
    """What tempering found. A run that it could not finish in time stays unfinished."""

    posterior: Posterior
    fell_apart: dict[int, Mixture]  # by row, the predictions of the runs that were given up


class _Moved(NamedTuple):
    """Evenly weighted clouds that stand for pi."""

    particles: Floats
    log_likelihood: Floats  # log l at those


def temper(
    weighted: Posterior,
    rows: Ints,
    at_particles: Floats,
    prediction: Clouds,
    problem: Problem,
    streams: Streams,
) -> Asking[Tempered]:
    """Finish the runs in these `rows`. The other arguments are of the whole batch.

    `at_particles` is log l at the weighted particles.
    """
    if not rows.size:
        return Tempered(weighted, {})
    posterior = weighted.copy()
    at_particles = at_particles.copy()
    remaining = 1 - weighted.exponent
    fell_apart = {}
    for _ in range(MOST_ITERATIONS):
        # 1. Give up the clouds that have come to have several modes.
        clouds = Clouds.of(
            posterior.particles[rows], posterior.weights[rows], prediction.multimodal[rows]
        )
        with_modes = list(mixtures(clouds, problem))
        if with_modes:
            for row in rows[with_modes].tolist():
                fell_apart[row] = Mixture.single(prediction.moments, row)
            others = np.delete(np.arange(rows.size), with_modes)
            if not others.size:
                break
            rows = rows[others]
            clouds = clouds.only(others)

        # 2. Move the particles of the others.
        moved = yield from _move(
            clouds,
            rows,
            at_particles=at_particles[rows],
            applied=1 - remaining[rows],
            prior=prediction.moments.only(rows),
            streams=streams.only(rows),
        )

        # 3. Weight them by as much of the rest as they can bear.
        even = np.full(clouds.weights.shape, 1 / problem.particles)
        further = weight(moved.particles, even, moved.log_likelihood, remaining[rows])
        at_particles[rows] = moved.log_likelihood
        remaining[rows] -= further.exponent
        posterior.particles[rows] = further.particles
        posterior.weights[rows] = further.weights
        posterior.exponent[rows] = 1 - remaining[rows]
        posterior.log_normaliser[rows] += further.log_normaliser
        posterior.unfinished[rows] = further.unfinished

        rows = rows[further.unfinished]
        if not rows.size:
            break
    return Tempered(posterior, fell_apart)


def _move(
    clouds: Clouds,
    rows: Ints,
    at_particles: Floats,
    applied: Floats,
    prior: Gaussian,
    streams: Streams,
) -> Asking[_Moved]:
    """One step of the independence sampler, for the runs in `rows`. `applied` is b, `prior` p."""
    count = clouds.weights.shape[1]
    mean, covariance = clouds.moments
    proposal = Gaussian(mean, _SPREAD**2 * covariance)
    offered = proposal.draw(count, streams.uniform())
    at_offered = yield Trial(offered, rows, np.ones(rows.size))

    # log(pi / q) at x and at x*, but for a constant.
    p_over_q = _quotient(prior, proposal)
    log_ratio = p_over_q.log_value(clouds.particles, mean) + applied[:, None] * at_particles
    offered_log_ratio = p_over_q.log_value(offered, mean) + applied[:, None] * at_offered

    # The kernel resamples, and writes each x in the place of its x* unless that is accepted.
    moved = _Moved(offered, at_offered.copy())
    offsets = streams.uniform()
    log_draws = np.log(1 - streams.uniform(count))
    metropolis(
        clouds.particles,
        clouds.weights,
        log_ratio,
        offsets,
        at_particles,
        moved.particles,
        offered_log_ratio,
        moved.log_likelihood,
        log_draws,
    )
    return moved


def _quotient(prior: Gaussian, proposal: Gaussian) -> Factor:
    """p / q but for its scale, as a factor about the mean of q."""
    precision = inverse(prior.covariance)
    matrix = precision - inverse(proposal.covariance)
    return Factor(matrix, times(precision, prior.mean - proposal.mean))
