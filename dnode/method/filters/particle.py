"""The particle filter that serves as local, fusion and centralized filter, for a batch of runs.

It is the bootstrap filter (Arulampalam et al., 2002), with particles x_i and weights w_i:

    predict   x_i = f(x_i) + w,  w ~ N(0, Q)
    update    w_i is multiplied by the likelihood l(x_i), and Z = sum of w_i l(x_i)
    resample  once the effective share of the particles, 1 / (N sum of w_i^2), is low

A likelihood that is too sharp for the cloud is applied in stages, each at new particles. Where the
posterior has one peak, that is tempering.py. Where it may have several, or a peak that no particle
would hit, it is search.py.

When readings are weak and frequent, a filter remembers hundreds of steps, and small errors of each
step add up. So a cloud is resampled only once its weights have grown uneven, since every jitter
loses some of its shape. And after each random draw it is moved linearly onto the mean and
covariance that it should have.
"""

from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.filters.mixture import Mixture, mixtures
from dnode.method.filters.problem import Problem, Update
from dnode.method.filters.resampling import regularised
from dnode.method.filters.search import first_power, hits, search
from dnode.method.filters.tempering import MOST_STAGES, propose, tempered
from dnode.method.gaussian import Factor, Gaussian
from dnode.method.kernels.cloud import set_moments
from dnode.method.kernels.noise import add_noise
from dnode.method.kernels.resampling import wear
from dnode.method.linalg import even_weights, square_root
from dnode.method.models.motion import Motion
from dnode.method.streams import Streams


class Trial(NamedTuple):
    """New particles of some runs, at which the filter needs the log-likelihood."""

    particles: Floats  # (rows, the states that are read or more, particles)
    rows: Ints  # of those runs in the batch
    power: Floats  # (rows,): below 1, the likelihood is softened as search.py says


LogLikelihood = Callable[[Trial], Floats]
Stages = Generator[Trial, Floats, Update]  # it is sent the log-likelihood of each trial

# With outliers or clutter, a peak on which fewer particles are expected is searched for. More is
# safer, and costs stages at steps that tempering could handle.
_FEWEST_HITS = 30

# Freeing one large block makes glibc reuse smaller ones, and not map and fault each anew.
np.empty(30_000_000, np.uint8)


class ParticleFilter:
    """A step is `predict`, then `update` or `absorb`, then `resample` or `restart`."""

    carried = ("particles", "weights", "_age", "multimodal", "_streams")

    def __init__(self, problem: Problem, streams: Streams) -> None:
        self._problem = problem
        self._count = problem.particles
        self._streams = streams
        self._age = np.zeros(len(streams))  # steps with a reading since it was resampled
        self.multimodal = np.zeros(len(streams), dtype=bool)  # or may be, while it is searched
        self._whole_power = np.ones(len(streams))
        self._move_by(problem.filter_motion)
        self.predicted = self.updated = problem.filter_prior.repeated(len(streams))
        self.weights = even_weights(len(streams), self._count)
        self.particles = self.updated.sample(self._count, streams.uniform())

    @property
    def renewed(self) -> Flags:
        """The runs whose particles no reading has weighted since they were drawn."""
        return np.asarray(self._age == 0)

    def branch(self, streams: Streams) -> "ParticleFilter":
        """A filter to update apart from this one, from the same prediction."""
        other = object.__new__(ParticleFilter)
        other.__dict__ = self.__dict__.copy()
        other._streams = streams
        other.multimodal = self.multimodal.copy()
        return other

    def support(self) -> tuple[Floats, Floats | None]:
        """Points that stand for the posterior, and their weights."""
        return self.particles, self.weights

    def predict(self, dt: float) -> None:
        """Over `dt` seconds."""
        if dt != self._motion.dt:
            self._move_by(self._motion.for_interval(dt))
        self.particles = self._motion.move(self.particles)
        self.predicted = mean, covariance = Gaussian.of(self.particles, self.weights)
        covariance += self._motion.covariance
        add_noise(self.particles, self._noise_roots, self._streams.uniform())
        set_moments(self.particles, self.weights, mean, covariance)

    def update(
        self, at_particles: Floats, log_likelihood: LogLikelihood, information: Floats
    ) -> Update:
        """Weight by a likelihood, whose log `at_particles` (runs, particles) is already known.

        Its expected `information` (runs, read, read) tells how narrow its peaks are.
        """
        stages = self.stages(at_particles, information)
        try:
            trial = next(stages)
            while True:
                trial = stages.send(log_likelihood(trial))
        except StopIteration as end:
            update: Update = end.value
            return update

    def stages(self, at_particles: Floats, information: Floats) -> Stages:
        """`update`, for a caller that has to talk to others for each log-likelihood."""
        before = self.weights
        self._first = first = tempered(at_particles, before, self._whole_power)
        self.weights = first.weights
        log_normaliser = first.log_sum
        remaining = 1 - first.exponent
        unfinished = remaining > 0
        (rows,) = (unfinished | self._may_miss_peaks(self.predicted, information)).nonzero()
        if rows.size:
            self.particles = self.particles.copy()
            self._age = self._age.copy()
            predictions = self._mixtures(rows, before)
            searched = {
                row: prediction
                for row, prediction in self._whole(rows, predictions).items()
                if self._may_miss_peaks(
                    prediction.components, information[[row] * len(prediction.shares)]
                ).any()
                or (remaining[row] and row in predictions)
            }
            remaining[list(searched)] = 0.0
            self._age[remaining > 0] = 0.0
            searched |= yield from self._temper(at_particles.copy(), remaining, log_normaliser)
            yield from self._search(searched, information, remaining, log_normaliser)
            unfinished = remaining > 0
        self.updated = Gaussian.of(self.particles, self.weights)
        return Update(self.predicted, self.updated, self.weights, log_normaliser.copy, unfinished)

    def absorb(self, packed: Floats, redrawn: Flags | bool = False) -> Update:
        """Weight by a packed Gaussian factor. Its Z is that for the predicted mean and covariance.

        The runs that are to be `redrawn` take the product with that Gaussian in closed form.
        """
        factor, projected = Factor.centred(packed, self.predicted.mean)
        values = factor.log_value(self.particles, self.predicted.mean)
        self._first = tempered(values, self.weights, self._whole_power)
        self.weights = self._first.weights
        (rows,) = ((self._first.exponent < 1) | redrawn).nonzero()
        if rows.size:  # as do those that are too sharp to weight
            self.particles = self.particles.copy()
            self.restart(self.predicted.times(factor), rows)
        self.updated = Gaussian.of(self.particles, self.weights)
        log_normaliser = partial(self.predicted.log_mean, factor)
        return Update(self.predicted, self.updated, self.weights, log_normaliser, projected)

    def resample(self, always: bool = False) -> None:
        """Those clouds that need it, or `always` all whose weights are uneven."""
        age = self._age
        due = np.empty(self._age.size, dtype=bool)
        wear(self._first.share_before, self._first.share_after, age, due)
        (rows,) = (age if always else due).nonzero()
        if not rows.size:
            return
        old = self.particles
        weights = self.weights
        cloud = self.updated
        streams = self._streams
        if some := rows.size < age.size:
            old = old[rows]
            weights = weights[rows]
            cloud = cloud.only(rows)
            streams = streams.only(rows)
        new, new_weights = regularised(cloud, old, weights, age[rows], streams.uniform(2))
        multimodal = mixtures(old, weights, cloud, self._problem, self.multimodal[rows])
        self.multimodal[rows] = False
        new_weights = new_weights.copy() if multimodal else new_weights
        for index, mixture in multimodal.items():
            children = mixture.sample(self._count, always, streams[index])
            new[index], new_weights[index] = children
            self.multimodal[rows[index]] = True
        if some:
            self.particles[rows] = new
            self.weights[rows] = new_weights
        else:
            self.particles = new
            self.weights = new_weights
        age[rows] = 0.0

    def restart(self, posterior: Gaussian, rows: Ints) -> None:
        """Draw the clouds of these runs anew."""
        if rows.size:
            seeds = self._streams.only(rows).uniform()
            self.particles[rows] = posterior.only(rows).sample(self._count, seeds)
            self.weights = self.weights.copy()
            self.weights[rows] = 1 / self._count
            self._age[rows] = 0.0

    def inflate(self, factors: Floats) -> None:
        """x_i = mean + factor (x_i - mean), with a factor for each run."""
        for row in (factors > 1).nonzero()[0]:
            mean = (self.particles[row] * self.weights[row]).sum(axis=1, keepdims=True)
            self.particles[row] = mean + factors[row] * (self.particles[row] - mean)

    def _move_by(self, motion: Motion) -> None:
        self._motion = motion
        self._noise_roots = np.tile(square_root(motion.covariance), (len(self._streams), 1, 1))

    def _may_miss_peaks(self, prediction: Gaussian, information: Floats) -> Flags:
        if not self._problem.traits.has_floor:  # l slopes towards its peaks
            return np.zeros(information.shape[0], dtype=bool)
        return self._count * hits(prediction, information) < _FEWEST_HITS

    def _mixtures(self, rows: Ints, weights: Floats) -> dict[int, Mixture]:
        """Of those runs among `rows` whose clouds one Gaussian does not describe."""
        particles = self.particles[rows]
        weights = weights[rows]
        cloud = Gaussian.of(particles, weights)
        known = self.multimodal[rows]
        found = mixtures(particles, weights, cloud, self._problem, known)
        return {int(rows[index]): mixture for index, mixture in found.items()}

    def _whole(self, rows: Ints, known: dict[int, Mixture]) -> dict[int, Mixture]:
        """The predictions of these runs: one Gaussian, where no mixture is `known`."""
        return {
            row: known.get(row) or Mixture(np.ones(1), self.predicted.only(np.array([row])))
            for row in rows.tolist()
        }

    def _temper(
        self, at_particles: Floats, remaining: Floats, log_normaliser: Floats
    ) -> Generator[Trial, Floats, dict[int, Mixture]]:
        """Apply the `remaining` exponents. Returns the predictions of clouds that fell apart."""
        apart: dict[int, Mixture] = {}
        for _ in range(MOST_STAGES):
            if remaining.any():
                split = np.array(list(self._mixtures(remaining.nonzero()[0], self.weights)), int)
                apart |= self._whole(split, {})
                remaining[split] = 0.0
            (rows,) = remaining.nonzero()
            if not len(rows):
                break
            particles = self.particles[rows]
            weights = self.weights[rows]
            streams = self._streams.only(rows)
            cloud = Gaussian.of(particles, weights)
            move = propose(particles, cloud, self.predicted.only(rows), streams)
            moved = (yield Trial(move.new, rows, np.ones(len(rows)))).copy()
            move.accept(weights, 1 - remaining[rows], at_particles[rows], moved, streams)
            stage = tempered(moved, np.full(weights.shape, 1 / self._count), remaining[rows])
            self.particles[rows] = move.new
            self.weights[rows] = stage.weights
            at_particles[rows] = moved
            log_normaliser[rows] += stage.log_sum
            remaining[rows] -= stage.exponent
        return apart

    def _search(
        self,
        predictions: dict[int, Mixture],
        information: Floats,
        remaining: Floats,
        log_normaliser: Floats,
    ) -> Generator[Trial, Floats, None]:
        """The runs' searches go side by side, so that one trial serves them all."""
        shape = (information.shape[1], self._count)
        axes = self._problem.axes
        searches = {}
        for row, prediction in sorted(predictions.items()):
            power = min(first_power(prediction, information[row]), self._first.exponent[row])
            searches[row] = search(prediction, shape, axes, power, self._streams[row])
        self.multimodal[list(searches)] = True
        asked = {row: next(each) for row, each in searches.items()}
        while asked:
            points, powers = map(np.array, zip(*asked.values(), strict=True))
            answers = yield Trial(points, np.array(list(asked)), powers)
            for row, values in zip(list(asked), answers, strict=True):
                try:
                    asked[row] = searches[row].send(values)
                except StopIteration as end:
                    self.particles[row], self.weights[row], log_normaliser[row], settled = end.value
                    remaining[row] = not settled
                    self._age[row] = 0.0
                    self._first.share_before[row] = 1.0
                    self._first.share_after[row] = 1 / (
                        self._count * (self.weights[row] ** 2).sum()
                    )
                    del asked[row]
