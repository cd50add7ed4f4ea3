"""A few woken sensors, set against a cloud.

What a sensor would read at each particle is costly to work out, and both the likelihood and the
information need it. So it is worked out once, in a `View`. A view takes only a few sensors, so that
its arrays stay in the processor's cache.

Each run of a batch wakes its own sensors, so one slot may hold sensors of different models in
different runs. In a run where the slot has none of the view's model, a member stands in to keep the
arrays whole, and what it would read is not used.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.measurement import Prediction
from dnode.method.models.sites import Sites
from dnode.method.sensing.bank import Bank


class Placement(NamedTuple):
    """A few slots, and one model's sensors in them. It holds for every cloud of a step."""

    banks: tuple[Bank, ...]
    slots: slice | Ints
    channels: slice | Ints  # of those slots, among a bank's channels of all slots
    held: Flags  # (runs, slots): the slot has a sensor of the model
    vacant: Flags  # (runs, channels): the channel has none
    sites: tuple[Sites, ...]  # for each bank, as each has its own sigma

    @classmethod
    def of(
        cls, banks: tuple[Bank, ...], slots: slice | Ints, held: Flags, sites: tuple[Sites, ...]
    ) -> "Placement":
        """`held` (runs, all slots) says which slots have a sensor of the model."""
        outputs = banks[0].outputs
        own = held[:, slots]
        if outputs == 1:
            return cls(banks, slots, slots, own, ~own, sites)
        all_channels = np.arange(held.shape[1] * outputs).reshape(-1, outputs)
        channels = all_channels[slots].ravel()
        return cls(banks, slots, channels, own, ~by_channel(own, outputs), sites)


class View:
    """The sensors of a `Placement`, with what they would read at each particle."""

    def __init__(
        self, placement: Placement, particles: Floats, sites: tuple[Sites, ...] | None = None
    ) -> None:
        """`sites` take the place of the placement's own."""
        self._placement = placement
        self.banks = placement.banks
        self.slots = placement.slots
        self.channels = placement.channels
        self.held = placement.held
        self.vacant = placement.vacant
        self.sites = sites or placement.sites
        self.particles = particles
        self.predictions: tuple[Prediction, ...] = ()  # for each bank
        for bank, own_sites in zip(self.banks, self.sites, strict=True):
            self.predictions += (bank.model.predict(particles, own_sites),)

    def at(self, particles: Floats) -> "View":
        """The same sensors, against other particles."""
        return View(self._placement, particles, self.sites)

    def of_pairs(self, runs: Ints, slots: Ints, particles: Floats) -> "View":
        """With each pair of a run and a slot as a run of its own. It serves only `information`."""
        sites = tuple([each.pairs(runs, slots) for each in self.sites])
        return View(self._placement, particles, sites)

    def visible(self) -> Floats | None:
        """1 where a particle can be seen, as (runs, channels, particles); none if all can."""
        bank = self.banks[0]
        seen = bank.visibility(self.sites[0], self.particles)
        return None if seen is None else by_channel(seen, bank.outputs)

    def take(self, values: Floats, columns: slice) -> Floats:
        """From (runs, all slots, all outputs, ...) to (runs, channels, ...), for these outputs."""
        own = values[:, self.slots, columns]
        return np.ascontiguousarray(own.reshape(own.shape[0], -1, *own.shape[3:]))

    def put(self, target: Floats, columns: slice, values: Floats) -> None:
        """The reverse of `take`, for the slots that are held."""
        old = target[:, self.slots, columns]
        held = self.held.reshape(self.held.shape + (1,) * (old.ndim - 2))
        target[:, self.slots, columns] = np.where(held, values.reshape(old.shape), old)


def by_channel(values: NDArray[Any], outputs: int) -> NDArray[Any]:
    """From (runs, slots, ...) to (runs, channels, ...), for sensors of so many outputs."""
    return values if outputs == 1 else values.repeat(outputs, axis=1)
