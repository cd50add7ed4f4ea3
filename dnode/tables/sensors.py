"""The table of sensors: their names, nodes, positions and calibration."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dnode.arrays import Floats, Ints
from dnode.tables import units
from dnode.tables.angles import convention, read_degrees
from dnode.tables.header import Wanted
from dnode.tables.numbers import read_measures, read_numbers
from dnode.tables.options import FileFormat
from dnode.tables.rows import read_table
from dnode.tables.table import Table

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt")


@dataclass(frozen=True)
class SensorTable:
    names: tuple[str, ...]
    node: Ints
    position: Floats  # (n, 2), metres
    sigma: Floats  # NaN where not given
    bias: Floats  # subtracted from readings
    heading: Floats  # added to bearings


def read_sensors(path: Path, files: FileFormat, *, angular: bool) -> SensorTable:
    """The sensors in file order, with lengths in metres and angles in degrees clockwise."""
    wanted = Wanted(
        "files.sensors_columns",
        files.sensors_columns or {},
        required=("sensor", "node", "x", "y"),
        optional=("sigma", "bias", "heading"),
    )
    table = read_table(path, wanted, files)
    names = _names(table)
    node = read_numbers(table, "node").values
    whole = (node >= 0) & (node < 2**31) & (node == np.floor(node))
    table.refuse("node", ~whole, "is no node; number the nodes 0, 1, 2 and so on")
    position = np.column_stack([read_measures(table, axis, units.METRES) for axis in "xy"])
    for axis, values in zip("xy", position.T, strict=True):
        table.refuse(axis, np.isnan(values), "is no position; give every sensor its x and y")
    sigma = _optional(table, "sigma", angular=angular)
    table.refuse("sigma", sigma <= 0, "is not above 0; leave it empty to use sensors.sigma")
    _, sign = convention(files)
    bias = np.nan_to_num(_optional(table, "bias", angular=angular) * (sign if angular else 1.0))
    heading = np.nan_to_num(_optional(table, "heading", angular=True) * sign)
    return SensorTable(names, node.astype(np.int64), position, sigma, bias + 0.0, heading + 0.0)


def _names(table: Table) -> tuple[str, ...]:
    table.refuse("sensor", table.cells["sensor"] == "", "is no name; give every sensor one")
    rows: dict[str, int] = {}
    for index, cell in enumerate(table.cells["sensor"].tolist()):
        name = unicodedata.normalize("NFC", cell)
        if name in rows:
            raise table.error("sensor", index, f"is in row {rows[name]} too; list a sensor once")
        rows[name] = int(table.rows[index])
    names = tuple(rows)
    marked = np.array([name.startswith("#") for name in names])
    if not marked.all():
        table.refuse(
            "sensor", marked, 'may be a name or a comment; rename it, or start a comment with "# "'
        )
    if len(names) > 1 and units.fold(names[-1]).rstrip(":") in _SUMMARIES:
        raise table.error("sensor", -1, "looks like a row of totals; delete or rename it")
    return names


def _optional(table: Table, column: str, *, angular: bool) -> Floats:
    if column not in table.cells:
        return np.full(len(table), np.nan)
    if angular:
        return read_degrees(table, column)[0]  # these angles are small, which says nothing
    return read_measures(table, column, units.MEASURES)
