"""Where a bank's sensors lie among a step's slots. That holds for every cloud of the step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Flags, Ints
from dnode.method.models.bank import Bank
from dnode.method.models.geometry import Sites


class Placement(NamedTuple):
    """A few slots, and the sensors of one bank in them."""

    bank: Bank
    slots: slice | Ints
    held: Flags  # (runs, slots): the slot has a sensor of the bank; if not, a member stands in
    sites: Sites
    picks: tuple[Any, ...]  # the index of (runs, channels) in (runs, all slots, all outputs)
    vacant: Flags  # (runs, channels): those without a sensor of the bank

    @classmethod
    def of(cls, bank: Bank, slots: slice | Ints, held: Flags, sites: Sites) -> "Placement":
        """`held` (runs, all slots) says which slots have a sensor of the bank."""
        outputs = bank.model.outputs
        own = held[:, slots]
        picks: tuple[Any, ...] = np.s_[:, slots, bank.first]
        if outputs > 1:
            numbers = np.arange(held.shape[1])[slots]
            columns = np.tile(bank.first + np.arange(outputs), len(numbers))
            picks = np.s_[:, numbers.repeat(outputs), columns]
        return cls(bank, slots, own, sites, picks, ~by_channel(own, outputs))


def by_channel(values: NDArray[Any], outputs: int) -> NDArray[Any]:
    """From (runs, slots, ...), for sensors of so many outputs."""
    return values if outputs == 1 else values.repeat(outputs, axis=1)
