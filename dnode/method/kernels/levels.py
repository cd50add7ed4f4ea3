"""A nearly logarithmic grid of the positive floats that needs no logarithm, for tables of sigma.

Read as an integer, the bits of a positive float rise with its value: by 2^52 for each doubling, and
evenly within one. So dropping the last b bits numbers the floats by levels, 2^(52 - b) to a
doubling. The bits that were dropped say how far the float is from its level's start to the next.
"""

import numpy as np

from dnode.common.compiler.jit import inline


@inline
def level_of(value: float, dropped_bits: int) -> tuple[int, float]:
    """The level, and the fraction of the way through it."""
    bits = np.float64(value).view(np.int64)
    level = bits >> dropped_bits
    rest = bits - (level << dropped_bits)
    return int(level), float(rest * (1.0 / (1 << dropped_bits)))


@inline
def level_start(level: int, dropped_bits: int) -> float:
    """The least float of a level."""
    return float(np.int64(level << dropped_bits).view(np.float64))
