"""Which rows of a sensor make one scan."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.inputs.tables.values.angles import wrap

# Of the time between a sensor's scans: rows that follow one another sooner are of one scan.
_WITHIN_A_SCAN = 0.1


class Scanning(NamedTuple):
    """For each sensor."""

    may_miss: Flags  # a row without a value is a scan that saw nothing
    cluttered: Flags  # a scan may have several rows


def scan_starts(sensor: Ints, micros: Ints, dt: float) -> Ints:
    """For each row, the first row of its scan.

    Rows of one scan share a time, or come in a burst, each with a time of its own. The time
    between scans is the gap in which a moment usually falls. No gap counts as more than `dt`.
    """
    order = np.lexsort((micros, sensor))
    begins = np.diff(sensor[order], prepend=-1) != 0
    gaps = np.minimum(np.diff(micros[order], prepend=0), round(dt * 1e6)) * ~begins
    for own in np.split(np.arange(len(order)), np.flatnonzero(begins)[1:]):
        rising = np.sort(gaps[own])
        usual = rising[np.searchsorted(rising.cumsum(), rising.sum() / 2)]
        begins[own] |= gaps[own] > _WITHIN_A_SCAN * usual
    starts = np.empty(len(order), np.int64)
    starts[order] = order[begins][begins.cumsum() - 1]
    return starts


def scan_spreads(starts: Ints, values: Floats, circular: Flags) -> Floats:
    """For each row and output, how far the values of its scan lie from the first, at the most."""
    offsets = values - values[starts]
    offsets[circular] = wrap(offsets[circular])
    spreads = np.zeros(values.shape)
    (later,) = (starts != np.arange(len(starts))).nonzero()
    np.fmax.at(spreads, starts[later], np.abs(offsets[later]))
    return spreads[starts]
