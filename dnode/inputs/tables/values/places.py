"""Read places as metres in the local frame, whether a table has lengths or degrees."""

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.header import ColumnGroup, is_called, names_of
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.geodesy import Origin, to_geodetic, to_local
from dnode.inputs.tables.values.numbers import read_lengths, read_measures, read_numbers
from dnode.inputs.tables.values.precision import check_length

PLANE: tuple[ColumnGroup, ...] = (("x", "y"), ("longitude", "latitude"))
FARTHEST = 3e5  # metres; there x and y fall short of the way along the ground by a thousandth
_DEGREE = 111e3  # metres, of latitude


def plane_columns(table: Table) -> ColumnGroup:
    return PLANE[0] if "x" in table.cells else PLANE[1]


def in_degrees(
    table: Table, columns: ColumnGroup, origin: Origin | None, *, needs_origin: bool = False
) -> ColumnGroup | None:
    """The columns of longitude and latitude, if that is what the two `columns` hold.

    A scenario may have named them as x and y. But "lateral" and "longitudinal" are shortened in
    the same way, so short headers mean degrees only where degrees make sense.
    """
    if columns[0].endswith("longitude"):
        return columns
    found = {
        name: column
        for name in PLANE[1]
        for column in columns
        if is_called(table.headings[column].text, names_of(name) | names_of(f"sensor_{name}"))
    }
    if len(found) < 2:
        return None
    for name, limit in (("longitude", 360), ("latitude", 90)):
        numbers = read_numbers(table, found[name])
        if numbers.unit in units.METRES or (np.abs(numbers.values) > limit).any():
            return None
    pair = tuple(found.values())
    prefix = columns[0].removesuffix("x")
    headers = [table.headings[column].text for column in pair]
    degrees = all("itude" in header.lower() for header in headers) or (
        (origin is not None or not needs_origin)
        and _distances(table, pair, origin or centre(table, pair)).max() <= FARTHEST
    )
    table.warn(
        Finding(
            "ambiguous-coordinates",
            f"{table.path}: {headers[0]!r} and {headers[1]!r} are taken as "
            f"{'degrees' if degrees else 'metres'}; if they are degrees, give them as "
            f"{prefix}longitude and {prefix}latitude in {table.key}, or else add (m) to the "
            "headers",
            file=table.path,
            columns=[table.header(column) for column in pair],
            unit="deg" if degrees else "m",
        )
    )
    return pair if degrees else None


def centre(table: Table, columns: ColumnGroup) -> Origin:
    """The mean of the places, also across the date line."""
    longitude, latitude = _read_degrees(table, columns)
    turn = np.nanmean(np.exp(1j * np.radians(longitude)))
    return round(float(np.nanmean(latitude)), 9), round(float(np.angle(turn, deg=True)), 9)


def moved(origin: Origin, shift: Floats) -> Origin:
    """The place that lies `shift` metres east and north of `origin`."""
    latitude, longitude = (float(each[0]) for each in to_geodetic(shift[None], origin).values())
    return round(latitude, 7), round(longitude, 7)


def read_plane(
    table: Table, columns: ColumnGroup, origin: Origin | None, height: Floats | float
) -> Floats:
    """The two columns as x and y in metres, with NaN where a cell is missing.

    The same degrees lie farther from the origin at a greater `height`.
    """
    if (degrees := in_degrees(table, columns, origin, needs_origin=True)) is None:
        if origin is not None and table.files.origin is None:
            table.warn(
                Finding(
                    "origin-from-sensors",
                    f"{table.path} has x and y, which are taken to count from the sensors' centre "
                    f"{list(origin)}; set files.origin to confirm or correct that",
                    file=table.path,
                    origin=origin,
                )
            )
        plane = [read_lengths(table, column) for column in columns]
        for column, values in zip(columns, plane, strict=True):
            check_length(table, column, values)
        return np.column_stack(plane)
    if origin is None:
        raise InputError(
            f"{table.path} has latitude and longitude, but the sensors have x and y; set "
            "files.origin = [latitude, longitude] to the place where x and y are 0"
        )
    if (distance := _distances(table, degrees, origin)).max() > FARTHEST:
        raise table.error(
            degrees[1],
            int(distance.argmax()),
            f"is {distance.max() / 1e3:,.0f} km from the origin {list(origin)}, too far for one "
            "local frame; check files.origin = [latitude, longitude], or correct or delete the row",
        )
    longitude, latitude = _read_degrees(table, degrees)
    check_length(table, degrees[1], _DEGREE * latitude)
    check_length(table, degrees[0], _DEGREE * np.cos(np.radians(origin[0])) * longitude)
    return to_local(latitude, longitude, np.broadcast_to(height, len(table)), origin)[:, :2]


def _distances(table: Table, columns: ColumnGroup, origin: Origin) -> Floats:
    longitude, latitude = _read_degrees(table, columns)
    ground = to_local(latitude, longitude, 0 * latitude, origin)
    return np.asarray(np.nan_to_num(np.linalg.norm(ground, axis=1)))


def _read_degrees(table: Table, columns: ColumnGroup) -> tuple[Floats, Floats]:
    longitude, latitude = (read_measures(table, column, units.DEGREES) for column in columns)
    table.refuse(columns[0], np.abs(longitude) > 360, "is no longitude; give decimal degrees")
    table.refuse(columns[1], np.abs(latitude) > 90, "is no latitude; give decimal degrees")
    for column, values in zip(columns, (longitude, latitude), strict=True):
        if np.isnan(values).all():
            raise table.error(column, 0, "is no place, and nor is any other cell; fill the column")
    return longitude, latitude
