import numpy as np
import pytest
from support import weigh

from dnode.method.checkpoint import checkpoint
from dnode.method.filters.lost_track import LostTrackTest
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import Factor, Gaussian, ratio
from dnode.method.models.motion import ConstantVelocity
from dnode.method.sensing.traits import Traits
from dnode.method.streams import Purpose, Streams

PRIOR = Gaussian(np.zeros(4), np.diag([1.0, 1, 0.25, 0.25]))


def predicted_filter(runs=8):
    streams = Streams.keyed(0, Purpose.LOCAL_FILTER, range(runs))
    cloud = ParticleFilter(Problem(ConstantVelocity([0.1, 0.1], 1.0), PRIOR, 4000), streams)
    cloud.predict(1.0)
    return cloud


def assert_kalman_update(cloud, reading, sigma):
    """Of a reading of x, from each run's own predicted moments."""
    for run, (mean, covariance) in enumerate(zip(*cloud.predicted, strict=True)):
        gain = covariance[0] / (covariance[0, 0] + sigma**2)
        root = np.linalg.cholesky(covariance - np.outer(gain, covariance[0]))
        error = cloud.updated.mean[run] - mean - gain * (reading - mean[0])
        white = np.linalg.solve(root, np.linalg.solve(root, cloud.updated.covariance[run]).T)
        assert np.abs(np.linalg.solve(root, error)).max() < 0.25
        np.testing.assert_allclose(white, np.eye(4), atol=0.3)


def read_x(cloud, reading, sigma):
    def log_likelihood(particles):
        return -0.5 * ((particles[:, 0] - reading) / sigma) ** 2

    return weigh(cloud, log_likelihood, np.diag([sigma**-2, 0.0]))


CASES = {
    "mild": (0.5, 2.0),
    "sharp": (0.5, 1e-4),
    "50 sigma off, so every weight underflows": (50.0, 1.0),
}


@pytest.mark.parametrize(("reading", "sigma"), CASES.values(), ids=CASES)
def test_a_tempered_update_is_the_kalman_update(reading, sigma):
    cloud = predicted_filter()
    assert reading < 50 or not np.exp(-0.5 * (cloud.particles[:, 0] - reading) ** 2).any()
    assert not read_x(cloud, reading, sigma).repaired.any()
    assert_kalman_update(cloud, reading, sigma)


@pytest.mark.parametrize(("reading", "sigma"), CASES.values(), ids=CASES)
def test_a_gaussian_factor_gives_the_kalman_update(reading, sigma):
    cloud = predicted_filter()
    matrix = np.diag([1.0, 0]) / sigma**2
    vector = np.array([reading, 0]) / sigma**2
    cloud.absorb(Factor(np.tile(matrix, (8, 1, 1)), np.tile(vector, (8, 1))).packed())
    assert_kalman_update(cloud, reading, sigma)


def test_a_reading_too_far_off_to_reach_is_reported():
    cloud = predicted_filter(1)
    assert read_x(cloud, 1e6, 1.0).repaired.all()
    assert np.isfinite(cloud.updated.covariance).all()


def test_resampling_keeps_the_moments_and_leaves_no_copies():
    cloud = predicted_filter()
    read_x(cloud, 1.0, 1.0)
    cloud.resample(always=True)
    for kept, before in zip(Gaussian.of(cloud.particles), cloud.updated, strict=True):
        np.testing.assert_allclose(kept, before, atol=1e-9)
    assert len(np.unique(cloud.particles[0, 0])) == 4000


def test_a_branch_that_is_tempered_leaves_its_parent_as_it_was():
    parent = predicted_filter(2)
    read_x(parent, 0.0, 5.0)
    parent.resample()  # it is not due, and only ages
    parent.predict(1.0)
    before = {name: values.copy() for name, values in checkpoint(parent).items()}
    branch = parent.branch(Streams.keyed(1, Purpose.LOCAL_FILTER, range(2)))
    read_x(branch, 0.5, 1e-3)
    assert branch.renewed.all() and not parent.renewed.any()
    np.testing.assert_equal(checkpoint(parent), before)


def test_the_ratio_of_densities_leads_from_the_predicted_to_the_updated_mean():
    random = np.random.default_rng(6)
    roots = random.normal(size=(2, 40, 3, 6))
    means = random.normal(size=(2, 40, 3))
    predicted = Gaussian(means[0], 4 * roots[0] @ roots[0].mT)
    updated = Gaussian(means[1], roots[1] @ roots[1].mT)
    packed, projected = ratio(updated, predicted, np.tile(np.eye(3), (40, 1, 1)))
    matrix, vector = Factor.unpacked(packed, 3)
    before = np.linalg.inv(predicted.covariance)
    mean = np.linalg.solve(before + matrix, before @ predicted.mean[..., None] + vector[..., None])
    np.testing.assert_allclose(mean[..., 0], updated.mean, atol=1e-9)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12 and 0 < projected.sum() < 40
    exact = np.linalg.inv(updated.covariance) - before
    np.testing.assert_allclose(matrix[~projected], exact[~projected], atol=1e-9)


def test_a_collapsed_cloud_gives_only_the_information_that_was_expected():
    predicted = Gaussian(np.zeros((1, 2)), np.eye(2)[None])
    expected = 4 * np.eye(2)[None]
    collapsed = Gaussian(np.ones((1, 2)), 1e-14 * np.eye(2)[None])
    factor = Factor.unpacked(ratio(collapsed, predicted, expected)[0], 2)
    np.testing.assert_array_equal(factor.matrix, expected)


def alarms(outliers, tallies):
    watch = LostTrackTest(Traits(outliers), 1)
    return [watch.inflation(np.array([tally], float))[0] > 1 for tally in tallies]


def test_the_watch_waits_for_repeated_contradiction_and_widens_only_so_often():
    assert alarms(0.0, [(27, 27), (27, 0), (27, 27), (0, 0), (27, 27)]) == [0, 0, 0, 0, 1]
    assert sum(alarms(0.0, [(27, 27)] * 50)) == 6
    assert not any(alarms(0.01, [(8, 1)] * 100)), "one broken sensor in eight is no lost track"
    assert not any(alarms(0.3, [(10, 3)] * 100))
