"""The sensors' places that make the snapshot bound over an area least."""

import os
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from dnode.analysis.design.goal import GOAL_FILES, Solution, fewest, write_goal
from dnode.analysis.design.grid import grid_of
from dnode.analysis.design.information_field import InformationField
from dnode.analysis.design.layouts import Objective
from dnode.analysis.design.maps import MAP_FILES, chart, figures
from dnode.analysis.design.placed import PATH, WALLS, Placed, with_sensors
from dnode.analysis.design.search import BoxSearch, Objectives, search
from dnode.analysis.design.searchers import nearest_allowed, searcher_for
from dnode.analysis.design.trial_path import target_path
from dnode.common.arrays import Floats
from dnode.common.findings import Finding, add_findings, findings_of, summary_entries
from dnode.common.wording import counted
from dnode.errors import InputError
from dnode.inputs.scenario.fields import is_frame
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import SensorTable
from dnode.method.bounds.riccati import snapshot
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.planning.scanning import TO_SIMULATE
from dnode.runtime.store.products import products
from dnode.runtime.store.results import SCENARIO
from dnode.runtime.store.scenario_files import SENSORS

MOST_SENSORS = 250
_PLACE_COLUMNS = ("sensor", "x", "y", "z", "latitude", "longitude")
_ROUGH_POINTS = 300
_FINE_POINTS = 10_201
_SHADOWED_POINTS = 900  # in place of the rough ones: fewer would overlook whole shadows
_GAMED = 1.05  # the bound between the grid's points, over that on them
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
        if found := task.solve(int(count)):
            return found
        raise InputError(
            f"with {counted(count, 'sensor')}, no layout was found whose readings of one step fix "
            "the position anywhere in the area. Raise --sensors, or check max_range, the quantizer "
            "and the sensors' heights."
        )

    if out is None:
        placed, _, summary = solve()
        return summary | {"scenario": placed.scenario()}
    files = (SENSORS, SCENARIO, *MAP_FILES, *task.tables, *GOAL_FILES * (goal is not None))
    with products(out, "place", files, force=force) as (draft, summary):
        placed, found, results = solve()
        add_findings(results, placed.write(draft))
        found.write(draft)
        if goal is not None:
            write_goal(draft, results["goal"])
        summary |= results
    return summary | {"scenario": placed.scenario(out)}


def _check_request(count: object, goal: object) -> None:
    if (count is None) == (goal is None):
        raise InputError("give either --sensors, their number, or --goal, an error in metres.")
    whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if count is not None and not (whole and count in range(1, MOST_SENSORS + 1)):
        raise InputError(f"--sensors is {count!r}. Give a number from 1 to {MOST_SENSORS}.")
    number = isinstance(goal, Real) and not isinstance(goal, bool) and 0 < float(goal) < np.inf
    if goal is not None and not number:
        raise InputError(f"--goal is {goal!r}. Give an error in metres, above 0.")


class _Task:
    def __init__(self, scenario: Scenario, candidates: Any, *, worst: bool) -> None:
        self.scenario = scenario
        self._worst = worst
        self._present = self._stock = Deployment(scenario)
        self._grid = grid_of(self._present)
        self.most = MOST_SENSORS
        self._path = target_path(self._present, self._grid)
        self.tables = [PATH] * bool(self._path.columns) + [WALLS] * bool(self._present.walls)
        if candidates is not None:
            self._stock = _candidates(scenario, self._present, candidates)
            self.most = min(len(self._stock.sensors), MOST_SENSORS)
        rough = _SHADOWED_POINTS if self._stock.sensors.has_shadows else _ROUGH_POINTS
        sizes = rough, _FINE_POINTS, len(self._grid)
        self._objectives = Objectives(
            *(Objective(self._stock, self._grid.thinned(size), worst=worst) for size in sizes)
        )

    def solve(self, count: int) -> Solution | None:
        """None if so many sensors fix the position nowhere."""
        grid = self._grid
        objective = self._objectives.whole
        moved = self._stock is self._present
        searcher = searcher_for(self._present, self._stock, grid, count)
        start = nearest_allowed(searcher, self._present)
        layout, random = search(
            searcher, self._objectives, start, stream(self.scenario.seed, Purpose.PLANNING)
        )
        reached = self._score(objective.bounds(layout))
        if reached["unobservable"] == len(grid):
            return None
        placed = Placed(self.scenario, self._stock, layout, grid, self._path, moved=moved)
        found = chart(InformationField(Deployment(placed.scenario(on_path=False))), grid)
        spread = np.ptp(np.vstack([grid.limits, layout.places[0, :, :2]]), axis=0).max()
        if isinstance(searcher, BoxSearch):
            spread = (searcher.high - searcher.low).max()
        finer = grid.between(_NUDGE * spread)
        between = Objective(self._stock, finer, worst=self._worst).bounds(layout)
        gains = (
            InformationField(self._present, all_awake=True)
            .information_at(grid.states())
            .information
        )
        table = placed.tables[SENSORS]
        axes = self._stock.space.axes
        shown = [*_PLACE_COLUMNS, *["heading"] * (self._stock.sensors.headings is not None)]
        summary = {
            **reached,
            "minimised": "worst" if self._worst else "rms",
            "places": [
                {name: table[name][row] for name in shown if name in table}
                for row in range(layout.rows.size)
            ],
            "present": {
                "sensors": len(self._present.sensors),
                **self._score(snapshot(gains, axes)),
            },
            "best_random": self._score(objective.bounds(random)),
            "finer_grid": {"points": len(finer), **self._score(between)},
            **found.summary,
        }
        warnings = [*self._warnings(summary), *self._path.warnings, *findings_of(found.summary)]
        summary |= summary_entries(warnings)
        return Solution(placed, found, summary)

    def _score(self, bounds: Floats) -> dict[str, Any]:
        """With any blind point the bound over the area is infinite, which JSON writes as null."""
        found = figures(bounds)
        bound = None if found["unobservable"] else found["worst" if self._worst else "rms"]
        return {"bound": bound, "unobservable": found["unobservable"]}

    def _warnings(self, summary: dict[str, Any]) -> Iterator[Finding]:
        yield from dict.fromkeys(self._present.warnings + self._stock.warnings)
        yield from _about_candidates(self._present.table, self._stock.table)
        bound = summary["bound"]
        present = summary["present"]
        finer = summary["finer_grid"]
        if bound and (finer["bound"] or np.inf) > _GAMED * bound:
            there = f"{finer['bound']:.3g} m" if finer["bound"] else "infinite in places"
            yield Finding(
                "layout-overfits-grid",
                "the places suit the grid's points better than the ground between them: on a "
                f"finer, shifted grid the bound is {there}, against {bound:.3g} m. Trust that "
                "grid. Lower area.spacing, or widen the area.",
                bound=bound,
                finer_bound=finer["bound"],
            )
        better = (present["bound"] or np.inf) * (1 + 1e-6) < (bound or np.inf)
        if better and present["sensors"] == summary["sensors"]:
            yield Finding(
                "present-layout-better",
                f"the present layout is better, at {present['bound']:.3g} m, but it is not among "
                "those allowed. To allow it, list its sensors in --candidates.",
                bound=present["bound"],
            )
        own = summary["snapshot"][summary["minimised"]]
        keys = self.scenario.sensors
        some_sleep = keys.active != "all" or keys.budget is not None
        if some_sleep and bound and not np.isclose(own or np.inf, bound, rtol=1e-4, atol=0):
            yield Finding(
                "all-awake-assumed",
                "the search and its bound take every sensor as awake. The map, and the snapshot "
                "and steady figures, follow sensors.active and sensors.budget.",
            )
        if self.scenario.sensors.path is not None:
            yield Finding(
                "sensor-paths-dropped",
                "sensors.path belongs to the old sensors, so the new ones stand still. The "
                "present layout is judged at its places in the sensor table.",
            )
        if self.scenario.recording:
            along = ""
            if self._path.recorded:
                along = ", with the target on its recorded path"
            yield Finding(
                "recording-dropped",
                "the recording belongs to the old sensors, so the new scenario simulates its "
                f"readings{along}. Both layouts are judged as if every sensor stood still and "
                "read at every step.",
            )
            for kind in self._present.kinds.values():
                pairs = zip(kind.each("range"), kind.outputs, strict=True)
                if kind.keys.clutter and not all(r or o.quantity.limits for r, o in pairs):
                    yield Finding(
                        "clutter-needs-range",
                        f"to run it, note that {kind.without_range(TO_SIMULATE)}",
                        key=kind.key("range"),
                    )


def _candidates(scenario: Scenario, present: Deployment, source: Any) -> Deployment:
    if not (is_frame(source) or isinstance(source, str | os.PathLike)):
        raise InputError("--candidates must be a sensor table: a file's path, or a DataFrame.")
    source = source if is_frame(source) else str(Path(source).expanduser())
    files = scenario.files.model_copy(update={"origin": present.table.origin})
    return Deployment(with_sensors(scenario, source).model_copy(update={"files": files}))


def _about_candidates(present: SensorTable, candidates: SensorTable) -> Iterator[Finding]:
    low = present.position[:, 2].min()
    high = present.position[:, 2].max()
    if (low or high) and not candidates.has_heights:
        heights = f"{low:g}"
        if high > low:
            heights += f" to {high:g}"
        yield Finding(
            "candidates-without-heights",
            "the candidates have no column z, so they stand at the height 0, while the present "
            f"sensors are at {heights} m. Add that column.",
            lowest=low,
            highest=high,
        )
    if candidates.geodetic and not present.origin:
        yield Finding(
            "origin-from-candidates",
            "the candidates have latitude and longitude, but nothing says where the area's x and y "
            "are 0, so that is taken to be the candidates' centre. Set files.origin.",
        )
