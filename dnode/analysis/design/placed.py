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
from dnode.inputs.tables import WALL_COLUMNS, FileFormat, SensorTable, safe_cell, to_geodetic
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.sensor_table import with_nodes
from dnode.runtime.store.scenario_files import SENSORS, save_scenario

PATH = "path.csv"
WALLS = "walls.csv"
Columns = dict[str, list[Any]]


def with_sensors(scenario: Scenario, source: Any) -> Scenario:
    """Without all that belongs to the old sensors: their readings, paths, heights and reference."""
    dropped = {"height": None, "reference": None}
    new_table = {"file": source, "per_node": None, "path": None}
    sensors = scenario.sensors.model_copy(update=dropped | new_table)
    kinds = {name: kind.model_copy(update=dropped) for name, kind in scenario.kinds.items()}
    return scenario.model_copy(update={"sensors": sensors, "kinds": kinds, "recording": None})


class Placed:
    """The tables are in dnode's own units, so of [files] only the origin remains.

    The sensors were `moved` if they are copies of the present ones, and not candidates.
    """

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
        scenario, table = with_nodes(scenario, _new_table(stock, layout, moved=moved))
        assert table.node is not None
        sensors: Columns = {"sensor": list(table.names), "node": table.node.tolist()}
        axes = "xyz" if scenario.target.has_heights else "xy"
        sensors |= zip(axes, table.position.T.tolist(), strict=False)

        files = FileFormat(origin=stock.table.origin or path.origin)
        if files.origin:
            degrees = to_geodetic(table.position, files.origin)
            sensors |= {name: values.tolist() for name, values in degrees.items()}
            if stock.table.geodetic:  # only so do the sensors stand on a round Earth
                named = {name: name for name in degrees}
                files = files.model_copy(update={"sensors_columns": named})

        settings = _settings(stock, layout.rows[0].tolist(), moved=moved)
        if stock.sensors.headings is not None:
            settings["heading"] = layout.headings[0].tolist()
        for name, cells in settings.items():
            sensors.setdefault(name, cells)

        self.tables = {SENSORS: sensors}
        if stock.walls:
            ends = stock.walls.segments.T.tolist()
            self.tables[WALLS] = dict(zip(WALL_COLUMNS, ends, strict=True))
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
        """The scenario, with each table taken from its source: a file's name, or a DataFrame."""
        target_keys = {"path": sources.get(PATH)}
        if PATH in sources:
            target_keys |= self._prior
        target = self._scenario.target.model_copy(update=target_keys)
        assert self._scenario.area
        area = self._scenario.area.model_copy(update={"walls": sources.get(WALLS)})
        scenario = with_sensors(self._scenario, sources[SENSORS])
        return scenario.model_copy(update={"target": target, "area": area})


def _new_table(stock: Deployment, layout: Layouts, *, moved: bool) -> SensorTable:
    """Only its names, places and nodes are the layout's. Nodes still to be chosen are None."""
    table = stock.table
    rows = layout.rows[0]
    names = tuple(table.names[row] for row in rows)
    has_each_once = sorted(rows) == list(range(len(table.names)))
    if moved and not has_each_once:
        names = tuple(f"s{number + 1}" for number in range(len(rows)))
    assert table.node is not None
    node = None if moved or stock.nodes_were_chosen else table.node[rows]
    return replace(table, names=names, position=layout.places[0], node=node)


def _settings(stock: Deployment, rows: list[int], *, moved: bool) -> Columns:
    """The columns that say anything. A bias or a scale holds only where it was measured."""
    table = stock.table
    columns: Columns = {}
    if any(table.kind):
        columns["kind"] = [table.kind[row] for row in rows]
    outputs = np.array([len(stock.kinds[table.kind[row]].outputs) for row in rows])

    def add(name: str, of_table: Any, *, unset: float = np.nan, applies: Any = True) -> None:
        values = of_table[rows]
        given = (values != unset) & ~np.isnan(values) & applies
        if given.any():
            cells = zip(values.tolist(), given, strict=True)
            columns[name] = [value if is_given else None for value, is_given in cells]

    for output in range(outputs.max()):
        suffix = str(output + 1) if outputs.max() > 1 else ""
        has_output = outputs > output
        add(f"sigma{suffix}", table.sigma[:, output], applies=has_output)
        if not moved:
            add(f"bias{suffix}", table.bias[:, output], unset=0.0, applies=has_output)
    if not moved:
        add("scale", table.scale, unset=1.0)
    add("heading", table.heading, unset=0.0)
    add("bits", table.bits, unset=-1)
    if stock.sensors.labels:  # a user's model may read any column
        for name in table.ignored:
            if name in table.columns[0]:
                columns.setdefault(name, [table.columns[row][name] for row in rows])
    return columns
