"""Resampling a cloud, with a kernel jitter that keeps its mean and covariance."""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Gaussian
from dnode.method.kernels.noise import add_noise
from dnode.method.kernels.resampling import resample
from dnode.method.linalg import even_weights, roots
from dnode.method.models.sampling import LEAST_SAMPLE, SAMPLE_STRIDE

_LEAST_KEPT = 0.3  # of the variance, for the parents: less renews more, and forgets the shape
# From this age in steps, the jitter is drawn this much too wide. Wider reaches farther into the
# tails, and leaves the weights more uneven from the start.
_OLD_AGE, _OLD_WIDTH = 3, 1.3


def regularised(
    cloud: Gaussian, particles: Floats, weights: Floats, count: int, age: Floats, draws: Floats
) -> tuple[Floats, Floats]:
    """`count` new particles and their weights, as in Musso, Oudjane and Le Gland (2001).

    Systematic resampling is followed by a Gaussian jitter with the shape of the `cloud`, and a
    shrinking back onto its moments. With N particles of n states, the squared bandwidth is
    h^2 = (4 / (N (n + 2)))^(2 / (n + 4)), and the parents keep (1 - h^2)^age of the variance: the
    jitter makes up for the `age` steps since the last one. `draws` (2, runs) are uniform.

    A cloud that has lasted several steps will do so again, and may drift far meanwhile. So its
    jitter is drawn too wide and weighted back, which puts more particles in the tails.
    """
    runs, size = particles.shape[:2]
    children, new_weights = np.empty((runs, size, count)), even_weights(runs, count)
    resample(particles, weights, draws[0], children)
    kept = 1 - (4 / (count * (size + 2))) ** (2 / (size + 4))
    width = np.array([math.sqrt(1 / max(kept**each, _LEAST_KEPT) - 1) for each in age.tolist()])
    (rows,) = (age >= _OLD_AGE).nonzero()
    if len(rows):
        noise, unit = np.zeros((len(rows), size, count)), np.tile(np.eye(size), (len(rows), 1, 1))
        add_noise(noise, unit, draws[1, rows])
        ratios = np.exp(-0.5 * (_OLD_WIDTH**2 - 1) * (noise**2).sum(axis=1))
        new_weights = new_weights.copy()
        new_weights[rows] = ratios / ratios.sum(axis=1, keepdims=True)
        width[rows] *= _OLD_WIDTH
    add_noise(children, roots(cloud.covariance) * width[:, None, None], draws[1])
    cloud.impose(children, new_weights)
    return children, new_weights


def thinned(particles: Floats, weights: Floats) -> Floats:
    """A smaller, evenly weighted sample, for expectations that vary little over the cloud."""
    runs, size, count = particles.shape
    sample = np.empty((runs, size, min(count, max(LEAST_SAMPLE, count // SAMPLE_STRIDE))))
    resample(particles, weights, np.full(runs, 0.5), sample)
    return sample
