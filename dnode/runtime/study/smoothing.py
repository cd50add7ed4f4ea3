"""The smoother's way back through the saved parts, one part in memory at a time.

Each node's track comes from that node's own record: see method/filters/smoother.py.
"""

import numpy as np

from dnode.common.arrays import Arrays
from dnode.method.filters.smoother import Backward
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import inverse, position_spread
from dnode.runtime.store.parts import SavedParts


def smooth(saved: SavedParts, steps: int, axes: int) -> None:
    """Add the smoothed arrays to every part. After an interruption it can be done again."""
    for part in saved.parts(backwards=True):
        if part.steps.stop == steps:
            state = _at_the_end(part.arrays)
        backward = part.arrays["backward"]
        _, like_means, like_covariances = Backward.unpacked(backward)
        means = np.empty_like(like_means)
        covariances = np.empty_like(like_covariances)
        for step in reversed(range(means.shape[1])):
            means[:, step], covariances[:, step] = state
            state = Backward.unpacked(backward[:, step]).before(state)
        of_filter, of_bound = np.moveaxis(covariances, 3, 0)
        part.arrays.update(
            smoothed_estimate=means[:, :, :, 0],
            smoothed_covariance=of_filter,
            smoothed_fim=inverse(of_bound),
            smoothed_bound=position_spread(of_bound, axes),
        )
        saved.replace(part)


def _at_the_end(arrays: Arrays) -> Gaussian:
    """(runs, nodes, 2, ...): the filter's last posterior, and the bound's."""
    mean = arrays["estimate"][:, -1]
    covariance = arrays["covariance"][:, -1]
    fim = arrays["global_fim"][:, -1]
    return Gaussian(np.stack([mean, 0 * mean], 2), np.stack([covariance, inverse(fim)], 2))
