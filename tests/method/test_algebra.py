"""The compiled algebra of a step, against LAPACK and SciPy, on seeded random problems."""

import numpy as np
import pytest
from scipy import linalg, stats

from dnode.method.gaussian import Factor, Gaussian, ratio
from dnode.method.kernels import algebra, cubature
from dnode.method.linalg import project

RUNS = 20
inv = np.linalg.inv


def definite(random, size, rank=None):
    roots = random.normal(size=(RUNS, size, size + 2 if rank is None else rank))
    return roots @ roots.mT


@pytest.fixture(params=[(4, 2), (6, 3), (7, 7)], ids=str)
def case(request):
    """A generator, a density, and the number of states that are read."""
    size, read = request.param
    random = np.random.default_rng(size)
    return random, Gaussian(random.normal(size=(RUNS, size)), definite(random, size)), read


def test_the_fim_is_predicted_as_by_the_blocks_of_tichavsky(case):
    random, (_, information), _ = case
    size = information.shape[1]
    move = random.normal(size=information.shape)
    spread = definite(random, size, 2)
    noise = definite(random, size)[0]
    predicted = np.empty(information.shape)
    algebra.predict_information(information, move, spread, noise, predicted)
    first = move.mT @ inv(noise) @ move + spread
    cross = move.mT @ inv(noise)
    expected = inv(noise) - cross.mT @ inv(information + first) @ cross
    np.testing.assert_allclose(predicted, expected, atol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3, 7])
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_a_projection_drops_just_the_negative_eigenvalues(size, scale):
    random = np.random.default_rng(size)
    matrices = scale * (definite(random, size) - definite(random, size, 1))
    values, vectors = np.linalg.eigh(matrices)
    nearest, moved = project(matrices)
    expected = (vectors * values.clip(0)[:, None]) @ vectors.mT
    np.testing.assert_allclose(nearest, expected, atol=1e-12 * scale)
    np.testing.assert_array_equal(moved, values[:, 0] < 0)


def test_gains_are_the_generalised_eigenvalues(case):
    random, density, read = case
    added = definite(random, read, read - 1)
    before = density.covariance[:, :read, :read]
    values = np.array([linalg.eigvalsh(*pair) for pair in zip(added, inv(before), strict=True)])
    expected = values[:, 0], values[:, -1], (1 + values).prod(axis=1)
    np.testing.assert_allclose(density.gains(added), expected, rtol=1e-9, atol=1e-10)


def test_a_factor_updates_as_kalman_does_and_the_ratio_gives_it_back(case):
    random, prior, read = case
    mean, covariance = prior
    size = prior.mean.shape[1]
    slope = 3 * random.normal(size=(RUNS, 2, read))
    reading = random.normal(size=(RUNS, 2, 1))
    factor = Factor(slope.mT @ slope, (slope.mT @ reading)[..., 0])
    posterior = prior.times(Factor.centred(factor.packed(), mean)[0])

    wide = np.pad(slope, ((0, 0), (0, 0), (0, size - read)))
    gain = covariance @ wide.mT @ inv(wide @ covariance @ wide.mT + np.eye(2))
    shift = (gain @ (reading - wide @ mean[..., None]))[..., 0]
    np.testing.assert_allclose(posterior.mean, mean + shift, atol=1e-8)
    np.testing.assert_allclose(
        posterior.covariance, covariance - gain @ wide @ covariance, atol=1e-8
    )

    # The expected information is wrong on purpose: for readings this strong it is not to be used.
    packed, projected = ratio(posterior, prior, 2 * factor.matrix)
    np.testing.assert_allclose(packed, factor.packed(), atol=1e-6)
    assert not projected.any()


def test_cubature_points_have_the_moments_of_their_density(case):
    _, density, _ = case
    for points, mean, covariance in zip(density.cubature_points(), *density, strict=True):
        np.testing.assert_allclose(points.mean(axis=1), mean, atol=1e-12)
        np.testing.assert_allclose(np.cov(points, bias=True), covariance, atol=1e-11)


def test_a_singular_covariance_is_an_error_and_no_nan():
    flat = Gaussian(np.zeros((1, 2)), np.ones((1, 2, 2)))
    with pytest.raises(np.linalg.LinAlgError):
        flat.cubature_points()
    with pytest.raises(np.linalg.LinAlgError):
        flat.times(Factor(np.eye(2)[None], np.ones((1, 2))))


def test_a_truncated_gaussian_has_the_moments_and_mass_that_scipy_gives():
    random = np.random.default_rng(1)
    low = random.uniform(-12, 12, 200)
    root = random.uniform(0.5, 2, 200)
    high = low + 10 ** random.uniform(-1, 1.5, 200)
    low[:10] = -np.inf
    high[10:20] = np.inf
    found = np.empty((3, 200))
    a = low / root
    b = high / root
    cubature.truncate(low, high, root**2, found)
    mean, variance = stats.truncnorm.stats(a, b)
    inside = np.clip(0, a, b)
    log_mass = stats.norm.logpdf(inside) - stats.truncnorm.logpdf(inside, a, b)
    np.testing.assert_allclose(found, [mean * root, variance, log_mass], atol=1e-7)
