"""The table of sensors: their names, nodes, positions, kinds and calibration."""

import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.header import UNHEADED, Wanted, plain
from dnode.inputs.tables.cells.loading import read_table
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.cells.table import Table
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


def read_sensors(
    source: TableSource,
    files: FileFormat,
    kinds: Kinds,
    *,
    heights: bool,
    where: Where | None = None,
) -> SensorTable:
    """The sensors in file order, with lengths in metres and angles in degrees clockwise."""
    outputs = max(map(len, kinds.values()))
    has_kinds = any(kinds)
    wanted = sensor_headers(files, kinds, heights=heights)
    table = sensor_cells(source, wanted, files, where)
    names = _names(table)
    position, origin, geodetic = _positions(table)
    kind = _kinds(table, kinds)
    node = _nodes(table)
    sigma, bias = (np.full((len(table), outputs), np.nan) for _ in range(2))
    scale = np.ones(len(table))
    bits = np.full(len(table), -1.0)
    readers: dict[str, tuple[Floats, Callable[[Table], Floats]]]
    readers = {"scale": (scale, _scale), "bits": (bits, _bits)}
    for name, array in (("sigma", sigma), ("bias", bias)):
        for column in (name, *_numbered(name, outputs)):
            readers[column] = array, partial(_per_output, column=column, kind=kind, kinds=kinds)
    ignored = table.unused
    for column, (into, read) in readers.items():
        if column in table.cells:
            values = tentatively(table, [column], partial(read, table))
            if values is None:
                ignored.append(table.headings[column].text.strip())
            else:
                np.copyto(into, values, where=~np.isnan(values))
    heading = np.zeros(len(table))
    if "heading" in table.cells:
        heading = np.nan_to_num(read_degrees(table, "heading").values * convention(files)[1])
    on_earth = position if geodetic else None
    warnings = list(unused.height_warnings(table, heights=heights, on_earth=on_earth))
    warnings += unused.type_warnings(table, has_kinds=has_kinds)
    if any(kinds[k][0].quantity.timed for k, s in zip(kind, scale, strict=True) if s != 1):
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
        sigma=sigma,
        bias=np.nan_to_num(bias) + 0.0,
        scale=scale,
        heading=heading + 0.0,
        bits=bits.astype(np.int64),
        columns=_whole_rows(table),
        origin=origin,
        geodetic=geodetic,
        has_heights="z" in table.cells,
        has_headings="heading" in table.cells,
        ignored=tuple(ignored),
        warnings=(*table.warnings, *warnings),
        selected_by=table.selected_by,
        unselected=tuple(sorted(dropped)),
    )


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
    return Wanted(
        "sensors",
        "files.sensors_columns",
        files.sensors_columns or {},
        required=("sensor",),
        optional=("node", "sigma", "bias", "heading", *("z",) * heights, *("kind",) * any(kinds)),
        choices=(places.PLANE,),
        tentative=("scale", "bits", *_numbered("sigma", outputs), *_numbered("bias", outputs)),
    )


def _numbered(name: str, outputs: int) -> list[str]:
    return [f"{name}{k}" for k in range(1, outputs + 1)]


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
    whole = (node >= 0) & (node < 2**31) & (node == np.floor(node))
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
    for column in (*columns, *{"z"} & table.cells.keys()):
        missing = np.isnan(read_numbers(table, column).values)
        table.refuse(column, missing, f"is no position; give every sensor its {column}")
    return position, origin, bool(degrees)


def _kinds(table: Table, kinds: Kinds) -> tuple[str, ...]:
    cells = table.cells["kind"].tolist() if "kind" in table.cells else [""] * len(table)
    blank = is_missing(table, "kind") if "kind" in table.cells else np.ones(len(table), np.bool_)
    kind = tuple(c if c in kinds or not b else "" for c, b in zip(cells, blank, strict=True))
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
    of_row = np.array(kind)
    if len(set(of_row[given])) > 1:
        table = table.shared_by_kinds([column])
    for name, outputs in kinds.items():
        if column[-1].isdigit():
            which = [int(column.removeprefix("sigma").removeprefix("bias")) - 1]
        else:
            which = list(range(len(outputs) if len({o.quantity for o in outputs}) == 1 else 1))
        if (rows := given & (of_row == name)).any() and which[0] < len(outputs):
            # The other cells are blanked, not cut out, so that all rows show the decimal mark.
            own = table.with_column(column, column, np.where(rows, table.cells[column], ""))
            found = _in_unit_of(own, column, outputs[which[0]])
            values[np.ix_(rows, which)] = found[rows, None]
    if column.startswith("sigma"):
        problem = "is not above 0; leave it empty to use sensors.sigma"
        table.refuse(column, np.asarray((values <= 0).any(axis=1)), problem)
    return values


def _in_unit_of(table: Table, column: str, output: Output) -> Floats:
    if not output.quantity.is_angle:
        return read_quantity(table, column, output.quantity)
    turns = output.quantity.circular and column.startswith("bias")
    # These angles are small, which says nothing of their unit.
    return read_degrees(table, column).values * (convention(table.files)[1] if turns else 1.0)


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
    headers = {table.headings[column].text.strip(): column for column in table.cells}
    columns: dict[str, list[str | float]] = {}
    for header, cells in ({h: table.cells[c] for h, c in headers.items()} | table.others).items():
        columns[header] = cells.tolist()
        if headers.get(header) in ("sensor", "kind"):
            continue
        try:
            columns[header] = read_numbers(table.with_column("", header, cells), "").values.tolist()
        except InputError:
            for index, cell in enumerate(cells.tolist()):
                with suppress(ValueError):
                    columns[header][index] = cell if "_" in cell else float(cell)
    return tuple(
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
