"""The search for the best layout: many random ones, and then the best of them improved.

The effort is set by counts and the draws by the seed, so that the result is repeatable.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dnode.analysis.design.free_ground import FreeGround
from dnode.analysis.design.layouts import Layouts, Objective, joined
from dnode.common.arrays import Flags, Floats, Ints

RANDOM_LAYOUTS = 1000
_SHORTLIST = 20  # of the random layouts, judged again on the whole grid
_SWEEPS = 4
_TRIED_CANDIDATES, _TRIED_PLACES = 1000, 48  # for one sensor in one sweep
_DESCENT_PAIRS = 10_000_000  # of a sensor and a point, in one descent
_TURNS = np.outer([1, 2, 4, 7, 12, 20, 35, 60, 90, 150], [-1.0, 1.0]).ravel()  # degrees
_REDRAWS = 20  # of random places that are off the ground; the rest are moved onto it
_STEP = 1e-6  # of the box, for slopes


@dataclass(frozen=True)
class Turning:
    """The headings of a table's sensors. Those that are `free` are chosen with the places."""

    headings: Floats
    free: Flags
    limits: Floats  # of the area

    def random(self, rows: Ints, draws: Generator) -> Floats:
        headings = self.headings[rows]
        headings[self.free[rows]] = draws.integers(0, 360, np.count_nonzero(self.free[rows]))
        return headings

    def with_turns(self, layout: Layouts, moves: Layouts, slot: int, draws: Generator) -> Layouts:
        """Every other move faces some point of the area, and the sensor also turns where it is."""
        (facing,) = (
            self.free[moves.rows[:, slot]] & (np.arange(len(moves.rows)) % 2 == 1)
        ).nonzero()
        offsets = (
            draws.uniform(self.limits[0], self.limits[1], (len(facing), 2))
            - moves.places[facing, slot, :2]
        )
        moves.headings[facing, slot] = np.degrees(np.arctan2(*offsets.T)).round() % 360
        if not self.free[layout.rows[0, slot]]:
            return moves
        turned = layout.repeated(len(_TURNS))
        turned.headings[:, slot] = (turned.headings[:, slot] + _TURNS) % 360
        return joined(moves, turned)


@dataclass(frozen=True)
class BoxSearch:
    """These rows of the table, each within its own box, and on the `ground` if there is one."""

    rows: Ints
    low: Floats  # (sensors, 3)
    high: Floats
    turning: Turning
    ground: FreeGround | None

    def random(self, draws: Generator) -> Layouts:
        places = draws.uniform(self.low, self.high, (RANDOM_LAYOUTS, *self.low.shape))
        for _ in range(_REDRAWS if self.ground else 0):
            assert self.ground
            off = ~self.ground.holds(places)
            places[off] = draws.uniform(self.low[off.nonzero()[1]], self.high[off.nonzero()[1]])
        rows = np.tile(self.rows, (RANDOM_LAYOUTS, 1))
        return Layouts(rows, self.allowed(places), self.turning.random(rows, draws))

    def allowed(self, places: Floats) -> Floats:
        """The nearest to `places` (layouts, sensors, 3)."""
        places = places.clip(self.low, self.high)
        return self.ground.nearest(places) if self.ground else places

    def moves(self, layout: Layouts, slot: int, draws: Generator) -> Layouts:
        """Leaps of every length; those that overshoot try the edges and corners."""
        trials = layout.repeated(_TRIED_PLACES)
        low = self.low[slot]
        high = self.high[slot]
        lengths = np.geomspace(0.01, 1.5, _TRIED_PLACES)[:, None] * (high - low)
        trials.places[:, slot] += lengths * draws.normal(size=lengths.shape)
        trials.places[:, slot] = self.allowed(trials.places)[:, slot]
        return self.turning.with_turns(layout, trials, slot, draws)

    def refine(self, layout: Layouts, objective: Objective) -> Layouts:
        """Move all sensors downhill together."""
        from scipy.optimize import minimize

        free = self.high > self.low
        low = self.low[free]
        width = (self.high - self.low)[free]

        def placed(shares: Floats) -> Layouts:
            trials = layout.repeated(len(shares))
            trials.places[:, free] = low + width * shares
            return trials._replace(places=self.allowed(trials.places))

        def cost_and_slope(shares: Floats, power: float) -> tuple[float, Floats]:
            steps = np.where(shares > 0.5, -_STEP, _STEP)
            costs = objective.costs(placed(np.vstack([shares, shares + np.diag(steps)])), power)
            rises = costs[1:] - costs[0]
            return costs[0], np.where(np.abs(rises) < 1, rises / steps, 0.0)  # a cliff has none

        calls = int(np.clip(_DESCENT_PAIRS / (objective.points * (len(low) + len(free))), 8, 150))
        found = [layout]
        shares = (layout.places[0, free] - low) / width
        for power in (32.0, 512.0) if objective.worst else (2.0,):
            shares = minimize(
                cost_and_slope,
                shares.clip(0, 1),
                args=(power,),
                method="L-BFGS-B",
                jac=True,
                bounds=[(0, 1)] * len(low),
                options={"maxfun": calls, "ftol": 1e-8},
            ).x
            found.append(placed(shares[None]))
        return best(self.rounded(joined(*found)), objective)

    def rounded(self, layouts: Layouts) -> Layouts:
        digits = 5 - math.floor(math.log10((self.high - self.low).max()))
        return layouts._replace(places=layouts.places.round(digits).clip(self.low, self.high))


@dataclass(frozen=True)
class CandidateSearch:
    """`count` different rows of the table, each at its own place."""

    count: int
    places: Floats
    turning: Turning

    def random(self, draws: Generator) -> Layouts:
        """All choices, if they are few."""
        total = len(self.places)
        if math.comb(total, self.count) <= RANDOM_LAYOUTS:
            rows = np.array(list(combinations(range(total), self.count)))
        else:
            rows = np.array(
                [draws.choice(total, self.count, replace=False) for _ in range(RANDOM_LAYOUTS)]
            )
        return Layouts(rows, self.places[rows], self.turning.random(rows, draws))

    def moves(self, layout: Layouts, slot: int, draws: Generator) -> Layouts:
        """A candidate that is already in use swaps slots, which may change a reference."""
        others = draws.permutation(len(self.places))[:_TRIED_CANDIDATES]
        rows = np.where(layout.rows == others[:, None], layout.rows[0, slot], layout.rows)
        rows[:, slot] = others
        return self.turning.with_turns(layout, self.chosen(rows, layout), slot, draws)

    def refine(self, layout: Layouts, objective: Objective) -> Layouts:
        """Try each sensor at the candidates next to it."""
        for slot in range(self.count):
            distance = np.linalg.norm(self.places - layout.places[0, slot], axis=1)
            distance[layout.rows[0]] = np.inf
            near = np.argsort(distance, kind="stable")[: min(12, len(distance) - self.count)]
            rows = layout.rows.repeat(1 + len(near), axis=0)
            rows[1:, slot] = near
            layout = best(self.chosen(rows, layout), objective)
        return layout

    def chosen(self, rows: Ints, like: Layouts | None = None) -> Layouts:
        """Free headings are those that the sensors of the layout `like` have, slot by slot."""
        headings = self.turning.headings[rows]
        if like:
            headings = np.where(self.turning.free[rows], like.headings, headings)
        return Layouts(rows, self.places[rows], headings)


class Objectives(NamedTuple):
    rough: Objective  # a few hundred points
    fine: Objective
    whole: Objective  # the map's own grid


def best(layouts: Layouts, objective: Objective, count: int = 1) -> Layouts:
    return layouts.only(np.argsort(objective.costs(layouts), kind="stable")[:count])


def search(
    searcher: BoxSearch | CandidateSearch,
    objectives: Objectives,
    present: list[Layouts],
    draws: Generator,
) -> tuple[Layouts, Layouts]:
    """The best layout found, and the best random one. It is no worse than that, or `present`."""
    shortlist = best(searcher.random(draws), objectives.rough, _SHORTLIST)
    count = int(np.clip(72 // shortlist.rows.shape[1], 1, min(12, len(shortlist.rows))))
    starts = [*present, *(shortlist.only([index]) for index in range(count))]
    improved = [
        searcher.refine(_exchange(start, searcher, objectives.rough, draws), objectives.rough)
        for start in starts
    ]
    leaders = best(joined(*improved, *present, shortlist), objectives.fine, 2)
    finalists = [leaders.only([index]) for index in range(2)]
    if objectives.fine.has_shadows:  # no slope leads out of one, and few points miss small ones
        finalists = [_exchange(finalists[0], searcher, objectives.fine, draws), finalists[1]]
    finalists = [searcher.refine(each, objectives.fine) for each in finalists]
    random = best(shortlist, objectives.whole)
    return best(joined(*present, *finalists, random), objectives.whole), random


def _exchange(
    layout: Layouts, searcher: BoxSearch | CandidateSearch, objective: Objective, draws: Generator
) -> Layouts:
    """Move one sensor at a time to the best of many places."""
    for _ in range(_SWEEPS):
        before = layout
        for slot in range(layout.rows.shape[1]):
            layout = best(joined(layout, searcher.moves(layout, slot, draws)), objective)
        if all(map(np.array_equal, before, layout)):
            break
    return layout
