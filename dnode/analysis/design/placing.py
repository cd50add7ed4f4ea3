"""The sensors' places that make the snapshot bound over an area least."""

import os
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from dnode.analysis.design.goal import GOAL_FILES, Solution, fewest, write_goal
from dnode.analysis.design.grid import grid_of
from dnode.analysis.design.information_field import InformationField
from dnode.analysis.design.layouts import Layouts, Objective
from dnode.analysis.design.maps import MAP_FILES, chart, figures
from dnode.analysis.design.moves import BoxSearch, Searcher
from dnode.analysis.design.placed import PATH, WALLS, Placed, with_sensors
from dnode.analysis.design.placing_warnings import placing_warnings
from dnode.analysis.design.search import Objectives, search
from dnode.analysis.design.searchers import nearest_allowed, searcher_for
from dnode.analysis.design.trial_path import target_path
from dnode.common.arrays import Floats
from dnode.common.findings import add_findings, findings_of, summary_entries
from dnode.common.wording import counted
from dnode.errors import InputError
from dnode.inputs.scenario.fields import is_frame
from dnode.inputs.scenario.schema import Scenario
from dnode.method.bounds.riccati import snapshot
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.store.products import products
from dnode.runtime.store.results import SCENARIO
from dnode.runtime.store.scenario_files import SENSORS

MOST_SENSORS = 250
_PLACE_COLUMNS = ("sensor", "x", "y", "z", "latitude", "longitude")
_ROUGH_POINTS = 300
_FINE_POINTS = 10_201
_SHADOWED_POINTS = 900  # in place of the rough ones: fewer would overlook whole shadows
_NUDGE = 0.005  # of the sensors' box: how far the check departs from a point or a line


def place_sensors(
    scenario: Scenario,
    count: int | None,
    out: Path | None,
    *,
    goal: float | None,
    candidates: Any,
    worst: bool,
    force: bool,
) -> dict[str, Any]:
    """The summary, with the new scenario under "scenario". It is saved if there is an `out`."""
    _check_request(count, goal)
    task = _Task(with_prior(scenario), candidates, worst=worst or goal is not None)
    if count is not None and count > task.most:
        raise InputError(
            f"--sensors is {count}, but the table has {counted(task.most, 'candidate')}. "
            "Ask for fewer, or list more."
        )

    def solve() -> Solution:
        if goal is not None:
            return fewest(task.solve, float(goal), task.most)
        assert count is not None
        solution = task.solve(int(count))
        if solution:
            return solution
        raise InputError(
            f"with {counted(count, 'sensor')}, no layout was found whose readings of one step fix "
            "the position anywhere in the area. Raise --sensors, or check max_range, the quantizer "
            "and the sensors' heights."
        )

    if out is None:
        solution = solve()
        return solution.summary | {"scenario": solution.placed.scenario()}
    files = (SENSORS, SCENARIO, *MAP_FILES, *task.further_tables())
    if goal is not None:
        files += GOAL_FILES
    with products(out, "place", files, force=force) as (draft, summary):
        solution = solve()
        warnings = solution.placed.write(draft)
        add_findings(solution.summary, warnings)
        solution.map.write(draft)
        if goal is not None:
            write_goal(draft, solution.summary["goal"])
        summary |= solution.summary
    return summary | {"scenario": solution.placed.scenario(out)}


def _check_request(count: object, goal: object) -> None:
    if (count is None) == (goal is None):
        raise InputError("give either --sensors, their number, or --goal, an error in metres.")
    is_whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if count is not None and not (is_whole and count in range(1, MOST_SENSORS + 1)):
        raise InputError(f"--sensors is {count!r}. Give a number from 1 to {MOST_SENSORS}.")
    is_length = isinstance(goal, Real) and not isinstance(goal, bool) and 0 < float(goal) < np.inf
    if goal is not None and not is_length:
        raise InputError(f"--goal is {goal!r}. Give an error in metres, above 0.")


class _Task:
    """What stays the same for any number of sensors.

    A layout takes its sensors from the stock: the candidates, or else the present sensors.
    """

    def __init__(self, scenario: Scenario, candidates: Any, *, worst: bool) -> None:
        self._scenario = scenario
        self._minimised = "worst" if worst else "rms"
        self._present = Deployment(scenario)
        self._grid = grid_of(self._present)
        self._path = target_path(self._present, self._grid)
        if candidates is None:
            self._stock = self._present
            self.most = MOST_SENSORS
        else:
            self._stock = _candidates(scenario, self._present, candidates)
            self.most = min(len(self._stock.sensors), MOST_SENSORS)
        rough_points = _SHADOWED_POINTS if self._stock.sensors.has_shadows else _ROUGH_POINTS
        self._objectives = Objectives(
            rough=Objective(self._stock, self._grid.thinned(rough_points), worst=worst),
            fine=Objective(self._stock, self._grid.thinned(_FINE_POINTS), worst=worst),
            whole=Objective(self._stock, self._grid, worst=worst),
        )

    def further_tables(self) -> list[str]:
        """The files that the new scenario needs beside its sensors."""
        names = []
        if self._path.columns:
            names.append(PATH)
        if self._present.walls:
            names.append(WALLS)
        return names

    def solve(self, count: int) -> Solution | None:
        """None if so many sensors fix the position nowhere."""
        grid = self._grid
        whole = self._objectives.whole
        searcher = searcher_for(self._present, self._stock, grid, count)
        start = nearest_allowed(searcher, self._present)
        draws = stream(self._scenario.seed, Purpose.PLANNING)
        layout, best_random = search(searcher, self._objectives, start, draws)
        reached = self._score(whole.bounds(layout))
        if reached["unobservable"] == len(grid):
            return None

        moved = self._stock is self._present
        placed = Placed(self._scenario, self._stock, layout, grid, self._path, moved=moved)
        deployment = Deployment(placed.scenario(on_path=False))
        bound_map = chart(InformationField(deployment), grid)
        summary = {
            **reached,
            "minimised": self._minimised,
            "places": self._places(placed),
            "present": self._score_of_present(),
            "best_random": self._score(whole.bounds(best_random)),
            "finer_grid": self._score_between_points(layout, searcher),
            **bound_map.summary,
        }
        warnings = placing_warnings(
            self._scenario, summary, present=self._present, stock=self._stock, path=self._path
        )
        summary |= summary_entries([*warnings, *findings_of(bound_map.summary)])
        return Solution(placed, bound_map, summary)

    def _places(self, placed: Placed) -> list[dict[str, Any]]:
        table = placed.tables[SENSORS]
        shown = [name for name in _PLACE_COLUMNS if name in table]
        if self._stock.sensors.headings is not None:
            shown.append("heading")
        return [{name: table[name][row] for name in shown} for row in range(len(table["sensor"]))]

    def _score(self, bounds: Floats) -> dict[str, Any]:
        """With any blind point the bound over the area is infinite, which JSON writes as null."""
        over_area = figures(bounds)
        blind = over_area["unobservable"]
        return {"bound": None if blind else over_area[self._minimised], "unobservable": blind}

    def _score_of_present(self) -> dict[str, Any]:
        field = InformationField(self._present, all_awake=True)
        information = field.information_at(self._grid.states()).information
        bounds = snapshot(information, self._stock.space.axes)
        return {"sensors": len(self._present.sensors), **self._score(bounds)}

    def _score_between_points(self, layout: Layouts, searcher: Searcher) -> dict[str, Any]:
        """A search can exploit its grid, as by putting a bearing sensor right beside a point."""
        if isinstance(searcher, BoxSearch):
            extent = (searcher.high - searcher.low).max()
        else:
            corners_and_sensors = np.vstack([self._grid.limits, layout.places[0, :, :2]])
            extent = np.ptp(corners_and_sensors, axis=0).max()
        finer = self._grid.between(_NUDGE * extent)
        objective = Objective(self._stock, finer, worst=self._objectives.whole.worst)
        return {"points": len(finer), **self._score(objective.bounds(layout))}


def _candidates(scenario: Scenario, present: Deployment, source: Any) -> Deployment:
    if not (is_frame(source) or isinstance(source, str | os.PathLike)):
        raise InputError("--candidates must be a sensor table: a file's path, or a DataFrame.")
    source = source if is_frame(source) else str(Path(source).expanduser())
    files = scenario.files.model_copy(update={"origin": present.table.origin})
    return Deployment(with_sensors(scenario, source).model_copy(update={"files": files}))
