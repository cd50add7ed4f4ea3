"""Gaussian mixtures that stand for one run's cloud, where one Gaussian cannot.

One Gaussian over two modes is as wide as the gap between them, and one over a ring fills it. So
such a cloud is divided among several components. It is cut into parts, which a few rounds of
expectation-maximisation (EM) refine. The result is kept only if it describes the positions clearly
better than one Gaussian does. All that is slow, so only clouds that look suspect are divided.

The division looks at where the particles lie, and not at their weights. A light mode that was
given particles so keeps a component of its own, and later readings may yet favour it.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import TINY, Floats, Ints
from dnode.method.filters.clouds import Clouds
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.cloud import flag_modes
from dnode.method.kernels.mixture import component_moments, cut_cloud, memberships
from dnode.method.linalg import cholesky, inverse, is_definite, times, triangle_length

# Cuts of a cloud in a row, and the fewest particles in a part for each state. More parts would
# follow a ring better, with noisier covariances.
_MOST_CUTS = 4
_PER_STATE = 5
_ROUNDS = 4  # of EM; more fit a little better, and cost time
_MOST_SAMPLES = 1024  # the particles that EM looks at; likewise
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


class _Division(NamedTuple):
    """A mixture at some particles."""

    membership: Floats  # (components, particles): each component's share of the density there
    log_density: Floats  # (particles,), but for the powers of 2 pi


class Mixture(NamedTuple):
    """The sum over components j of shares_j N(m_j, P_j). Clouds are (states, particles)."""

    shares: Floats  # (components,)
    components: Gaussian  # they take the place of runs

    @classmethod
    def single(cls, batch: Gaussian, row: int) -> "Mixture":
        """With one component: the Gaussian of that run."""
        return cls(np.ones(1), batch.only(np.array([row])))

    @classmethod
    def of(cls, particles: Floats, weights: Floats, axes: int) -> "Mixture":
        """Of a weighted cloud, which is divided by its position. It may have one component."""
        size = len(particles)
        fewest = _PER_STATE * size
        alive = weights > _LEAST_WEIGHT / len(weights)
        if alive.sum() >= fewest:
            particles = particles.compress(alive, axis=1)
            weights = weights[alive]

        membership = _memberships(particles[:axes], fewest)
        has_weight = (membership * weights).sum(axis=1) > 0
        membership = membership[has_weight]
        member_weights = membership * weights
        shares, weighted = _moments(particles, member_weights)

        # A component whose weight lies on few particles borrows its shape from all that it holds.
        _, unweighted = _moments(particles, membership)
        effective = shares**2 / (member_weights**2).sum(axis=1)
        borrowed = (size / (size + effective))[:, None, None]
        covariance = weighted.covariance + borrowed * (unweighted.covariance - weighted.covariance)
        return cls(shares / shares.sum(), _with_shapes(Gaussian(weighted.mean, covariance)))

    def leading(self, size: int) -> "Mixture":
        """The marginal of the first `size` states."""
        mean, covariance = self.components.leading(size)
        return Mixture(self.shares, Gaussian(mean.copy(), covariance.copy()))

    def flattened(self) -> "Mixture":
        """The same components, with the shares of the particles that they should get."""
        shares = self.shares**FLATTENING
        return Mixture(shares / shares.sum(), self.components)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """With the components of another, which get this `share` together."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        mean = np.concatenate([self.components.mean, other.components.mean])
        covariance = np.concatenate([self.components.covariance, other.components.covariance])
        return Mixture(shares, Gaussian(mean, covariance))

    def log_density(self, particles: Floats) -> Floats:
        """At each particle, but for the powers of 2 pi."""
        return self._divided(particles).log_density

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Ints]:
        """A cloud in which each component has its share, and the component of each particle."""
        mean, covariance = self.components
        evenly_spaced = (np.arange(count) + random.random()) / count
        chosen = np.searchsorted(self.shares.cumsum()[:-1], evenly_spaced)
        unit = random.standard_normal((count, mean.shape[1]))
        noise = np.einsum("pij,pj->pi", cholesky(covariance).take(chosen, axis=0), unit)
        return np.ascontiguousarray((mean[chosen] + noise).T), chosen

    def sample(self, count: int, even: bool, random: np.random.Generator) -> tuple[Floats, Floats]:
        """A cloud and its weights. Unless those must be `even`, light modes get extra particles."""
        allotted = self if even else self.flattened()
        particles, chosen = allotted.draw(count, random)
        counts = np.bincount(chosen, minlength=len(self.shares))
        # A component with enough particles gets exactly its mean and covariance.
        for component in np.flatnonzero(counts >= 2 * len(particles)):
            is_member = chosen == component
            members = particles.compress(is_member, axis=1)[None]
            self.components.only(np.array([component])).impose(members)
            particles[:, is_member] = members[0]
        weights = np.ones(count) if even else self.shares[chosen] / counts[chosen]
        # Shuffled, since the mirrored noise of kernels/noise.py pairs particles by their numbers.
        order = random.permutation(count)
        return particles[:, order], weights[order] / weights.sum()

    def completed(self, leading: Floats, random: np.random.Generator) -> Floats:
        """A cloud of the first states, with the others drawn given those."""
        read, count = leading.shape
        mean, covariance = self.components
        # Choose each particle's component, by how likely that is to have given its first states.
        cumulative = self.leading(read)._divided(leading).membership.cumsum(axis=0)
        chosen = (cumulative[:-1] < random.random(count)).sum(axis=0)
        # A draw is m + R u, with R lower triangular. So the first states fix the first part of u.
        root = cholesky(covariance)
        noise = random.standard_normal((count, mean.shape[1]))
        whiten = np.linalg.inv(root[:, :read, :read])
        noise[:, :read] = times(whiten[chosen], leading.T - mean[chosen, :read])
        rest = mean[chosen, read:] + times(root[chosen, read:], noise)
        return np.vstack([leading, rest.T])

    def _divided(self, particles: Floats) -> _Division:
        mean, covariance = self.components
        count = particles.shape[1]
        division = _Division(np.empty((len(mean), count)), np.empty(count))
        whiten = cholesky(inverse(covariance))
        memberships(np.ascontiguousarray(particles), self.shares, mean, whiten, *division)
        return division


def mixtures(clouds: Clouds, problem: Problem) -> dict[int, Mixture]:
    """By their rows among these clouds, the mixtures of those that need several components."""
    limits = _SUSPECT_IF_AMBIGUOUS if problem.traits.ambiguous else _SUSPECT
    suspect = clouds.multimodal.copy()
    flag_modes(clouds.particles, clouds.weights, *clouds.moments, problem.axes, limits, suspect)
    (rows,) = suspect.nonzero()
    with_modes = {}
    for row in rows:
        mixture = Mixture.of(clouds.particles[row], clouds.weights[row], problem.axes)
        if len(mixture.shares) > 1:
            with_modes[int(row)] = mixture
    return with_modes


def _memberships(places: Floats, fewest: int) -> Floats:
    """How far each particle belongs to each component: (components, particles).

    `places` are the particles' positions, and no part is cut to hold less than the `fewest`.
    """
    axes, count = places.shape
    undivided = np.ones((1, count))

    # 1. Cut a sample of the cloud into parts, and refine those.
    stride = math.ceil(count / _MOST_SAMPLES)
    sample = places[:, ::stride].copy()
    parts = _parts(sample, max(fewest // stride, 2 * axes))
    if len(parts) == 1:
        return undivided
    membership, log_density = _refined(sample, parts)._divided(places)

    # 2. Compare with one Gaussian. Fitting noise gains half a nat for each parameter.
    one_gaussian = Mixture(*_moments(places, undivided / count))
    gain = (log_density - one_gaussian.log_density(places)).mean()
    parameters = len(parts) * triangle_length(axes + 1)
    if gain < _LEAST_GAIN + parameters / (2 * count):
        return undivided

    # 3. Drop faint memberships, and the components that are then empty.
    membership[membership < _LEAST_MEMBERSHIP] = 0.0
    membership = membership[membership.sum(axis=1) > 0]
    return np.asarray(membership / membership.sum(axis=0))


def _parts(places: Floats, fewest: int) -> Floats:
    """The memberships, 0 or 1, of a cloud that is cut again and again."""
    count = places.shape[1]
    membership = np.zeros((2**_MOST_CUTS, count))
    workspace = np.empty((2, count), np.int64)
    cut_cloud(places, float(fewest), workspace, membership)
    return membership[membership.any(axis=1)]


def _refined(places: Floats, parts: Floats) -> Mixture:
    """The mixture that EM reaches from a component for each part."""
    shares, components = _moments(places, parts / places.shape[1])
    mixture = Mixture(shares, _with_shapes(components))
    for _ in range(_ROUNDS):
        membership = mixture._divided(places).membership
        counts, (mean, covariance) = _moments(places, membership + TINY)
        # As if each held one more particle of its last shape, so that none shrinks onto a point.
        counts = counts + 1
        covariance += (mixture.components.covariance - covariance) / counts[:, None, None]
        mixture = Mixture(counts / counts.sum(), Gaussian(mean, covariance))
    return mixture


def _with_shapes(components: Gaussian) -> Gaussian:
    """A component on too few different particles to have a shape borrows the mean of all shapes."""
    mean, covariance = components
    flat = ~is_definite(covariance * (1 - _FLAT * np.eye(mean.shape[1])))
    widened = covariance + covariance.mean(axis=0)
    return Gaussian(mean, np.where(flat[:, None, None], widened, covariance))


def _moments(particles: Floats, weights: Floats) -> tuple[Floats, Gaussian]:
    """For each row of `weights` (components, particles), its sum and the cloud's moments."""
    components = len(weights)
    size = len(particles)
    sums = np.empty(components)
    moments = Gaussian(np.empty((components, size)), np.empty((components, size, size)))
    component_moments(np.ascontiguousarray(particles), weights, sums, *moments)
    return sums, moments
