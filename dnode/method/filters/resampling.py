"""Resampling a cloud, with a kernel jitter that keeps its mean and covariance."""

import math
from functools import cache

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.cloud import set_moments
from dnode.method.kernels.noise import add_noise
from dnode.method.kernels.resampling import resample
from dnode.method.linalg import cholesky, even_weights
from dnode.method.sensing.sampling import LEAST_SAMPLE, SAMPLE_STRIDE

_LEAST_KEPT = 0.3  # of the variance, for the parents: less renews more, and forgets the shape
# From this age in steps, the jitter is drawn this much too wide. Wider reaches farther into the
# tails, and leaves the weights more uneven from the start.
_OLD_AGE = 3
_OLD_WIDTH = 1.3


def regularised(
    cloud: Gaussian, particles: Floats, weights: Floats, age: Floats, draws: Floats
) -> tuple[Floats, Floats]:
    """New particles and their weights, as in Musso, Oudjane and Le Gland (2001).

    Systematic resampling is followed by a Gaussian jitter with the shape of the `cloud`, and a
    shrinking back onto its moments. With N particles of n states, the squared bandwidth is
    h^2 = (4 / (N (n + 2)))^(2 / (n + 4)), and the parents keep (1 - h^2)^age of the variance: the
    jitter makes up for the `age` steps since the last one. `draws` (runs, 2) are uniform.

    A cloud that has lasted several steps will do so again, and may drift far meanwhile. So its
    jitter is drawn too wide and weighted back, which puts more particles in the tails.
    """
    runs, size, count = particles.shape
    children = np.empty(particles.shape)
    new_weights = even_weights(runs, count)
    draws = draws.T.copy()
    resample(particles, weights, draws[0], children)
    (rows,) = (age >= _OLD_AGE).nonzero()
    if rows.size:
        noise = np.zeros((rows.size, size, count))
        unit = np.eye(size)[None].repeat(rows.size, 0)
        add_noise(noise, unit, draws[1, rows])
        ratios = np.exp(-0.5 * (_OLD_WIDTH**2 - 1) * np.einsum("rsp,rsp->rp", noise, noise))
        new_weights = new_weights.copy()
        new_weights[rows] = ratios / ratios.sum(axis=1, keepdims=True)
    widths = _widths_by_age(size, count).take(age.astype(np.intp), axis=0, mode="clip")
    add_noise(children, cholesky(cloud.covariance, strict=False) * widths, draws[1])
    set_moments(children, new_weights, *cloud)
    return children, new_weights


@cache
def _widths_by_age(size: int, count: int) -> Floats:
    """Of the jitter over the cloud, as (ages, 1, 1). Beyond the last age they stay the same."""
    kept = 1 - (4 / (count * (size + 2))) ** (2 / (size + 4))
    ages = np.arange(_OLD_AGE + math.ceil(math.log(_LEAST_KEPT, kept)))
    widths = np.sqrt(1 / np.maximum(kept**ages, _LEAST_KEPT) - 1)
    widths[_OLD_AGE:] *= _OLD_WIDTH
    return np.asarray(widths[:, None, None])


def thinned(particles: Floats, weights: Floats) -> Floats:
    """A smaller, evenly weighted sample, for expectations that vary little over the cloud."""
    runs, size, count = particles.shape
    sample = np.empty((runs, size, min(count, max(LEAST_SAMPLE, count // SAMPLE_STRIDE))))
    resample(particles, weights, np.full(runs, 0.5), sample)
    return sample
