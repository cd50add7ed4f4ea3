"""The particle filter that serves as local, fusion and centralized filter, for a batch of runs.

It is the bootstrap filter (Arulampalam et al., 2002), with N particles x_i and weights w_i:

    predict   x_i = f(x_i) + w,  w ~ N(0, Q)
    update    w_i is multiplied by the likelihood l(x_i), and Z = sum of w_i l(x_i)
    resample  once the effective share of the particles, 1 / (N sum of w_i^2), is low

That update is sound only if many particles lie where l is high. After a vague prior or a gap in
the readings few do, and new particles must be drawn there. So an update has three stages:

    weight    applies as much of l as each cloud can bear                           weighting.py
    temper    applies the rest bit by bit, and moves the particles in between       tempering.py
    search    starts again from the prediction, and fits mixtures to l's peaks      search.py

Every run is weighted, and at most steps that finishes them all. The runs of a batch have different
clouds and readings, so routing.py then sends each its own way. The first line that fits holds:

    If, in this run,                             it goes to   because
    l is flat but for peaks that may be missed   search       even weights do not lead to a peak
    l was applied whole                          neither      the weighting was the update
    the prediction has several modes             search       tempering takes it as one Gaussian
    l was just too sharp                         temper       that is cheaper than a search

A cloud that falls into several modes while it is tempered goes on to the search too. Each stage
returns a `Posterior` of the whole batch, and the filter adopts the last. The later two stages need
l at their new particles, and ask for it as trials.py says.

When readings are weak and frequent, a filter remembers hundreds of steps, and small errors of each
step add up. So a cloud is resampled only once its weights have grown uneven, since every jitter
loses some of its shape. And after a prediction or a resampling it is moved linearly onto the mean
and covariance that it should have.
"""

from functools import partial

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.filters.clouds import Clouds
from dnode.method.filters.problem import Problem, Update
from dnode.method.filters.resampling import resampled
from dnode.method.filters.routing import may_miss_peaks, route
from dnode.method.filters.search import search
from dnode.method.filters.tempering import temper
from dnode.method.filters.trials import Asking, LogLikelihood, Trial, resume
from dnode.method.filters.weighting import Posterior, weight
from dnode.method.gaussian import Factor, Gaussian
from dnode.method.kernels.cloud import set_moments
from dnode.method.kernels.noise import add_noise
from dnode.method.kernels.resampling import wear
from dnode.method.linalg import even_weights, square_root
from dnode.method.models.motion import Motion
from dnode.method.streams import Streams

# Freeing one large block makes glibc reuse smaller ones, and not map and fault each anew.
np.empty(30_000_000, np.uint8)


class ParticleFilter:
    """A step is `predict`, then `update` or `absorb`, then `resample` or `restart`."""

    carried = ("particles", "weights", "_age", "multimodal", "_streams")

    def __init__(self, problem: Problem, streams: Streams) -> None:
        runs = len(streams)
        self._problem = problem
        self._count = problem.particles
        self._streams = streams
        self._whole_power = np.ones(runs)
        self._use_motion(problem.filter_motion)

        prior = problem.filter_prior.repeated(runs)
        self.predicted = prior
        self.updated = prior
        self.particles = prior.sample(self._count, streams.uniform())  # (runs, states, particles)
        self.weights = even_weights(runs, self._count)
        # The runs that had several modes when last resampled, or have gone to the search since.
        self.multimodal = np.zeros(runs, dtype=bool)

        # For resampling: the steps that have weighted each cloud since it was drawn, its effective
        # share before and after the last weighting, and whether that has made it due.
        self._age = np.zeros(runs)
        self._share_before = np.ones(runs)
        self._share_after = np.ones(runs)
        self._due = np.zeros(runs, dtype=bool)

    @property
    def renewed(self) -> Flags:
        """The runs whose particles no reading has weighted since they were drawn."""
        return np.asarray(self._age == 0)

    def branch(self, streams: Streams) -> "ParticleFilter":
        """A filter to `update` apart from this one, from the same prediction.

        The two share their arrays, which is safe because `update` writes to none of them.
        """
        other = object.__new__(ParticleFilter)
        other.__dict__ = dict(self.__dict__)
        other._streams = streams
        return other

    def support(self) -> tuple[Floats, Floats | None]:
        """Points that stand for the posterior, and their weights."""
        return self.particles, self.weights

    def predict(self, dt: float) -> None:
        """Move the particles on by `dt` seconds."""
        if dt != self._motion.dt:
            self._use_motion(self._motion.for_interval(dt))
        self.particles = self._motion.move(self.particles)
        self.predicted = Gaussian.of(self.particles, self.weights)
        self.predicted.covariance[:] += self._motion.covariance
        add_noise(self.particles, self._noise_roots, self._streams.uniform())
        set_moments(self.particles, self.weights, *self.predicted)

    def update(
        self, at_particles: Floats, log_likelihood: LogLikelihood, information: Floats
    ) -> Update:
        """Run the `stages`, for a caller that can compute the log-likelihood by itself."""
        stages = self.stages(at_particles, information)
        reply = resume(stages)
        while isinstance(reply, Trial):
            reply = resume(stages, log_likelihood(reply))
        return reply

    def stages(self, at_particles: Floats, information: Floats) -> Asking[Update]:
        """Apply a likelihood, whose log `at_particles` (runs, particles) is already known.

        Its expected `information` (runs, read, read) tells how narrow its peaks are.
        """
        problem = self._problem
        streams = self._streams

        # 1. Weight every run. Usually that is all.
        weighted = weight(self.particles, self.weights, at_particles, self._whole_power)
        may_miss = may_miss_peaks(self.predicted, information, problem)
        (doubtful,) = (weighted.unfinished | may_miss).nonzero()
        if not doubtful.size:
            return self._adopt(weighted)

        # Decide which stage each doubtful run needs.
        prediction = Clouds(self.particles, self.weights, self.predicted, self.multimodal)
        routes = route(doubtful, prediction, weighted.unfinished, information, problem)

        # 2. Temper the runs that have one peak.
        tempered, fell_apart = yield from temper(
            weighted, routes.to_temper, at_particles, prediction, problem, streams
        )

        # 3. Search the others. The adaptive rule looks at `multimodal` during these trials.
        to_search = routes.to_search | fell_apart
        self._mark_redrawn(tempered=routes.to_temper, searched=list(to_search))
        searched = yield from search(
            tempered, to_search, weighted.exponent, information, problem, streams
        )
        return self._adopt(searched)

    def absorb(self, packed: Floats, redrawn: Flags | bool = False) -> Update:
        """Weight by a packed Gaussian factor. Its Z is that for the predicted mean and covariance.

        This needs no later stage, as the product of the factor and a Gaussian prediction has a
        closed form. The runs for which the factor is too sharp are drawn from that product, and so
        are those that the caller wants `redrawn`.
        """
        factor, projected = Factor.centred(packed, self.predicted.mean)
        at_particles = factor.log_value(self.particles, self.predicted.mean)
        weighted = weight(self.particles, self.weights, at_particles, self._whole_power)
        self.weights = weighted.weights
        self._share_before = weighted.share_before
        self._share_after = weighted.share_after

        (rows,) = (weighted.unfinished | redrawn).nonzero()
        if rows.size:
            self.particles = self.particles.copy()  # a branch may share them
            self.restart(self.predicted.times(factor), rows)

        self.updated = Gaussian.of(self.particles, self.weights)
        log_normaliser = partial(self.predicted.log_mean, factor)
        return Update(self.predicted, self.updated, self.weights, log_normaliser, projected)

    def resample(self, always: bool = False) -> None:
        """Renew the clouds that are due, or `always` all that were weighted since their drawing."""
        # 1. Age the clouds that this step has weighted, and choose those to renew.
        wear(self._share_before, self._share_after, self._age, self._due)
        (rows,) = (self._age if always else self._due).nonzero()
        if not rows.size:
            return

        # 2. Replace them. If that is all of them, nothing has to be copied.
        clouds = Clouds(self.particles, self.weights, self.updated, self.multimodal)
        if rows.size == self._age.size:
            new = resampled(clouds, self._age, always, self._problem, self._streams)
            self.particles = new.particles
            self.weights = new.weights
        else:
            streams = self._streams.only(rows)
            new = resampled(clouds.only(rows), self._age[rows], always, self._problem, streams)
            self.particles[rows] = new.particles
            self.weights[rows] = new.weights
        self.multimodal[rows] = new.multimodal
        self._age[rows] = 0.0

    def restart(self, posterior: Gaussian, rows: Ints) -> None:
        """Draw the clouds in these rows anew, from their rows of the `posterior`."""
        if rows.size:
            seeds = self._streams.only(rows).uniform()
            self.particles[rows] = posterior.only(rows).sample(self._count, seeds)
            self.weights = self.weights.copy()
            self.weights[rows] = 1 / self._count
            self._age[rows] = 0.0

    def inflate(self, factors: Floats) -> None:
        """x_i = mean + factor (x_i - mean), with a factor for each run."""
        (rows,) = (factors > 1).nonzero()
        for row in rows:
            mean = (self.particles[row] * self.weights[row]).sum(axis=1, keepdims=True)
            self.particles[row] = mean + factors[row] * (self.particles[row] - mean)

    def _use_motion(self, motion: Motion) -> None:
        self._motion = motion
        self._noise_roots = np.tile(square_root(motion.covariance), (len(self._streams), 1, 1))

    def _mark_redrawn(self, tempered: Ints, searched: list[int]) -> None:
        """These rows get new particles. The marks are copied first, as a branch shares them."""
        self._age = self._age.copy()
        self._age[tempered] = 0.0
        if searched:
            self._age[searched] = 0.0
            self.multimodal = self.multimodal.copy()
            self.multimodal[searched] = True

    def _adopt(self, posterior: Posterior) -> Update:
        self.particles = posterior.particles
        self.weights = posterior.weights
        self._share_before = posterior.share_before
        self._share_after = posterior.share_after
        self.updated = Gaussian.of(self.particles, self.weights)
        return Update(
            predicted=self.predicted,
            updated=self.updated,
            weights=self.weights,
            log_normaliser=posterior.log_normaliser.copy,
            repaired=posterior.unfinished,
        )
