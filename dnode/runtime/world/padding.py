"""Sensors may give different numbers of readings, so arrays of those are filled up with NaN."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Floats, Ints


def ranks_within(owners: Ints) -> Ints:
    """For sorted owners, how many rows of the same owner come before each."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def padded(owners: Ints, values: Floats, count: int) -> Floats:
    """From `values` (rows, outputs) in the order of `owners`, to (count, readings, outputs)."""
    ranks = ranks_within(owners)
    scans = np.full((count, ranks.max(initial=0) + 1, values.shape[1]), np.nan)
    scans[owners, ranks] = values
    return scans


def equally_long(parts: Sequence[Floats]) -> Sequence[Floats]:
    """Arrays (..., readings, outputs), each with as many readings as the longest."""
    lengths = {part.shape[-2] for part in parts}
    if len(lengths) == 1:
        return parts
    return [_lengthened(part, max(lengths)) for part in parts]


def _lengthened(values: Floats, readings: int) -> Floats:
    *leading, length, outputs = values.shape
    longer = np.full((*leading, readings, outputs), np.nan)
    longer[..., :length, :] = values
    return longer
