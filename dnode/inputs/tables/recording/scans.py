"""What a scenario says of its sensors' scans, and how far apart the rows of a scan lie."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.inputs.tables.grouping import scan_starts, usual_gaps
from dnode.inputs.tables.values.angles import wrap


class Scanning(NamedTuple):
    """Each has a flag for each sensor."""

    may_miss: Flags  # a row without a value is a scan that saw nothing
    cluttered: Flags  # a scan may have several rows


def scan_spreads(series: Ints, micros: Ints, values: Floats, circular: Flags, dt: float) -> Floats:
    """For each row and output, how far the values of its scan lie from the first, at the most.

    Every sensor is taken to scan here, so that a wide spread shows clutter that was not declared.
    """
    starts = scan_starts(series, micros, usual_gaps(series, micros, dt))
    offsets = values - values[starts]
    offsets[circular] = wrap(offsets[circular])
    spreads = np.zeros(values.shape)
    later = np.flatnonzero(starts != np.arange(len(starts)))
    np.fmax.at(spreads, starts[later], np.abs(offsets[later]))
    return spreads[starts]
