"""A kind of sensor that repeats its errors, beside one that does not.

The filter takes every reading as news. If n readings in a row share one error, it so trusts that
kind n times too much, and a fast sensor with a slow drift drowns out a slow one with white noise.
Only the ratio between kinds does such harm. So a kind's sigma is written larger than it was
measured, by the factor

    sqrt(n / the least n of any kind).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dnode.calibration.fit.fitted import KindFit

_LEAST_WIDENING = 3.0  # below this factor, the measured sigma tracks about as well


def balanced(kinds: Sequence[KindFit]) -> list[KindFit]:
    repeats = np.array([_mean_repeats(kind) for kind in kinds])
    factors = np.sqrt(repeats / repeats.min()).tolist()
    widened = []
    for kind, factor in zip(kinds, factors, strict=True):
        if factor > _LEAST_WIDENING and not kind.model_has_sigma:
            kind = replace(kind, widening=factor)
        widened.append(kind)
    return widened


def _mean_repeats(kind: KindFit) -> float:
    return float(np.mean([output.correlation.repeats for output in kind.outputs]))
