"""The particle filter that serves as local, fusion and centralized filter, for a batch of runs."""

from collections.abc import Callable

import numpy as np

from dnode.arrays import Flags, Floats, Ints
from dnode.filters.gaussian import Factor, Gaussian
from dnode.kernels.cloud import temper
from dnode.kernels.noise import add_noise
from dnode.kernels.resampling import metropolis, resample
from dnode.linalg import add_to_corner, inverse, project, square_root, times
from dnode.models.motion import Motion
from dnode.streams import Streams

# Takes the particles of some runs, and those runs' rows in the batch.
LogLikelihood = Callable[[Floats, Ints], Floats]

_EFFECTIVE_SHARE = 0.3  # no weighting may leave a smaller share of the sample effective
_MOST_STAGES = 100  # a stage moves the cloud about one sigma
_PROPOSAL_SPREAD = 1.3  # wider than the cloud, so that moves reach ahead of it

# Freeing one large block makes glibc reuse smaller ones, and not map and fault each anew.
np.empty(30_000_000, np.uint8)


class ParticleFilter:
    """A step is `predict`, then `update` or `absorb`, then `resample` or `restart`."""

    def __init__(self, motion: Motion, prior: Gaussian, count: int, streams: Streams) -> None:
        runs, size = len(streams), prior.mean.shape[-1]
        self._motion, self._count, self._streams = motion, count, streams
        self._noise_root = np.tile(square_root(motion.covariance), (runs, 1, 1))
        self._bandwidth = (4 / (count * (size + 2))) ** (1 / (size + 4))  # Silverman's rule
        self.predicted = self.updated = prior.repeated(runs)
        self.weights = np.full((runs, count), 1 / count)
        self.particles = self.updated.sample(count, streams)

    def predict(self) -> None:
        self.particles = self._motion.move(self.particles)
        add_noise(self.particles, self._noise_root, self._streams.uniform())
        self.predicted = Gaussian.of(self.particles)

    def update(self, at_particles: Floats, log_likelihood: LogLikelihood) -> Flags:
        """Weight by a likelihood, in tempered stages where it is too sharp for the cloud.

        Returns the runs whose readings were so far off that they were only partly applied.
        """
        remaining = np.ones(len(at_particles))
        self.weights, taken = _tempered_weights(at_particles, remaining)
        remaining -= taken
        for _ in range(_MOST_STAGES):
            (rows,) = remaining.nonzero()
            if not len(rows):
                break
            at_particles[rows] = self._move(
                rows, at_particles[rows], log_likelihood, remaining[rows]
            )
            self.weights[rows], taken = _tempered_weights(at_particles[rows], remaining[rows])
            remaining[rows] -= taken
        self.updated = Gaussian.of(self.particles, self.weights)
        return remaining > 0

    def absorb(self, factor: Factor) -> Flags:
        """Weight by a Gaussian factor. Returns the runs where it had to be projected."""
        centre = self.predicted.mean[:, : factor.vector.shape[1]]
        matrix, projected = project(factor.matrix)
        factor = Factor(matrix, factor.about(centre).vector)
        whole = np.ones(len(centre))
        self.weights, taken = _tempered_weights(factor.log_value(self.particles, centre), whole)
        (rows,) = (taken < 1).nonzero()
        if len(rows):  # too sharp to weight, but here tempering has a closed form
            prior = self.predicted.only(rows)
            covariance = inverse(add_to_corner(inverse(prior.covariance), matrix[rows]))
            shift = times(covariance[:, :, : centre.shape[1]], factor.vector[rows])
            product = Gaussian(prior.mean + shift, covariance)
            self.particles[rows] = product.sample(self._count, self._streams.only(rows))
            self.weights[rows] = 1 / self._count
        self.updated = Gaussian.of(self.particles, self.weights)
        return projected

    def resample(self) -> None:
        old, self.particles = self.particles, np.empty(self.particles.shape)
        draws = self._streams.uniform(2)
        resample(old, self.weights, *self.updated, self._bandwidth, draws, self.particles)

    def restart(self, posterior: Gaussian, rows: Ints | None = None) -> None:
        """Draw the clouds of these runs, or of all, anew."""
        if rows is None:
            self.particles = posterior.sample(self._count, self._streams)
        elif len(rows):
            self.particles[rows] = posterior.only(rows).sample(
                self._count, self._streams.only(rows)
            )

    def widen(self, stretch: Floats) -> None:
        """Stretch each run's resampled cloud about its mean."""
        for row in (stretch > 1).nonzero()[0]:
            mean = self.particles[row].mean(axis=1, keepdims=True)
            self.particles[row] = mean + stretch[row] * (self.particles[row] - mean)

    def _move(
        self, rows: Ints, at_particles: Floats, log_likelihood: LogLikelihood, remaining: Floats
    ) -> Floats:
        """Resample, and renew the copies by a Metropolis step. Returns their log-likelihood.

        The step's target is the predicted Gaussian times the likelihood applied so far. A plain
        jitter would let its errors add up over the stages.
        """
        streams, prior = self._streams.only(rows), self.predicted.only(rows)
        particles, weights = self.particles[rows], self.weights[rows]
        cloud = Gaussian.of(particles, weights)
        proposal = Gaussian(cloud.mean, _PROPOSAL_SPREAD**2 * cloud.covariance)
        new = proposal.sample(self._count, streams)
        at_new = log_likelihood(new, rows)

        precision = inverse(prior.covariance)
        pull = times(precision, prior.mean - cloud.mean)
        prior_over_proposal = Factor(precision - inverse(proposal.covariance), pull)
        applied = (1 - remaining)[:, None]
        merit = applied * at_particles + prior_over_proposal.log_value(particles, cloud.mean)
        new_merit = applied * at_new + prior_over_proposal.log_value(new, cloud.mean)
        offsets, draws = streams.uniform(), np.log(1 - streams.uniform(self._count))
        metropolis(particles, weights, merit, offsets, at_particles, new, new_merit, at_new, draws)
        self.particles[rows] = new
        return at_new


def thinned(particles: Floats) -> Floats:
    """An eighth of equally weighted particles, but 125 or more."""
    return particles[:, :, :: min(8, max(1, particles.shape[2] // 125))].copy()


def _tempered_weights(log_likelihood: Floats, remaining: Floats) -> tuple[Floats, Floats]:
    weights, taken = np.empty(log_likelihood.shape), np.empty(len(remaining))
    temper(log_likelihood, remaining, _EFFECTIVE_SHARE, weights, taken)
    return weights, taken
