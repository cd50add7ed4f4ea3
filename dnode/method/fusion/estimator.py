"""A filter with its bound: a node's fusion or local part, or the centralized filter."""

from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

from dnode.common.arrays import Flags, Floats
from dnode.method.bounds.auxiliary import AuxiliaryBound, observed_information
from dnode.method.bounds.conditional import Bound, Dynamics
from dnode.method.filters.lost_track import LostTrackTest, shift_odds
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem, Update
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.filters.trials import Trial
from dnode.method.sensing.readings import Evidence, Readings
from dnode.method.streams import Streams

Filter = TypeVar("Filter", bound=ParticleFilter | SigmaPointFilter, covariant=True)


class Estimator(Generic[Filter]):
    """A step is `predict`, an update of `filter`, `add_information`, `inflation` and `finish`."""

    carried = ("filter", "bound", "lost")

    def __init__(
        self, problem: Problem, filter_class: Callable[[Problem, Streams], Filter], streams: Streams
    ) -> None:
        runs = len(streams)
        bound_class = AuxiliaryBound if problem.auxiliary else Bound
        dynamics = Dynamics(problem.bound_motion)
        self.filter = filter_class(problem, streams)
        self._problem = problem
        self.bound = bound_class(dynamics, problem.filter_prior.covariance, runs)
        self.lost = LostTrackTest(problem.traits, runs)

    def predict(self, dt: float) -> None:
        """The bound goes first, as it takes expectations over the particles before they move."""
        self.bound.predict(self.filter, dt)
        self.filter.predict(dt)

    def add_information(self, expected: Floats, hessian: Floats | None = None) -> Flags:
        """Result 1 or 2: L(k+1) = L(k+1|k) + J. Returns the runs in which a FIM was projected."""
        projected = self.bound.update(expected)
        if hessian is not None:
            projected = projected | self.add_hessian(hessian)
        return projected

    def add_hessian(self, hessian: Floats) -> Flags:
        """Step the auxiliary FIM, once J is added. Returns the runs in which it was projected."""
        assert isinstance(self.bound, AuxiliaryBound)
        return self.bound.observe(hessian, self.filter.predicted, self.filter.updated)

    def inflation(self, tally: Floats, expected: Floats) -> Floats:
        """By how much to spread each cloud: above 1 where the track seems lost.

        `tally` and the `expected` information J are those of the readings that were applied.
        """
        odds = None
        tracker = self.filter
        if self._problem.traits.following:
            odds = shift_odds(tracker.predicted, tracker.updated, expected, self._problem.axes)
        return self.lost.inflation(tally, odds)

    def finish(self, inflation: Floats, even: bool = False) -> None:
        """Resample and inflate. With `even`, every cloud that was weighted is resampled."""
        self.filter.resample(even)
        self.filter.inflate(inflation)


def log_likelihood_of(readings: Readings, trial: Trial) -> Floats:
    """The answer to a filter's trial, from these readings of the whole batch."""
    return readings.only(trial.rows).log_likelihood(trial.particles, trial.power)


def apply_readings(tracker: ParticleFilter, evidence: Evidence, readings: Readings) -> Update:
    """Update a filter that has the readings at hand, and their `evidence` at its particles."""
    at_trial = partial(log_likelihood_of, readings)
    return tracker.update(evidence.log_likelihood, at_trial, evidence.read_information)


def hessian_of(
    problem: Problem, tracker: ParticleFilter | SigmaPointFilter, readings: Readings
) -> Floats | None:
    """The readings' observed information over an updated filter, if the bound is the auxiliary."""
    if not problem.auxiliary:
        return None
    return observed_information(readings, tracker.particles, tracker.weights)
