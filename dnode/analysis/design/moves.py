"""The two ways in which a layout may vary: free places, or a choice among candidates.

Each gives search.py the same three things: `random` layouts, the `moves` of the sensor in one
slot of a layout, and a way to `refine` a good layout. A single layout is `Layouts` of length 1.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

from dnode.analysis.design.free_ground import FreeGround
from dnode.analysis.design.layouts import Layouts, Objective, joined
from dnode.common.arrays import Flags, Floats, Ints

_RANDOM_LAYOUTS = 1000
_REDRAWS = 20  # of random places that are off the ground; the rest are moved onto it
_TRIED_CANDIDATES = 1000  # for one sensor in one sweep
_NEIGHBOURS = 12  # the nearest candidates, at which a sensor is tried in refining
_LEAPS = np.geomspace(0.01, 1.5, 48)  # the spread of each move of a free sensor, in boxes
_TURNS = np.outer([1, 2, 4, 7, 12, 20, 35, 60, 90, 150], [-1.0, 1.0]).ravel()  # degrees
_DIGITS = 5  # kept of a place, after the first digit of the box's size

_DESCENT_PAIRS = 10_000_000  # of a sensor and a point: the work that one descent may take
_FEWEST_EVALUATIONS = 8  # of the cost and its slope, in one descent
_MOST_EVALUATIONS = 150
_POWERS_FOR_WORST = (32.0, 512.0)  # a smooth cost first, and then one close to the worst value
_SLOPE_STEP = 1e-6  # of the box
_CLIFF = 1.0  # a step that changes the cost by so much has made or removed a blind point


@dataclass(frozen=True)
class Turning:
    """The headings of a table's sensors. Those that are `free` are chosen with the places."""

    headings: Floats
    free: Flags
    limits: Floats  # of the area

    def random(self, rows: Ints, draws: Generator) -> Floats:
        headings = self.headings[rows]
        free = self.free[rows]
        headings[free] = draws.integers(0, 360, np.count_nonzero(free))
        return headings

    def with_turns(self, layout: Layouts, moves: Layouts, slot: int, draws: Generator) -> Layouts:
        """Every second move faces some point of the area, and the sensor also turns where it is."""
        is_odd = np.arange(len(moves.rows)) % 2 == 1
        facing = np.flatnonzero(self.free[moves.rows[:, slot]] & is_odd)
        aims = draws.uniform(self.limits[0], self.limits[1], (len(facing), 2))
        east, north = (aims - moves.places[facing, slot, :2]).T
        headings = moves.headings.copy()
        headings[facing, slot] = np.degrees(np.arctan2(east, north)).round() % 360
        moves = moves._replace(headings=headings)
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
        places = draws.uniform(self.low, self.high, (_RANDOM_LAYOUTS, *self.low.shape))
        if self.ground:
            for _ in range(_REDRAWS):
                off_ground = ~self.ground.holds(places)
                _, slots = off_ground.nonzero()
                places[off_ground] = draws.uniform(self.low[slots], self.high[slots])
        rows = np.tile(self.rows, (_RANDOM_LAYOUTS, 1))
        return Layouts(rows, self.allowed(places), self.turning.random(rows, draws))

    def allowed(self, places: Floats) -> Floats:
        """The nearest to `places` (layouts, sensors, 3)."""
        places = places.clip(self.low, self.high)
        return self.ground.nearest(places) if self.ground else places

    def moves(self, layout: Layouts, slot: int, draws: Generator) -> Layouts:
        """Leaps of every length; those that overshoot try the edges and corners."""
        trials = layout.repeated(len(_LEAPS))
        spreads = _LEAPS[:, None] * (self.high[slot] - self.low[slot])
        trials.places[:, slot] += spreads * draws.normal(size=spreads.shape)
        trials.places[:, slot] = self.allowed(trials.places)[:, slot]
        return self.turning.with_turns(layout, trials, slot, draws)

    def refine(self, layout: Layouts, objective: Objective) -> Layouts:
        """Move all sensors downhill together, by L-BFGS-B.

        Its variables are the coordinates that may vary, each as a share of its box. The slope
        is from forward differences, which are all judged in one batch of layouts.
        """
        from scipy.optimize import minimize

        free = self.high > self.low
        low = self.low[free]
        width = (self.high - self.low)[free]

        def layouts_at(shares: Floats) -> Layouts:
            trials = layout.repeated(len(shares))
            trials.places[:, free] = low + width * shares
            return trials._replace(places=self.allowed(trials.places))

        def cost_and_slope(shares: Floats, power: float) -> tuple[float, Floats]:
            steps = np.where(shares > 0.5, -_SLOPE_STEP, _SLOPE_STEP)  # into the box
            trials = layouts_at(np.vstack([shares, shares + np.diag(steps)]))
            costs = objective.costs(trials, power)
            rises = costs[1:] - costs[0]
            return costs[0], np.where(np.abs(rises) < _CLIFF, rises / steps, 0.0)

        # An evaluation has each sensor once, and one more for each variable.
        affordable = _DESCENT_PAIRS / (objective.points * (len(self.rows) + len(low)))
        evaluations = int(np.clip(affordable, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS))
        powers = _POWERS_FOR_WORST if objective.worst else (2.0,)
        stages = [layout]
        shares = (layout.places[0, free] - low) / width
        for power in powers:
            shares = minimize(
                cost_and_slope,
                shares.clip(0, 1),
                args=(power,),
                method="L-BFGS-B",
                jac=True,
                bounds=[(0, 1)] * len(low),
                options={"maxfun": evaluations, "ftol": 1e-8},
            ).x
            stages.append(layouts_at(shares[None]))
        return objective.best(self._rounded(joined(*stages)))

    def _rounded(self, layouts: Layouts) -> Layouts:
        decimals = _DIGITS - math.floor(math.log10((self.high - self.low).max()))
        return layouts._replace(places=layouts.places.round(decimals).clip(self.low, self.high))


@dataclass(frozen=True)
class CandidateSearch:
    """`count` different rows of the table, each at its own place."""

    count: int
    places: Floats
    turning: Turning

    def random(self, draws: Generator) -> Layouts:
        """All choices, if they are few."""
        total = len(self.places)
        if math.comb(total, self.count) <= _RANDOM_LAYOUTS:
            rows = np.array(list(combinations(range(total), self.count)))
        else:
            rows = np.array(
                [draws.choice(total, self.count, replace=False) for _ in range(_RANDOM_LAYOUTS)]
            )
        return Layouts(rows, self.places[rows], self.turning.random(rows, draws))

    def moves(self, layout: Layouts, slot: int, draws: Generator) -> Layouts:
        """A candidate that is already in use swaps slots, which may change a reference."""
        newcomers = draws.permutation(len(self.places))[:_TRIED_CANDIDATES]
        in_use = layout.rows == newcomers[:, None]
        rows = np.where(in_use, layout.rows[0, slot], layout.rows)
        rows[:, slot] = newcomers
        return self.turning.with_turns(layout, self.chosen(rows, layout), slot, draws)

    def refine(self, layout: Layouts, objective: Objective) -> Layouts:
        """Try each sensor at the unused candidates next to it."""
        tried = min(_NEIGHBOURS, len(self.places) - self.count)
        for slot in range(self.count):
            distance = np.linalg.norm(self.places - layout.places[0, slot], axis=1)
            distance[layout.rows[0]] = np.inf
            rows = layout.rows.repeat(1 + tried, axis=0)
            rows[1:, slot] = np.argsort(distance, kind="stable")[:tried]
            layout = objective.best(self.chosen(rows, layout))
        return layout

    def chosen(self, rows: Ints, like: Layouts | None = None) -> Layouts:
        """Free headings are those that the sensors of the layout `like` have, slot by slot."""
        headings = self.turning.headings[rows]
        if like is not None:
            headings = np.where(self.turning.free[rows], like.headings, headings)
        return Layouts(rows, self.places[rows], headings)


Searcher = BoxSearch | CandidateSearch
