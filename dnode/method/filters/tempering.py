"""Applying a likelihood that is too sharp for a cloud, where the posterior has one peak.

It is applied as powers l^b that add up to l (Del Moral, Doucet and Jasra, 2006), with a Markov
chain Monte Carlo move between two stages. The move's target is pi(x) = p(x) l(x)^b: the prediction
p, taken as a Gaussian, times the power that has been applied. Each resampled particle x is offered
a draw x* from q, the cloud's own Gaussian made a little wider, and takes it with the probability

    min(1, (pi(x*) / q(x*)) / (pi(x) / q(x))).

This is the independence sampler of Tierney (1994). A plain jitter would let its errors add up over
the stages.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Factor, Gaussian
from dnode.method.kernels.cloud import temper
from dnode.method.kernels.resampling import metropolis
from dnode.method.linalg import inverse, times
from dnode.method.streams import Streams

# Of the effective particles, the share that one weighting must keep. More gives better moments,
# and costs more stages, each of which is one more sum where nodes share a cloud.
_KEPT_BY_A_STAGE = 0.3
MOST_STAGES = 100  # each moves the cloud about a sigma; more would spend long on an outlier
_SPREAD = 1.3  # of q, over the cloud's: wider reaches farther ahead, and is accepted less often


@dataclass(slots=True)
class Stage:
    """A weighting by l^b, for each run."""

    weights: Floats
    exponent: Floats  # b
    share_before: Floats  # the effective share of the particles
    share_after: Floats
    log_sum: Floats  # of w_i l(x_i)^b


def tempered(
    log_likelihood: Floats, before: Floats, remaining: Floats, kept: float = _KEPT_BY_A_STAGE
) -> Stage:
    """Take as much of the `remaining` exponent as leaves this share of the effective particles."""
    weights = np.empty(log_likelihood.shape)
    found = np.empty((4, remaining.size))
    temper(log_likelihood, before, remaining, kept, weights, found)
    return Stage(weights, found[0], found[1], found[2], found[3])


class Move(NamedTuple):
    """Particles x and proposals x* (runs, states, particles), with log(p / q) at each."""

    old: Floats
    new: Floats
    old_log_ratio: Floats
    new_log_ratio: Floats

    def accept(
        self, weights: Floats, applied: Floats, at_old: Floats, at_new: Floats, streams: Streams
    ) -> None:
        """Turn `new` and its log-likelihood `at_new` into the moved cloud, whose weights are even.

        `applied` is b for each run.
        """
        old_ratio = self.old_log_ratio + applied[:, None] * at_old
        new_ratio = self.new_log_ratio + applied[:, None] * at_new
        offsets = streams.uniform()
        draws = np.log(1 - streams.uniform(weights.shape[1]))
        metropolis(
            self.old, weights, old_ratio, offsets, at_old, self.new, new_ratio, at_new, draws
        )


def propose(particles: Floats, cloud: Gaussian, prior: Gaussian, streams: Streams) -> Move:
    """Draw x* from the `cloud`, which has the particles' moments. `prior` is p."""
    proposal = Gaussian(cloud.mean, _SPREAD**2 * cloud.covariance)
    new = proposal.draw(particles.shape[2], streams.uniform())
    precision = inverse(prior.covariance)
    slope = times(precision, prior.mean - cloud.mean)
    ratio = Factor(precision - inverse(proposal.covariance), slope)
    return Move(particles, new, *(ratio.log_value(each, cloud.mean) for each in (particles, new)))
