"""The tracking problem, and what a filter knows of it after a step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from dnode.common.arrays import Flags, Floats
from dnode.method.gaussian import Gaussian
from dnode.method.models.emission import Nuisance
from dnode.method.models.motion import Motion
from dnode.method.sensing.traits import Traits


@dataclass(frozen=True)
class Problem:
    """What every filter in a study shares.

    `motion` and `prior` are the target's own. Filters and bounds also carry the `nuisance` states.
    """

    motion: Motion  # over the usual time between steps
    prior: Gaussian  # a single mean and covariance
    particles: int  # in each run's cloud
    axes: int = 2  # of the position, which is the start of the state
    traits: Traits = field(default_factory=Traits)  # of all the sensors together
    auxiliary: bool = False  # the bound is that of bounds/auxiliary.py
    nuisance: Nuisance = field(default_factory=Nuisance)

    @cached_property
    def filter_motion(self) -> Motion:
        return self.nuisance.filter_motion(self.motion)

    @cached_property
    def bound_motion(self) -> Motion:
        return self.nuisance.bound_motion(self.motion)

    @cached_property
    def filter_prior(self) -> Gaussian:
        mean, covariance = self.prior
        return Gaussian(self.nuisance.inserted(mean), self.nuisance.prior_covariance(covariance))


@dataclass(slots=True)
class Update:
    """What a filter returns when it has applied a likelihood l(x): p(x | y) = l(x) p(x) / Z.

    Z, the mean of l over the prediction p(x), is the normalising constant. For the likelihood of
    a step's readings it is p(y(k) | y(1), ..., y(k-1)). A `Factor` has no scale of its own, so it
    is taken as 1 at the predicted mean. So is the polynomial of likelihood consensus, whose
    constant is not sent. Their Z is then no density of the readings.
    """

    predicted: Gaussian
    updated: Gaussian
    weights: Floats | None  # (runs, particles) behind `updated`, until the filter resamples
    log_normaliser: Callable[[], Floats]  # log Z, (runs,); computed only if it is asked for
    repaired: Flags  # (runs,): a likelihood was applied only in part, or a factor was projected
