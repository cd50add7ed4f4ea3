"""Weighting a cloud by as much of a likelihood l as it can bear: the first stage of an update.

Particles x_i with the weights w_i get the new weights

    w_i l(x_i)^b / Z,    where Z = the sum of w_i l(x_i)^b.

The effective share of N particles is 1 / (N sum of w_i^2). A sharp l would put nearly all the
weight on a few particles, whose moments then say little. So the exponent b is 1 only if enough of
the effective share is left. Otherwise it is lowered until that holds, and the run is unfinished.
"""

from dataclasses import dataclass, fields

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.kernels.cloud import temper

# Of the effective particles, the share that one weighting must keep. More gives better moments,
# and costs more trials, each of which is one more sum where nodes share a cloud.
_KEPT_BY_A_WEIGHTING = 0.3


@dataclass(slots=True)
class Posterior:
    """How far an update has got: each run's cloud stands for its prior times l^b.

    A later stage takes one and returns another, in which it has replaced some runs.
    """

    particles: Floats  # (runs, states, particles)
    weights: Floats  # (runs, particles)
    exponent: Floats  # b
    log_normaliser: Floats  # log Z
    unfinished: Flags  # the cloud does not yet stand for all of the likelihood
    # The effective share before and after the weighting, by which resampling is decided.
    share_before: Floats
    share_after: Floats

    def copy(self) -> "Posterior":
        """With arrays of its own, to which a stage may write."""
        return Posterior(*[getattr(self, field.name).copy() for field in _FIELDS])


_FIELDS = fields(Posterior)


def weight(
    particles: Floats,
    weights: Floats,
    log_likelihood: Floats,
    remaining: Floats,
    kept: float = _KEPT_BY_A_WEIGHTING,
) -> Posterior:
    """Apply as much of each run's `remaining` exponent as keeps enough effective particles.

    That is the share `kept` of them. `log_likelihood` is log l at the particles, which do not move.
    """
    new_weights = np.empty(log_likelihood.shape)
    figures = np.empty((4, remaining.size))
    temper(log_likelihood, weights, remaining, kept, new_weights, figures)
    exponent = figures[0]
    return Posterior(
        particles=particles,
        weights=new_weights,
        exponent=exponent,
        log_normaliser=figures[3],
        unfinished=exponent < remaining,
        share_before=figures[1],
        share_after=figures[2],
    )
