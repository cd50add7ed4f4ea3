"""Choosing the stage that finishes a run's update, where the weighting may not have sufficed.

The weighting can fail in two ways. It can be unfinished, because the likelihood is too sharp for
the cloud. Or it can look finished though no particle has hit the likelihood's peak. That needs a
likelihood with a floor, from outliers or clutter: on the floor all particles weigh the same, so
nothing shows that a peak was missed. It has to be foreseen from the readings' information J. With
P the predicted covariance, a peak fills about the share

    1 / sqrt(det(I + P J))

of the prediction's volume, and so about that share of the particles should hit it.

A prediction with several modes is far wider than any one of them, and its particles lie only on the
modes. So each mode is judged by itself. The table in particle.py shows where each run goes.
"""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.filters.clouds import Clouds
from dnode.method.filters.mixture import Mixture, mixtures
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import GAIN_DETERMINANT, Gaussian

# With outliers or clutter, a peak on which fewer particles are expected is searched for. More is
# safer, and costs trials at steps that tempering could handle.
_FEWEST_HITS = 30


class Routes(NamedTuple):
    """Where the runs go after the weighting. A run that is in neither is finished."""

    to_temper: Ints  # rows of the batch
    to_search: dict[int, Mixture]  # by row, the prediction in which to search


def may_miss_peaks(prediction: Gaussian, information: Floats, problem: Problem) -> Flags:
    """Where too few particles of the prediction would hit a peak of readings with this J."""
    if not problem.traits.has_floor:  # the likelihood then slopes towards its peaks
        return np.zeros(information.shape[0], dtype=bool)
    share_of_a_peak = 1 / np.sqrt(prediction.gains(information)[GAIN_DETERMINANT])
    too_few: Flags = problem.particles * share_of_a_peak < _FEWEST_HITS
    return too_few


def route(
    rows: Ints, prediction: Clouds, unfinished: Flags, information: Floats, problem: Problem
) -> Routes:
    """Decide for the runs in these `rows`. The other arguments are of the whole batch."""
    doubtful = Clouds.of(
        prediction.particles[rows], prediction.weights[rows], prediction.multimodal[rows]
    )
    with_modes = mixtures(doubtful, problem)
    to_temper = []
    to_search = {}
    for index, row in enumerate(rows.tolist()):
        has_modes = index in with_modes
        mixture = with_modes[index] if has_modes else Mixture.single(prediction.moments, row)
        for_each_mode = information[[row] * len(mixture.shares)]
        may_miss = may_miss_peaks(mixture.components, for_each_mode, problem).any()
        if may_miss or (unfinished[row] and has_modes):
            to_search[row] = mixture
        elif unfinished[row]:
            to_temper.append(row)
    return Routes(np.array(to_temper, np.int64), to_search)
