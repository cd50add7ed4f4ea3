"""A layout as a sensor table and a scenario that runs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dnode.analysis.design.grid import Grid
from dnode.analysis.design.layouts import Layouts
from dnode.analysis.design.trial_path import TrialPath
from dnode.common.findings import Finding
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import WALL_COLUMNS, FileFormat, safe_cell, to_geodetic
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.sensor_table import with_nodes
from dnode.runtime.store.scenario_files import SENSORS, save_scenario

PATH = "path.csv"
WALLS = "walls.csv"
Values = dict[str, list[Any]]


def with_sensors(scenario: Scenario, source: Any) -> Scenario:
    """Without all that belongs to the old sensors: their readings, paths, heights and reference."""
    old = {"height": None, "reference": None}
    update = {
        "sensors": scenario.sensors.model_copy(
            update=old | {"file": source, "per_node": None, "path": None}
        ),
        "kinds": {name: kind.model_copy(update=old) for name, kind in scenario.kinds.items()},
        "recording": None,
    }
    return scenario.model_copy(update=update)


class Placed:
    """The tables are in dnode's own units, so of [files] only the origin remains."""

    def __init__(
        self,
        scenario: Scenario,
        stock: Deployment,
        layout: Layouts,
        grid: Grid,
        path: TrialPath,
        *,
        moved: bool,
    ) -> None:
        table = stock.table
        rows = layout.rows[0]
        places = layout.places[0]
        names = [table.names[row] for row in rows]
        if moved and sorted(rows) != list(range(len(table.names))):
            names = [f"s{number + 1}" for number in range(len(rows))]
        assert table.node is not None
        node = None if moved or stock.nodes_were_chosen else table.node[rows]
        new = replace(table, names=tuple(names), position=places, node=node)
        scenario, new = with_nodes(scenario, new)
        assert new.node is not None
        sensors: Values = {"sensor": names, "node": new.node.tolist()}
        sensors |= zip("xyz"[: 2 + scenario.target.has_heights], places.T.tolist(), strict=False)
        files = FileFormat(origin=table.origin or path.origin)
        if files.origin:
            degrees = to_geodetic(places, files.origin)
            sensors |= {name: values.tolist() for name, values in degrees.items()}
            if table.geodetic:  # only so do the sensors stand on a round Earth
                files = files.model_copy(update={"sensors_columns": {n: n for n in degrees}})
        settings = _settings(stock, rows.tolist(), moved=moved)
        if stock.sensors.headings is not None:
            settings["heading"] = layout.headings[0].tolist()
        self.tables = {SENSORS: sensors | {k: v for k, v in settings.items() if k not in sensors}}
        if stock.walls:
            self.tables[WALLS] = dict(
                zip(WALL_COLUMNS, stock.walls.segments.T.tolist(), strict=True)
            )
        self._prior = path.prior
        if path.columns:
            self.tables[PATH] = path.columns
        self._scenario = scenario.model_copy(
            update={"area": grid.area, "files": files, "steps": path.steps or scenario.steps}
        )

    def scenario(self, folder: Path | None = None, *, on_path: bool = True) -> Scenario:
        """With the tables in that folder, or else in memory. A map needs no path."""
        import pandas

        sources = {
            name: pandas.DataFrame(columns) if folder is None else str((folder / name).absolute())
            for name, columns in self.tables.items()
            if on_path or name != PATH
        }
        return load_scenario(self._naming(sources))

    def write(self, folder: Path) -> list[Finding]:
        """Returns warnings."""
        tables = {
            name: {safe_cell(key): list(map(safe_cell, cells)) for key, cells in columns.items()}
            for name, columns in self.tables.items()
        }
        return save_scenario(folder, self._naming({name: name for name in tables}), tables)

    def _naming(self, sources: dict[str, Any]) -> Scenario:
        keys = {"path": sources.get(PATH)} | (self._prior if PATH in sources else {})
        target = self._scenario.target.model_copy(update=keys)
        assert self._scenario.area
        area = self._scenario.area.model_copy(update={"walls": sources.get(WALLS)})
        return with_sensors(self._scenario, sources[SENSORS]).model_copy(
            update={"target": target, "area": area}
        )


def _settings(stock: Deployment, rows: list[int], *, moved: bool) -> Values:
    """The columns that say anything. A bias or a scale holds only where it was measured."""
    table = stock.table
    found: Values = {}
    if any(table.kind):
        found["kind"] = [table.kind[row] for row in rows]
    outputs = np.array([len(stock.kinds[table.kind[row]].outputs) for row in rows])

    def add(name: str, values: Any, unset: float = np.nan, fits: Any = True) -> None:
        if (given := (values[rows] != unset) & ~np.isnan(values[rows]) & fits).any():
            cells = zip(values[rows].tolist(), given, strict=True)
            found[name] = [value if known else None for value, known in cells]

    for output in range(outputs.max()):
        suffix = str(output + 1) if outputs.max() > 1 else ""
        add(f"sigma{suffix}", table.sigma[:, output], fits=outputs > output)
        add(f"bias{suffix}", table.bias[:, output], 0.0, (outputs > output) & (not moved))
    add("scale", table.scale, 1.0, not moved)
    add("heading", table.heading, 0.0)
    add("bits", table.bits, -1)
    if stock.sensors.labels:  # a user's model may read any column
        for name in table.ignored:
            if name in table.columns[0]:
                found.setdefault(name, [table.columns[row][name] for row in rows])
    return found
