"""Warn of columns that are not used, where they look as if they matter."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables.cells import where
from dnode.inputs.tables.cells.header import is_called, names_of, plain
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.values.numbers import is_missing, read_numbers
from dnode.method.models.earth import EQUATORIAL_RADIUS

_HEIGHTS = names_of("z") | {"depth", "down", "h", "sensorz"}
_TYPES = {f"{whose}{what}" for whose in ("", "sensor") for what in ("kind", "type", "model")}
_TARGETS = {
    f"{noun}{suffix}"
    for noun in (
        *("target", "tag", "track", "object", "beacon", "transmitter", "emitter", "source"),
        *("vehicle", "robot", "drone", "animal", "fish", "person", "agent", "mmsi", "icao"),
    )
    for suffix in ("", "id", "name", "no", "number")
}
MOST_TARGETS = 50  # a column with more distinct values holds no labels
_NOTICEABLE = 1e-3  # metres
_NO_LABEL = re.compile(r"|-\d.*|\d*[.,]\d*[1-9]\d*")  # nothing, or a measurement
_ZERO = re.compile(r"[+-]?[0.,]*(?:[eE][+-]?\d+)?\s*[a-z]*")


def height_warnings(
    table: Table, *, heights: bool, on_earth: Floats | None = None
) -> Iterator[Finding]:
    """`heights` says whether the scenario has a use for them.

    `on_earth` are the table's places, if they came as latitude and longitude.
    """
    if "z" in table.cells:
        return
    names = _HEIGHTS | {plain(str(table.wanted.given.get("z", "z")))}
    if table.wanted.role != "readings":  # there it is an angle
        names |= {"elevation", "elev"}
    for header in table.unused:
        if is_called(header, names) and not all(map(_ZERO.fullmatch, _values(table, header))):
            fix = (
                f'if it counts upwards, set {table.key}.z = "{header}"'
                if heights
                else "set target.height if the target stays at one height, or target.dimensions = 3"
            )
            effect = "" if on_earth is None else _shortening(table, header, on_earth)
            yield Finding(
                "unused-height",
                f"{table.path}: the column {header!r} looks like a height and is not used{effect}; "
                f"{fix}",
                file=table.path,
                column=header,
            )
            return


def _shortening(table: Table, header: str, places: Floats) -> str:
    """Verticals spread, so the same degrees lie farther apart at an altitude."""
    with suppress(InputError):
        altitude = read_numbers(table.with_column("", header, table.others[header]), "").values
        size = np.linalg.norm(np.ptp(places, axis=0)) * np.nanmax(np.abs(altitude))
        metres = size / EQUATORIAL_RADIUS
        if metres > _NOTICEABLE:
            return f", which alone puts distances across the sensors off by {metres:.2g} m"
    return ""


def type_warnings(table: Table, *, has_kinds: bool) -> Iterator[Finding]:
    for header in table.unused:
        if "kind" in table.cells or not is_called(header, _TYPES | {"modality"}):
            continue
        values = _values(table, header)
        if len(values) < 2:
            continue
        fix = "use them as [kinds]" if has_kinds else "give each a table under [kinds]"
        if table.wanted.role != "sensors":
            fix += " and name it in the sensor table's column kind, or keep one type with "
            fix += where.example(header, values[0])
        elif plain(header) != "kind":
            fix += f' and set {table.key}.kind = "{header}"'
        yield Finding(
            "unused-sensor-type",
            f"{table.path}: the column {header!r} looks like a type of sensor "
            f"({listed(values, 5)}) and is not used, so all are read with one model; "
            f"if they measure different things, {fix}",
            file=table.path,
            column=header,
        )


def target_warnings(table: Table) -> Iterator[Finding]:
    for header in table.unused:
        sure = is_called(header, _TARGETS)
        if not sure and not is_called(header, {"id"}):
            continue
        values = _values(table, header)
        # A column that is merely called "id" may count the rows.
        if len(values) > 1 and (sure or _are_few(values, table)):
            yield several_targets(table, header)


def _are_few(values: list[str], table: Table) -> bool:
    """Whether so many distinct values could sort the rows into classes."""
    return len(values) <= min(MOST_TARGETS, len(table) / 2)


def several_targets(table: Table, header: str) -> Finding:
    values = _values(table, header)
    return Finding(
        "several-targets",
        f"{table.path}: the column {header!r} looks like several targets ({listed(values, 5)}), "
        f"whose rows are taken as one target's; if that is wrong, choose one with "
        + _keeping(header, values[0]),
        file=table.path,
        column=header,
        count=len(values),
    )


def _keeping(header: str, value: str) -> str:
    return where.example(re.sub(r"^column (\d+)$", r"\1", header), value)


def telling_apart(table: Table, first: int, second: int) -> str | None:
    """Advice to select by an unused column that sorts rows into a few classes, as these two."""
    for header in sorted(table.others, key=lambda header: not is_called(header, _TARGETS)):
        cells = table.others[header]
        pair = {cells[first], cells[second]}
        if len(pair) < 2 or any(map(_NO_LABEL.fullmatch, pair)):
            continue
        if _are_few(_values(table, header), table) or is_called(header, _TARGETS):
            return (
                f"the rows differ in {header!r} too, so if that tells targets or types of record "
                f"apart, choose one with {_keeping(header, cells[first])}"
            )
    return None


def stranded_warnings(table: Table, filled: Flags) -> Iterator[Finding]:
    """Rows that count as empty although they, and only they, have something in another column."""
    if filled.all():
        return
    for header, cells in table.others.items():
        has_value = ~is_missing(table.with_column("", header, cells), "")
        rows = np.flatnonzero(has_value)
        if not len(rows) or filled[rows].any():
            continue
        if not re.match(r"[+\-\u2212]?[.,]?\d", cells[rows[0]]):
            continue  # a remark on why there is no value
        yield Finding(
            "readings-in-unused-column",
            f"{table.path}, row {table.rows[rows[0]]}: rows with a value only in the column "
            f"{header!r} count as empty ({len(rows)} in all); to use them, describe their "
            "sensors under [kinds], and name the kind in the sensor table's column kind",
            file=table.path,
            row=table.rows[rows[0]],
            column=header,
            count=len(rows),
        )
        return


def stranger_warnings(table: Table, names: Iterable[str]) -> Iterator[Finding]:
    """In a table with a column for each sensor, headers that are spelled as the sensors are."""
    shapes = set(map(_shape, names))
    if strangers := [header for header in table.unused if _shape(header) in shapes]:
        quoted = listed([repr(header) for header in strangers])
        yield Finding(
            "unlisted-sensors",
            f"{table.path}: the sensor table has no {quoted}, so those columns are not "
            "used; if they are sensors, add them there",
            file=table.path,
            columns=strangers,
        )


def _shape(name: str) -> str:
    """The name with 9 for any number, and A for any capital that stands alone."""
    lettered = re.sub(r"(?<![A-Za-z])[A-Z](?![A-Za-z])", "A", name)
    return re.sub(r"\d+", "9", lettered)


def _values(table: Table, header: str) -> list[str]:
    """The distinct values of an unused column, in the order of their first rows."""
    cells = np.array(list(dict.fromkeys(table.others[header].tolist())), "T")
    values: list[str] = cells[~is_missing(table.with_column("", header, cells), "")].tolist()
    return values
