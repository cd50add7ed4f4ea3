"""The search for the best layout: many random ones, and then the best of them improved.

The cost (layouts.py) has many local minima, and cliffs where a point falls into shadow. Judging a
layout takes time in proportion to the points. So the search narrows as its grid gets finer:

1. On the rough grid, random layouts are judged, and the best make a shortlist.
2. There too, the first few of those and the present layout are improved. Exchange moves one
   sensor at a time, as far as it likes, and so can leave a local minimum. Refining then makes
   small changes.
3. On the fine grid, the best two of all so far are refined again.
4. On the whole grid, the winner is chosen among those two, the present layout and the shortlist.

The result is a local optimum. The effort is set by counts and the draws by the seed, so that it
is repeatable.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dnode.analysis.design.layouts import Layouts, Objective, joined
from dnode.analysis.design.moves import Searcher

_SHORTLIST = 20
_MOST_STARTS = 12  # of the shortlist, to be improved
_SENSORS_IN_STARTS = 72  # in all of them together, so that large layouts get fewer starts
_SWEEPS = 4  # of an exchange over all sensors, at most


class Objectives(NamedTuple):
    rough: Objective  # a few hundred points
    fine: Objective
    whole: Objective  # the map's own grid


class Outcome(NamedTuple):
    best: Layouts  # no worse than the other, or than the present layout
    best_random: Layouts


def search(
    searcher: Searcher, objectives: Objectives, present: list[Layouts], draws: Generator
) -> Outcome:
    """`present` holds the present layout, or nothing if that is no possible answer."""
    rough, fine, whole = objectives
    shortlist = rough.best(searcher.random(draws), _SHORTLIST)

    improved = []
    for start in (*present, *_starts(shortlist)):
        exchanged = _exchange(start, searcher, rough, draws)
        improved.append(searcher.refine(exchanged, rough))

    leaders = fine.best(joined(*improved, *present, shortlist), 2)
    first = leaders.only([0])
    second = leaders.only([1])
    if fine.has_shadows:  # no slope leads out of one, and the rough grid misses small ones
        first = _exchange(first, searcher, fine, draws)
    finalists = [searcher.refine(first, fine), searcher.refine(second, fine)]

    best_random = whole.best(shortlist)
    return Outcome(whole.best(joined(*present, *finalists, best_random)), best_random)


def _starts(shortlist: Layouts) -> list[Layouts]:
    layouts, sensors = shortlist.rows.shape
    affordable = max(_SENSORS_IN_STARTS // sensors, 1)
    return [shortlist.only([index]) for index in range(min(affordable, _MOST_STARTS, layouts))]


def _exchange(
    layout: Layouts, searcher: Searcher, objective: Objective, draws: Generator
) -> Layouts:
    """Move one sensor at a time to the best of many places, until a sweep changes nothing."""
    for _ in range(_SWEEPS):
        before = layout
        for slot in range(layout.rows.shape[1]):
            layout = objective.best(joined(layout, searcher.moves(layout, slot, draws)))
        if all(map(np.array_equal, before, layout)):
            break
    return layout
