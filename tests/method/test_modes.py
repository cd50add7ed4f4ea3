"""Clouds with two modes, against the Gaussian sum filter, which is exact for them."""

import numpy as np
import pytest
from scipy import stats
from support import weigh

from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import Gaussian
from dnode.method.models.motion import ConstantVelocity
from dnode.method.streams import Purpose, Streams

RUNS = 8
GAP = 30.0


def two_modes(share, centres, particles):
    """Unit Gaussians at these positions. Half of the particles hold `share` of the weight."""
    problem = Problem(ConstantVelocity([0, 0], 1e-9), Gaussian(np.zeros(4), np.eye(4)), particles)
    cloud = ParticleFilter(problem, Streams.keyed(0, Purpose.LOCAL_FILTER, range(RUNS)))
    cloud.particles = np.random.default_rng(0).normal(size=cloud.particles.shape)
    cloud.particles[:, :2] += np.repeat(np.transpose(centres), particles // 2, axis=1)
    cloud.weights = np.tile(np.repeat([share, 1 - share], particles // 2), (RUNS, 1))
    cloud.weights /= particles // 2
    return cloud


def read(cloud, state, value, sigma):
    """One step in which no time passes, with a reading of one state."""

    def log_likelihood(particles):
        return -0.5 * ((particles[:, state] - value) / sigma) ** 2

    cloud.predict(1e-9)
    weigh(cloud, log_likelihood, np.diag(np.eye(4)[state]) / sigma**2)


def western_mode(cloud):
    """Its weight, and the mean and variance of its x, over all runs together."""
    x = cloud.particles[:, 0]
    weights = cloud.weights * (cloud.particles[:, 0] < 0)
    mean = np.average(x, weights=weights)
    return weights.sum() / RUNS, mean, np.average((x - mean) ** 2, weights=weights)


@pytest.mark.parametrize("sigma", [0.05, 1e-4], ids=["two stages", "many stages"])
def test_tempering_keeps_the_prior_of_each_mode(sigma):
    """A sharp reading of y weighs the modes by their priors, and leaves x as it was."""
    cloud = two_modes(0.2, [(-GAP, 1.0), (GAP, 0.0)], 4000)
    read(cloud, 1, 1.2, sigma)
    odds = np.array([0.2, 0.8]) * stats.norm.pdf(1.2, [1.0, 0.0], np.hypot(1, sigma))
    share, mean, variance = western_mode(cloud)
    # Over 40 seeds these three scatter by 0.005, 0.015 and 0.022. The limits are four times that.
    assert share == pytest.approx(odds[0] / odds.sum(), abs=0.02)
    assert mean == pytest.approx(-GAP, abs=0.06)
    assert variance == pytest.approx(1.0, abs=0.09)


def test_a_mode_lighter_than_one_particle_survives_resampling_and_comes_back():
    """Readings of x = 60 and x = -60 cancel. Between them the western mode has a weight of 1e-4."""
    cloud = two_modes(0.5, [(-GAP, 0.0), (GAP, 0.0)], 4000)
    # Readings of y and vx say nothing of the modes, and are sharp enough to force a resampling.
    for state, value, sigma in [(1, 0.0, 0.3), (0, 60.0, 20.0), (2, 0.0, 0.3)]:
        read(cloud, state, value, sigma)
        cloud.resample()
    assert western_mode(cloud)[0] < 1 / 4000
    read(cloud, 0, -60.0, 20.0)
    found = (cloud.weights * (cloud.particles[:, 0] < 0)).sum(axis=1)
    # Over 320 runs the weight scatters by 0.017.
    np.testing.assert_allclose(found, 0.5, atol=4 * 0.017)
