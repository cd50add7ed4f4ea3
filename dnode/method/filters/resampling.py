"""Resampling: new particles for the same density, in place of ones whose weights are uneven.

A cloud with one mode is regularised, as in Musso, Oudjane and Le Gland (2001). Systematic
resampling copies the heavy particles. A Gaussian jitter with the shape of the cloud then parts the
copies, and the whole is shrunk back onto the cloud's mean and covariance. With N particles of n
states, the squared bandwidth is

    h^2 = (4 / (N (n + 2)))^(2 / (n + 4)).

A cloud's age is the number of steps that have weighted it since it was drawn. The copies keep the
share (1 - h^2)^age of the variance, down to a limit, so one jitter makes up for all those steps.

A cloud that has lasted several steps will do so again, and may drift far meanwhile. So its jitter
is drawn too wide and weighted back, which puts more particles in the tails.

A jitter with the shape of a whole cloud would blur its modes into one. So a cloud that has several
is drawn anew from the mixture that mixture.py fits to it.
"""

import math
from functools import cache

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.clouds import Clouds
from dnode.method.filters.mixture import mixtures
from dnode.method.filters.problem import Problem
from dnode.method.kernels.cloud import set_moments
from dnode.method.kernels.noise import add_noise
from dnode.method.kernels.resampling import resample
from dnode.method.linalg import cholesky, even_weights
from dnode.method.sensing.sampling import LEAST_SAMPLE, SAMPLE_STRIDE
from dnode.method.streams import Streams

_LEAST_KEPT = 0.3  # of the variance, for the copies: less renews more, and forgets the shape
# From this age in steps, the jitter is drawn this much too wide. Wider reaches farther into the
# tails, and leaves the weights more uneven from the start.
_OLD_AGE = 3
_OLD_WIDTH = 1.3


def resampled(
    clouds: Clouds, age: Floats, even: bool, problem: Problem, streams: Streams
) -> Clouds:
    """New clouds for the same densities. With `even`, all modes' particles weigh the same."""
    # 1. Regularise every cloud.
    particles, weights = _regularised(clouds, age, streams.uniform(2))

    # 2. Draw those that have several modes from their mixtures instead.
    multimodal = np.zeros(age.size, dtype=bool)
    with_modes = mixtures(clouds, problem)
    if with_modes:
        weights = weights.copy()  # even weights are a shared array
        for row, mixture in with_modes.items():
            particles[row], weights[row] = mixture.sample(problem.particles, even, streams[row])
            multimodal[row] = True
    return Clouds(particles, weights, clouds.moments, multimodal)


def _regularised(clouds: Clouds, age: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """The new particles and their weights. `draws` (runs, 2) are uniform."""
    runs, size, count = clouds.particles.shape
    offsets, jitter_seeds = draws.T.copy()

    particles = np.empty((runs, size, count))
    resample(clouds.particles, clouds.weights, offsets, particles)

    widths = _widths_by_age(size, count).take(age.astype(np.intp), axis=0, mode="clip")
    jitter_roots = cholesky(clouds.moments.covariance, strict=False) * widths
    add_noise(particles, jitter_roots, jitter_seeds)

    weights = even_weights(runs, count)
    (old,) = (age >= _OLD_AGE).nonzero()
    if old.size:
        weights = weights.copy()
        weights[old] = _weighted_back(jitter_seeds[old], size, count)

    set_moments(particles, weights, *clouds.moments)
    return particles, weights


def _weighted_back(jitter_seeds: Floats, size: int, count: int) -> Floats:
    """The density of the jitter that was wanted, over that of the wider one, at each particle.

    The same seeds give the same standard normal draws again.
    """
    runs = jitter_seeds.size
    noise = np.zeros((runs, size, count))
    add_noise(noise, np.eye(size)[None].repeat(runs, 0), jitter_seeds)
    squares = np.einsum("rsp,rsp->rp", noise, noise)
    ratios = np.exp(-0.5 * (_OLD_WIDTH**2 - 1) * squares)
    weights: Floats = ratios / ratios.sum(axis=1, keepdims=True)
    return weights


@cache
def _widths_by_age(size: int, count: int) -> Floats:
    """The jitter's spread over the cloud's, as (ages, 1, 1). Beyond the last age it is the same."""
    kept_by_a_step = 1 - (4 / (count * (size + 2))) ** (2 / (size + 4))
    ages = np.arange(_OLD_AGE + math.ceil(math.log(_LEAST_KEPT, kept_by_a_step)))
    kept = np.maximum(kept_by_a_step**ages, _LEAST_KEPT)
    widths = np.sqrt(1 / kept - 1)
    widths[_OLD_AGE:] *= _OLD_WIDTH
    return np.asarray(widths[:, None, None])


def thinned(particles: Floats, weights: Floats) -> Floats:
    """A smaller, evenly weighted sample, for expectations that vary little over the cloud."""
    runs, size, count = particles.shape
    sample = np.empty((runs, size, _thinned_count(count)))
    resample(particles, weights, np.full(runs, 0.5), sample)
    return sample


@cache
def _thinned_count(count: int) -> int:
    return min(count, max(LEAST_SAMPLE, count // SAMPLE_STRIDE))
