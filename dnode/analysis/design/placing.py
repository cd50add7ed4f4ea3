"""The sensors' places that make the snapshot bound over an area least."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dnode.analysis.design.grid import Grid, grid_of
from dnode.analysis.design.information_field import InformationField
from dnode.analysis.design.layouts import Layouts, Objective
from dnode.analysis.design.maps import MAP_FILES, Map, chart, figures
from dnode.analysis.design.placed import PATH, Placed, with_sensors
from dnode.analysis.design.search import BoxSearch, CandidateSearch, Objectives, search
from dnode.analysis.design.trial_path import target_path
from dnode.common.arrays import Floats, Ints
from dnode.common.wording import counted
from dnode.errors import InputError
from dnode.inputs.scenario.fields import is_frame
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import SensorTable
from dnode.method.bounds.riccati import snapshot
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.store.products import products
from dnode.runtime.store.results import SCENARIO
from dnode.runtime.store.scenario_files import SENSORS

MOST_SENSORS = 250
_PLACE_COLUMNS = ("sensor", "x", "y", "z", "latitude", "longitude")
_ROUGH_POINTS, _FINE_POINTS = 300, 10_201
_GAMED = 1.05  # the bound between the grid's points, over that on them
_NUDGE = 0.005  # of the sensors' box: how far the check departs from a point or a line


def place_sensors(
    scenario: Scenario, count: int, out: Path | None, *, candidates: Any, worst: bool, force: bool
) -> dict[str, Any]:
    """The summary, with the new scenario under "scenario". It is saved if there is an `out`."""
    task = _Task(with_prior(scenario), count, candidates, worst=worst)
    if out is None:
        placed, _, summary = task.solve()
        return summary | {"scenario": placed.scenario()}
    files = (SENSORS, SCENARIO, *MAP_FILES, *[PATH] * bool(task.path.columns))
    with products(out, "place", files, force=force) as (draft, summary):
        placed, found, results = task.solve()
        results["warnings"] += placed.write(draft)
        found.write(draft)
        summary |= results
    return summary | {"scenario": placed.scenario(out)}


class _Task:
    def __init__(self, scenario: Scenario, count: int, candidates: Any, *, worst: bool) -> None:
        whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
        if not (whole and 1 <= count <= MOST_SENSORS):
            raise InputError(f"--sensors is {count!r}. Give a number from 1 to {MOST_SENSORS}.")
        self.scenario, self._worst = scenario, worst
        self._present = self._stock = Deployment(scenario)
        self._grid = grid_of(self._present)
        self.path = target_path(self._present, self._grid)
        self._searcher: BoxSearch | CandidateSearch
        if candidates is None:
            self._searcher = _box_search(self._present, self._grid, int(count))
        else:
            self._stock = _candidates(scenario, self._present, candidates)
            self._searcher = CandidateSearch(int(count), self._stock.table.position)
            if count > (listed := len(self._stock.sensors)):
                raise InputError(
                    f"--sensors is {count}, but the table has {counted(listed, 'candidate')}. "
                    "Ask for fewer, or list more."
                )
        grids = map(self._grid.thinned, (_ROUGH_POINTS, _FINE_POINTS, len(self._grid)))
        self._objectives = Objectives(
            *(Objective(self._stock, each, worst=worst) for each in grids)
        )

    def solve(self) -> tuple[Placed, Map, dict[str, Any]]:
        grid, objective, moved = self._grid, self._objectives.whole, self._stock is self._present
        draws = stream(self.scenario.seed, Purpose.PLANNING)
        layout, random = search(self._searcher, self._objectives, self._start(), draws)
        reached = self._score(objective.bounds(layout))
        if reached["unobservable"] == len(grid):
            raise InputError(
                f"with {counted(layout.rows.size, 'sensor')}, no layout was found whose readings "
                "of one step fix the position anywhere in the area. Raise --sensors, or check "
                "max_range, the quantizer and the sensors' heights."
            )
        placed = Placed(self.scenario, self._stock, layout, grid, self.path, moved=moved)
        found = chart(InformationField(Deployment(placed.scenario(on_path=False))), grid)
        spread = np.ptp(np.vstack([grid.limits, layout.places[0, :, :2]]), axis=0).max()
        if isinstance(self._searcher, BoxSearch):
            spread = (self._searcher.high - self._searcher.low).max()
        finer = grid.between(_NUDGE * spread)
        between = Objective(self._stock, finer, worst=self._worst).bounds(layout)
        gains = (
            InformationField(self._present, all_awake=True)
            .information_at(grid.states())
            .information
        )
        table, axes = placed.tables[SENSORS], self._stock.space.axes
        summary = {
            **reached,
            "minimised": "worst" if self._worst else "rms",
            "places": [
                {name: table[name][row] for name in _PLACE_COLUMNS if name in table}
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
        summary["warnings"] = [
            *self._warnings(summary),
            *self.path.warnings,
            *found.summary["warnings"],
        ]
        return placed, found, summary

    def _score(self, bounds: Floats) -> dict[str, Any]:
        """With any blind point the bound over the area is infinite, which JSON writes as null."""
        found = figures(bounds)
        bound = None if found["unobservable"] else found["worst" if self._worst else "rms"]
        return {"bound": bound, "unobservable": found["unobservable"]}

    def _start(self) -> list[Layouts]:
        """The allowed layout nearest to the present one, if it has as many sensors."""
        searcher, places = self._searcher, self._present.table.position
        if isinstance(searcher, BoxSearch):
            inside = places[searcher.rows].clip(searcher.low, searcher.high)
            return [Layouts(searcher.rows[None], inside[None])] * (len(places) == len(inside))
        if len(places) != searcher.count:
            return []
        rows: list[int] = []
        for spot in places[_by_kind(self._present)]:
            distance = np.linalg.norm(searcher.places - spot, axis=1)
            distance[rows] = np.inf
            rows.append(int(distance.argmin()))
        return [searcher.chosen(np.array([rows]))]

    def _warnings(self, summary: dict[str, Any]) -> Iterator[str]:
        yield from dict.fromkeys(self._present.table.warnings + self._stock.table.warnings)
        yield from _about_candidates(self._present.table, self._stock.table)
        bound, present, finer = summary["bound"], summary["present"], summary["finer_grid"]
        if bound and (finer["bound"] or np.inf) > _GAMED * bound:
            there = f"{finer['bound']:.3g} m" if finer["bound"] else "infinite in places"
            yield (
                "the places suit the grid's points better than the ground between them: on a "
                f"finer, shifted grid the bound is {there}, against {bound:.3g} m. Trust that "
                "grid. Lower area.spacing, or widen the area."
            )
        better = (present["bound"] or np.inf) * (1 + 1e-6) < (bound or np.inf)
        if better and present["sensors"] == summary["sensors"]:
            yield (
                f"the present layout is better, at {present['bound']:.3g} m, but it is not among "
                "those allowed. To allow it, list its sensors in --candidates."
            )
        own = summary["snapshot"][summary["minimised"]]
        keys = self.scenario.sensors
        some_sleep = keys.active != "all" or keys.budget is not None
        if some_sleep and bound and not np.isclose(own or np.inf, bound, rtol=1e-4, atol=0):
            yield (
                "the search and its bound take every sensor as awake. The map, and the snapshot "
                "and steady figures, follow sensors.active and sensors.budget."
            )
        if self.scenario.sensors.path is not None:
            yield (
                "sensors.path belongs to the old sensors, so the new ones stand still. The "
                "present layout is judged at its places in the sensor table."
            )
        if self.scenario.recording:
            along = ", with the target on its recorded path" * self.path.recorded
            yield (
                "the recording belongs to the old sensors, so the new scenario simulates its "
                f"readings{along}. Both layouts are judged as if every sensor stood still and "
                "read at every step."
            )


def _candidates(scenario: Scenario, present: Deployment, source: Any) -> Deployment:
    if not (is_frame(source) or isinstance(source, str | os.PathLike)):
        raise InputError("--candidates must be a sensor table: a file's path, or a DataFrame.")
    source = source if is_frame(source) else str(Path(source).expanduser())
    files = scenario.files.model_copy(update={"origin": present.table.origin})
    return Deployment(with_sensors(scenario, source).model_copy(update={"files": files}))


def _about_candidates(present: SensorTable, candidates: SensorTable) -> Iterator[str]:
    low, high = present.position[:, 2].min(), present.position[:, 2].max()
    if (low or high) and not candidates.has_heights:
        yield (
            "the candidates have no column z, so they stand at the height 0, while the present "
            f"sensors are at {low:g}{f' to {high:g}' * int(high > low)} m. Add that column."
        )
    if candidates.geodetic and not present.origin:
        yield (
            "the candidates have latitude and longitude, but nothing says where the area's x and y "
            "are 0, so that is taken to be the candidates' centre. Set files.origin."
        )


def _by_kind(deployment: Deployment) -> Ints:
    """The table's rows, kind by kind, with a reference first."""
    table = deployment.table
    rows, references = np.arange(len(table.names)), deployment.reference_rows(table)
    kind = [list(deployment.kinds).index(name) for name in table.kind]
    return np.lexsort((rows != (-1 if references is None else references), kind))


def _box_search(deployment: Deployment, grid: Grid, count: int) -> BoxSearch:
    """Sensors like the present ones, and the box in which each may stand."""
    order, places = _by_kind(deployment), deployment.table.position
    rows = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    low, high = places[rows], places[rows]
    low[:, :2], high[:, :2] = grid.limits
    widths = np.ptp(grid.limits, axis=0)
    # Sensors on the very line or point that they watch would see nothing across it.
    reach = widths.max() / 2 or np.abs(places[:, :2] - grid.limits[0]).max() or 1.0
    low[:, :2] -= reach * (widths == 0)
    high[:, :2] += reach * (widths == 0)
    if deployment.space.axes == 3 and widths.any():
        low[:, 2], high[:, 2] = places[:, 2].min(), places[:, 2].max()
    elif deployment.space.axes == 3:
        low[:, 2], high[:, 2] = grid.state[2] - reach, grid.state[2] + reach
    return BoxSearch(rows, low, high)
