"""Scans differ in length, so arrays of them are filled up with NaN."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Floats, Ints


def padded(owners: Ints, values: Floats, count: int) -> Floats:
    """From `values` (rows, outputs) in the order of `owners`, to (count, readings, outputs)."""
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    scans = np.full((count, places.max(initial=0) + 1, values.shape[1]), np.nan)
    scans[owners, places] = values
    return scans


def joined_scans(parts: Sequence[Floats], axis: int) -> Floats:
    """Arrays (..., readings, outputs), one after another along an earlier `axis`."""
    shape = list(parts[0].shape)
    shape[axis], shape[-2] = sum(p.shape[axis] for p in parts), max(p.shape[-2] for p in parts)
    joined = np.full(shape, np.nan)
    first = 0
    for part in parts:
        own = (*[slice(None)] * axis, slice(first, first := first + part.shape[axis]))
        joined[own][..., : part.shape[-2], :] = part
    return joined
