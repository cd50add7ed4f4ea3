"""The table of sensors: their names, nodes, positions, kinds and calibration."""

import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.header import UNHEADED, Wanted, plain
from dnode.inputs.tables.cells.loading import read_table
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.cells.table import Cells, Table
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.geodesy import Origin
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording import unused
from dnode.inputs.tables.values import places
from dnode.inputs.tables.values.angles import convention, read_degrees
from dnode.inputs.tables.values.numbers import (
    is_missing,
    read_lengths,
    read_measures,
    read_numbers,
    read_quantity,
    tentatively,
)
from dnode.method.models.outputs import Output

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt")
_MOST_BITS = 16
_MOST_NODES = 2**31


@dataclass(frozen=True)
class SensorTable:
    names: tuple[str, ...]
    node: Ints | None  # None without the column
    position: Floats  # (n, 3), metres
    kind: tuple[str, ...]
    sigma: Floats  # (n, most outputs of any kind), NaN where not given
    bias: Floats  # of that shape too; subtracted from readings
    scale: Floats  # then divides those that are no angles or arrival times
    heading: Floats  # added to bearings
    bits: Ints  # -1 where not given
    columns: tuple[Mapping[str, str | float], ...]  # each sensor's row, by header
    origin: Origin | None = None
    geodetic: bool = False  # the places came as latitude and longitude
    has_heights: bool = False  # or else all are 0
    has_headings: bool = False  # likewise
    ignored: tuple[str, ...] = ()  # headers of the columns that are not used
    warnings: tuple[Finding, ...] = ()
    selected_by: tuple[str, ...] = ()  # the keys of recording.where that the table has
    unselected: tuple[str, ...] = ()  # the sensors that they dropped

    def are_of(self, kind: str) -> Flags:
        return np.array([name == kind for name in self.kind])


class _Figures(NamedTuple):
    """What a table may say of each sensor's noise and calibration, shaped as in SensorTable."""

    sigma: Floats
    bias: Floats
    scale: Floats
    bits: Floats
    unreadable: list[str]  # the headers of such columns that could not be used


def read_sensors(
    source: TableSource,
    files: FileFormat,
    kinds: Kinds,
    *,
    heights: bool,
    where: Where | None = None,
) -> SensorTable:
    """The sensors in file order, with lengths in metres and angles in degrees clockwise."""
    wanted = sensor_headers(files, kinds, heights=heights)
    table = sensor_cells(source, wanted, files, where)
    names = _names(table)
    position, origin, geodetic = _positions(table)
    kind = _kinds(table, kinds)
    node = _nodes(table)
    figures = _figures(table, kind, kinds)
    heading = np.zeros(len(table))
    if "heading" in table.cells:
        heading = np.nan_to_num(read_degrees(table, "heading").values * convention(files)[1])
    on_earth = position if geodetic else None
    warnings = list(unused.height_warnings(table, heights=heights, on_earth=on_earth))
    warnings += unused.type_warnings(table, has_kinds=any(kinds))
    timed = np.array([kinds[name][0].quantity.timed for name in kind])
    if (figures.scale[timed] != 1).any():
        warnings.append(
            Finding(
                "unused-scale",
                f"{table.path}: scale is not applied to arrival times; set sensors.speed",
                file=table.path,
            )
        )
    dropped: set[str] = set()
    if table.unselected:
        with suppress(InputError):  # the other rows may be records of another type
            everyone = sensor_cells(source, wanted, files).cells["sensor"]
            dropped = {unicodedata.normalize("NFC", name) for name in everyone} - set(names)
    return SensorTable(
        names=names,
        node=node,
        position=position,
        kind=kind,
        sigma=figures.sigma,
        bias=np.nan_to_num(figures.bias) + 0.0,  # adding 0 turns -0 into 0
        scale=figures.scale,
        heading=heading + 0.0,
        bits=figures.bits.astype(np.int64),
        columns=_whole_rows(table),
        origin=origin,
        geodetic=geodetic,
        has_heights="z" in table.cells,
        has_headings="heading" in table.cells,
        ignored=(*table.unused, *figures.unreadable),
        warnings=(*table.warnings, *warnings),
        selected_by=table.selected_by,
        unselected=tuple(sorted(dropped)),
    )


def _figures(table: Table, kind: tuple[str, ...], kinds: Kinds) -> _Figures:
    """Where a sensor has both, a numbered column such as sigma2 overrides the plain one."""
    outputs = max(map(len, kinds.values()))
    figures = _Figures(
        sigma=np.full((len(table), outputs), np.nan),
        bias=np.full((len(table), outputs), np.nan),
        scale=np.ones(len(table)),
        bits=np.full(len(table), -1.0),
        unreadable=[],
    )

    def fill(array: Floats, column: str, read: Callable[[Table], Floats]) -> None:
        if column not in table.cells:
            return
        values = tentatively(table, [column], partial(read, table))
        if values is None:
            figures.unreadable.append(table.header(column))
        else:
            np.copyto(array, values, where=~np.isnan(values))

    fill(figures.scale, "scale", _scale)
    fill(figures.bits, "bits", _bits)
    for name, array in (("sigma", figures.sigma), ("bias", figures.bias)):
        for column in (name, *numbered(name, outputs)):
            fill(array, column, partial(_per_output, column=column, kind=kind, kinds=kinds))
    return figures


def count_without_nodes(source: TableSource, files: FileFormat, where: Where | None) -> int | None:
    """How many sensors the table has, if it gives them no nodes. It needs no sensor model."""
    given = files.sensors_columns or {}
    wanted = Wanted(
        "sensors", "files.sensors_columns", given, ("sensor",), ("node",), choices=(places.PLANE,)
    )
    table = sensor_cells(source, wanted, files, where)
    return None if "node" in table.cells else len(table)


def sensor_cells(
    source: TableSource, wanted: Wanted, files: FileFormat, where: Where | None = None
) -> Table:
    table = read_table(source, [wanted, replace(wanted, names_unheaded=True)], files, where)
    names = table.cells["sensor"]
    node = table.headings.get("node")
    if table.headings["sensor"].text == UNHEADED and np.strings.isdigit(names).all():
        raise InputError(
            f"{table.path} has no column 'sensor', and its first column may only count the rows; "
            f"if it holds the names, head it sensor, or set {table.key}.sensor = 1"
        )
    # Radios are called nodes too, and their addresses are no numbers of processing nodes.
    if node and not node.stated and plain(node.text) != "node":
        try:
            _nodes(table)
        except InputError as error:
            table.warn(
                Finding(
                    "unreadable-column",
                    f"{error}, or rename the column if it means something else; it is not used",
                    file=table.path,
                    columns=[table.header("node")],
                )
            )
            return table.without_column("node")
    return table


def sensor_headers(files: FileFormat, kinds: Kinds, *, heights: bool) -> Wanted:
    outputs = max(map(len, kinds.values()))
    optional = ["node", "sigma", "bias", "heading"]
    if heights:
        optional.append("z")
    if any(kinds):
        optional.append("kind")
    return Wanted(
        "sensors",
        "files.sensors_columns",
        files.sensors_columns or {},
        required=("sensor",),
        optional=tuple(optional),
        choices=(places.PLANE,),
        tentative=("scale", "bits", *numbered("sigma", outputs), *numbered("bias", outputs)),
    )


def numbered(name: str, outputs: int) -> list[str]:
    return [f"{name}{number}" for number in range(1, outputs + 1)]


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


def _nodes(table: Table) -> Ints | None:
    if "node" not in table.cells:
        return None
    problem = "is no processing node; number those 0, 1, 2 and so on"
    try:
        node = read_numbers(table, "node").values
    except InputError:
        table.refuse("node", ~np.strings.isdigit(table.cells["node"]), problem)
        raise
    whole = (node >= 0) & (node < _MOST_NODES) & (node == np.floor(node))
    table.refuse("node", ~whole, problem)
    return node.astype(np.int64)


def _positions(table: Table) -> tuple[Floats, Origin | None, bool]:
    """With their origin, and whether they came as latitude and longitude."""
    columns = places.plane_columns(table)
    origin = table.files.origin
    if degrees := places.in_degrees(table, columns, origin):
        origin = origin or places.centre(table, degrees)
    height = read_lengths(table, "z") if "z" in table.cells else np.zeros(len(table))
    position = np.c_[places.read_plane(table, columns, origin, np.nan_to_num(height)), height]
    for column in (*columns, "z") if "z" in table.cells else columns:
        missing = np.isnan(read_numbers(table, column).values)
        table.refuse(column, missing, f"is no position; give every sensor its {column}")
    return position, origin, bool(degrees)


def _kinds(table: Table, kinds: Kinds) -> tuple[str, ...]:
    cells = table.cells["kind"].tolist() if "kind" in table.cells else [""] * len(table)
    blank = is_missing(table, "kind") if "kind" in table.cells else np.ones(len(table), np.bool_)
    # A cell such as "NA" means no kind, unless one is called so.
    kind = tuple(
        "" if is_blank and cell not in kinds else cell
        for cell, is_blank in zip(cells, blank, strict=True)
    )
    if unknown := [index for index, name in enumerate(kind) if name not in kinds]:
        known = listed([repr(name) for name in kinds if name])
        if "kind" not in table.cells:
            raise InputError(f"{table.path} has no column 'kind'; add it, with one of {known}")
        raise table.error(
            "kind", unknown[0], f"is not among the [kinds] {known}; add it there or correct it"
        )
    return kind


def _per_output(table: Table, column: str, kind: tuple[str, ...], kinds: Kinds) -> Floats:
    """A column of sigma or bias, each cell in the unit of the outputs that it is for."""
    values = np.full((len(table), max(map(len, kinds.values()))), np.nan)
    given = ~is_missing(table, column)
    kind_of_row = np.array(kind)
    if len(set(kind_of_row[given])) > 1:
        table = table.shared_by_kinds([column])
    for name, outputs in kinds.items():
        axes = _outputs_meant(column, outputs)
        rows = given & (kind_of_row == name)
        if rows.any() and axes[0] < len(outputs):
            # The other cells are blanked, not cut out, so that all rows show the decimal mark.
            of_kind = table.with_column(column, column, np.where(rows, table.cells[column], ""))
            converted = _in_unit_of(of_kind, column, outputs[axes[0]])
            values[np.ix_(rows, axes)] = converted[rows, None]
    if column.startswith("sigma"):
        problem = "is not above 0; leave it empty to use sensors.sigma"
        table.refuse(column, np.asarray((values <= 0).any(axis=1)), problem)
    return values


def _outputs_meant(column: str, outputs: tuple[Output, ...]) -> list[int]:
    """A column without a number is for all outputs of one quantity, or else for the first."""
    if column[-1].isdigit():
        return [int(column.removeprefix("sigma").removeprefix("bias")) - 1]
    if len({output.quantity for output in outputs}) == 1:
        return list(range(len(outputs)))
    return [0]


def _in_unit_of(table: Table, column: str, output: Output) -> Floats:
    if not output.quantity.is_angle:
        return read_quantity(table, column, output.quantity)
    degrees = read_degrees(table, column).values  # these are small, which says nothing of the unit
    if output.quantity.circular and column.startswith("bias"):
        return degrees * convention(table.files)[1]
    return degrees


def _scale(table: Table) -> Floats:
    scale = read_measures(table, "scale", {"1": 1.0})
    table.refuse("scale", scale <= 0, "is not above 0; give the reading over the true value")
    return scale


def _bits(table: Table) -> Floats:
    bits = read_numbers(table, "bits").values
    wrong = ~np.isin(bits, range(_MOST_BITS + 1)) & ~np.isnan(bits)
    table.refuse("bits", wrong, f"is no number of bits; give 0 to {_MOST_BITS}")
    return bits


def _whole_rows(table: Table) -> tuple[dict[str, str | float], ...]:
    """Numbers as the file has them, with NaN for a missing one. Names stay text."""
    column_of = {table.header(column): column for column in table.cells}
    cells_of = {header: table.cells[column] for header, column in column_of.items()} | table.others
    columns = {}
    for header, cells in cells_of.items():
        is_name = column_of.get(header) in ("sensor", "kind")
        columns[header] = cells.tolist() if is_name else _numbers_or_texts(table, header, cells)
    rows = zip(*columns.values(), strict=True)
    return tuple(dict(zip(columns, row, strict=True)) for row in rows)


def _numbers_or_texts(table: Table, header: str, cells: Cells) -> list[str | float]:
    values: list[str | float] = cells.tolist()
    try:
        values = read_numbers(table.with_column("", header, cells), "").values.tolist()
    except InputError:
        for index, cell in enumerate(cells.tolist()):
            if "_" not in cell:  # Python would read 1_2 as 12
                with suppress(ValueError):
                    values[index] = float(cell)
    return values
