"""Gaussian mixtures that stand for one run's cloud, where one Gaussian cannot.

One Gaussian over two modes is as wide as the gap between them, and one over a ring fills it. So
such a cloud is divided among several components, by expectation-maximisation (EM).

The division looks at where the particles lie, and not at their weights. A light mode that was
given particles so keeps a component of its own, and later readings may yet favour it.
"""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.cloud import flag_modes
from dnode.method.kernels.mixture import component_moments, cut_cloud, memberships
from dnode.method.linalg import cholesky, inverse, is_definite, times, triangle_length

# Cuts of a cloud in a row, and the fewest particles in a part for each state. More parts would
# follow a ring better, with noisier covariances.
_MOST_CUTS = 4
_PER_STATE = 5
_ROUNDS, _MOST_SAMPLES = 4, 1024  # of EM; more of either fit a little better, and cost time
# The nats for each particle by which a mixture must beat one Gaussian, beyond what it gains by
# fitting noise. More would take a curved cloud for a Gaussian, and lose its ends.
_LEAST_GAIN = 0.05
_LEAST_WEIGHT = 1e-7  # of an even weight: lighter particles are given up
# A membership below this is dropped, or a heavy mode's faint share would swamp a light component.
_LEAST_MEMBERSHIP = 0.05
_FLAT = 1e-11  # of a variance: what is left of less, given the other states, is rounding
# A component is allotted particles by this power of its share. At 1 a light one would get none,
# and at 0 as many as the heaviest.
FLATTENING = 0.25
# The `limits` of flag_modes. Nearer to a Gaussian's 0, 3 and 3 they overlook fewer modes, and send
# more clouds to be divided in vain. A mixture gains about a twelfth of the first, in nats. Clutter
# keeps making modes that overlap, whose blurring adds up, so there it pays to look sooner.
_SUSPECT = np.array([1.0, 1.9, 12.0])
_SUSPECT_IF_AMBIGUOUS = np.array([0.3, 2.4, 12.0])


class Mixture(NamedTuple):
    """The sum over components j of shares_j N(m_j, P_j). Clouds are (states, particles)."""

    shares: Floats  # (components,)
    components: Gaussian  # they take the place of runs

    @classmethod
    def of(cls, particles: Floats, weights: Floats, axes: int) -> "Mixture":
        """Of a weighted cloud, which is divided by its position. It may have one component.

        A component whose weight lies on few particles borrows its shape from all that it holds.
        """
        size = len(particles)
        alive = weights > _LEAST_WEIGHT / len(weights)
        if alive.sum() >= _PER_STATE * size:
            particles = particles.compress(alive, axis=1)
            weights = weights[alive]
        membership = _memberships(particles[:axes], _PER_STATE * size)
        membership = membership[(membership * weights).sum(axis=1) > 0]
        shares, weighted = _moments(particles, membership * weights)
        effective = shares**2 / ((membership * weights) ** 2).sum(axis=1)
        borrowed = (size / (size + effective))[:, None, None]
        covariance = weighted.covariance + borrowed * (
            _moments(particles, membership)[1].covariance - weighted.covariance
        )
        return cls(shares / shares.sum(), _with_shapes(Gaussian(weighted.mean, covariance)))

    def leading(self, size: int) -> "Mixture":
        """The marginal of the first `size` states."""
        mean, covariance = self.components.leading(size)
        return Mixture(self.shares, Gaussian(mean.copy(), covariance.copy()))

    def flattened(self) -> "Mixture":
        """With the shares of the particles that the components should get."""
        shares = self.shares**FLATTENING
        return Mixture(shares / shares.sum(), self.components)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """With the components of another, which get this `share` together."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        both = zip(self.components, other.components, strict=True)
        return Mixture(shares, Gaussian(*map(np.concatenate, both)))

    def log_density(self, particles: Floats) -> Floats:
        """But for the powers of 2 pi."""
        return self._divided(particles)[1]

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Ints]:
        """A cloud in which each component has its share, and the component of each particle."""
        mean, covariance = self.components
        chosen = np.searchsorted(
            self.shares.cumsum()[:-1], (np.arange(count) + random.random()) / count
        )
        unit = random.standard_normal((count, mean.shape[1]))
        noise = np.einsum("pij,pj->pi", cholesky(covariance).take(chosen, axis=0), unit)
        return np.ascontiguousarray((mean[chosen] + noise).T), chosen

    def sample(self, count: int, even: bool, random: np.random.Generator) -> tuple[Floats, Floats]:
        """A cloud with each component's moments, and its weights, `even` or not."""
        particles, chosen = (self if even else self.flattened()).draw(count, random)
        counts = np.bincount(chosen, minlength=len(self.shares))
        for index in np.flatnonzero(counts >= 2 * len(particles)):
            own = particles.compress(chosen == index, axis=1)[None]
            self.components.only(np.array([index])).impose(own)
            particles[:, chosen == index] = own[0]
        weights = np.ones(count) if even else self.shares[chosen] / counts[chosen]
        # Shuffled, since the mirrored noise pairs particles by their numbers.
        order = random.permutation(count)
        return particles[:, order], weights[order] / weights.sum()

    def completed(self, leading: Floats, random: np.random.Generator) -> Floats:
        """A cloud of the first states, with the others drawn given those."""
        read, count = leading.shape
        mean, covariance = self.components
        below = self.leading(read)._divided(leading)[0].cumsum(axis=0)
        chosen = (below[:-1] < random.random(count)).sum(axis=0)
        root = cholesky(covariance)
        noise = random.standard_normal((count, mean.shape[1]))
        whiten = np.linalg.inv(root[:, :read, :read])
        noise[:, :read] = times(whiten[chosen], leading.T - mean[chosen, :read])
        rest = mean[chosen, read:] + times(root[chosen, read:], noise)
        return np.vstack([leading, rest.T])

    def _divided(self, particles: Floats) -> tuple[Floats, Floats]:
        """Each component's share (components, particles) of the density, and the log of that."""
        mean, covariance = self.components
        count = particles.shape[1]
        found = np.empty((len(mean), count)), np.empty(count)
        whiten = cholesky(inverse(covariance))
        memberships(np.ascontiguousarray(particles), self.shares, mean, whiten, *found)
        return found


def mixtures(
    particles: Floats, weights: Floats, cloud: Gaussian, problem: Problem, known: Flags
) -> dict[int, Mixture]:
    """Of those runs of a batch that need several components. Some are `known` to have had them."""
    suspect = known.copy()
    axes = problem.axes
    limits = _SUSPECT_IF_AMBIGUOUS if problem.traits.ambiguous else _SUSPECT
    flag_modes(particles, weights, *cloud, axes, limits, suspect)
    found = {}
    for row in suspect.nonzero()[0]:
        if len((mixture := Mixture.of(particles[row], weights[row], axes)).shares) > 1:
            found[int(row)] = mixture
    return found


def _memberships(places: Floats, fewest: int) -> Floats:
    """How far each particle belongs to each component: (components, particles)."""
    whole = np.ones((1, places.shape[1]))
    stride = -(-places.shape[1] // _MOST_SAMPLES)
    sample = places[:, ::stride].copy()
    if len(parts := _parts(sample, max(fewest // stride, 2 * len(places)))) == 1:
        return whole
    shares, components = _moments(sample, parts / sample.shape[1])
    mixture = Mixture(shares, _with_shapes(components))
    for _ in range(_ROUNDS):
        membership = mixture._divided(sample)[0]
        counts, (mean, covariance) = _moments(sample, membership + 1e-300)
        # As if each held one more particle of its last shape, so that none shrinks onto a point.
        covariance += (mixture.components.covariance - covariance) / (counts + 1)[:, None, None]
        mixture = Mixture((counts + 1) / (counts + 1).sum(), Gaussian(mean, covariance))
    membership, log_density = mixture._divided(places)
    single = Mixture(*_moments(places, whole / whole.size)).log_density(places)
    parameters = len(parts) * triangle_length(len(places) + 1)
    if (log_density - single).mean() < _LEAST_GAIN + parameters / (2 * places.shape[1]):
        return whole
    membership[membership < _LEAST_MEMBERSHIP] = 0.0
    membership = membership[membership.sum(axis=1) > 0]
    return np.asarray(membership / membership.sum(axis=0))


def _with_shapes(components: Gaussian) -> Gaussian:
    """One that lies on too few different particles to have a shape borrows that of the others."""
    mean, covariance = components
    flat = ~is_definite(covariance * (1 - _FLAT * np.eye(mean.shape[1])))
    return Gaussian(mean, covariance + flat[:, None, None] * covariance.mean(axis=0))


def _parts(places: Floats, fewest: int) -> Floats:
    """The memberships of a cloud that is cut again and again."""
    membership = np.zeros((2**_MOST_CUTS, places.shape[1]))
    cut_cloud(places, float(fewest), np.empty((2, places.shape[1]), np.int64), membership)
    return membership[membership.any(axis=1)]


def _moments(particles: Floats, weights: Floats) -> tuple[Floats, Gaussian]:
    """The sum and the moments of each row of `weights`."""
    sums = np.empty(len(weights))
    shape = (len(weights), len(particles), len(particles))
    found = Gaussian(np.empty(shape[:2]), np.empty(shape))
    component_moments(np.ascontiguousarray(particles), weights, sums, *found)
    return sums, found
