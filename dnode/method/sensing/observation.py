"""The protocol that every kind of observation implements.

A kind has two classes, for before and after its sensors read:

    ObservationModel   how some sensors observe, and the information to expect of them
    Observation        what they observed at one step, and what that says about the state

Given the state, different sensors' observations are independent. So their log-likelihoods, their
information and their linearisations all add (the paper, Section IV). Most methods here therefore
get a `View` of a few sensors, and add those sensors' terms to sums that the caller keeps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.sensing.bank import Bank
from dnode.method.sensing.traits import Traits
from dnode.method.sensing.view import Placement, View

# The columns of a tally: the values that were read; those of them that lie beyond the cloud; and
# the track score, the log odds that ambiguous observations hold a reading of the target.
READ, BEYOND, TRACK_SCORE = range(3)
# The columns of a slot's scores. The first two are the sums of r and r e^2 of models/likelihood.py.
# The doubt is the probability that the likeliest association of its readings is wrong.
INNOVATIONS = slice(0, 2)
DOUBT = 2


class Check(NamedTuple):
    """How well a cloud foresaw the observations, and how sure their association is."""

    tally: Floats  # (runs, 3)
    scores: Floats  # (runs, slots, 3)


class Information(NamedTuple):
    """Expectations over a cloud, for each run and channel.

    Where a sensor's outputs are not independent, the whole sensor counts as one channel.
    """

    fim: Floats  # J, (runs, channels, read, read)
    noise_gain: Floats | None  # the g of bounds/forecast.py; none where noise is white
    standard_error: Floats  # of J as a mean over these particles, relative
    slopes: Floats  # (runs, channels, ..., read): were the model linear, J would be their squares


class Linearisation(NamedTuple):
    """What observations add to a Kalman filter in information form."""

    matrix: Floats  # (runs, read, read): the A of a `Factor`
    vector: Floats  # (runs, read): its b
    excess: Floats  # (runs, read, read): the E of pda.py, by which a doubtful association widens


@dataclass(frozen=True)
class ObservationModel(ABC):
    """How some sensors observe. Its `banks` have the same members, and outputs in a row."""

    banks: tuple[Bank, ...]

    # The files in kernels/ that only this kind needs. They are compiled before tracking starts.
    kernels: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def observe(self, sensors: Ints, values: Floats, aims: Floats | None) -> "Observation":
        """What the members among the woken `sensors` (runs, slots) tell their node.

        `values` (runs, slots, readings, outputs) are all sensors' raw readings, padded with NaN.
        `aims` are those of `SensorSet.aim`. All three may have more leading axes than the runs.
        """

    @abstractmethod
    def information(self, view: View, weights: Floats, aims: Floats | None) -> Information:
        """What to expect of these sensors before they read, over the weighted particles."""

    @property
    def traits(self) -> Traits:
        return Traits(
            outliers=self.banks[0].likelihood.outliers,
            misses=self.banks[0].detection < 1,
            following=self.banks[0].likelihood.quantizer.follows,
            correlated=any(bank.correlated for bank in self.banks),
        )

    @cached_property
    def sampling_error(self) -> float:
        """The relative error that sampling.py may leave in its information; 0 forbids a sample."""
        return 0.0

    def aim(self, view: View, aims: Floats) -> None:  # noqa: B027
        """Write into `aims` what the node tells these sensors before they read, if anything."""

    def simulate(self, view: View, noise: Floats, draws: Floats | None, values: Floats) -> None:
        """Write into `values` the raw readings of a target that is at the view's one particle.

        `values` and the standard normal `noise` are (runs, all slots, all outputs). The uniform
        `draws` have a further axis of two, and decide on outliers.
        """
        visible = view.visible()
        for bank, prediction in zip(self.banks, view.predictions, strict=True):
            read = bank.likelihood.simulate(
                prediction,
                view.take(noise, bank.columns),
                None if draws is None else view.take(draws, bank.columns),
                bank.model.origin(view.particles),
            )
            if visible is not None:
                read[visible[..., 0] == 0] = np.nan
            view.put(values, bank.columns, read)

    @cached_property
    def columns(self) -> slice:
        """Its outputs, among all those of a sensor."""
        return slice(self.banks[0].first, self.banks[-1].columns.stop)

    def with_banks(self, change: Callable[[Bank], Bank]) -> Self:
        return replace(self, banks=tuple(map(change, self.banks)))


class Observation(ABC):
    """What one model's sensors told their node at one step. Other slots hold nothing."""

    model: ObservationModel
    # The probability that a channel is read. Where it is 1, the bound counts just the channels
    # that were. Where it is less, the bound counts each by this chance, whether it was read or not.
    chance_of_reading: float = 1.0

    @abstractmethod
    def only(self, index: Any) -> "Observation":
        """Some of the runs; or where the arrays have further leading axes, an index of those."""

    def view(self, placement: Placement, particles: Floats) -> View:
        """What some of its sensors would have read at these particles."""
        return View(placement, particles)

    @abstractmethod
    def log_likelihood(self, view: View, total: Floats, power: Floats | None) -> None:
        """Add log p(y | x) to `total` (runs, particles), but for the `log_constant`.

        A `power` (runs,) below 1 softens it, for filters/search.py.
        """

    @abstractmethod
    def compare(self, view: View, weights: Floats, total: Floats, check: Check) -> None:
        """Add the log-likelihood to `total`, and innovations and association odds to `check`."""

    @abstractmethod
    def information(self, view: View, weights: Floats) -> Information:
        """As the model's, but given that a channel whose `chance_of_reading` is 1 was read."""

    @abstractmethod
    def unread(self, view: View) -> Flags:
        """The channels that told nothing: (runs, channels)."""

    @abstractmethod
    def linearise(
        self, view: View, prediction: Gaussian, cloud: Floats, sums: Linearisation
    ) -> None:
        """Add to `sums`. The view is of the prediction's cubature points; `cloud` is a sample."""

    def add_own_prior(self, hessian: Floats) -> None:  # noqa: B027
        """Add the Hessian of any part of it that the filters take as a prior, and do not weigh."""

    @abstractmethod
    def log_constant(self) -> Floats:
        """The part of log p(y | x) that is alike at all x, for each slot: (runs, slots)."""

    @abstractmethod
    def is_silent(self) -> Flags:
        """The runs in which it says nothing at all."""

    @abstractmethod
    def bits(self) -> Ints:
        """What each slot's sensor sent to its node: (runs, slots)."""

    @abstractmethod
    def edges(self) -> tuple[Floats, Floats]:
        """The lower and upper ends of each value, as (runs, slots, readings, own outputs)."""
