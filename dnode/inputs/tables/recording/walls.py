"""The walls of an area, from a table of segments or from GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.cells.header import Wanted
from dnode.inputs.tables.cells.limits import naming_the_file
from dnode.inputs.tables.cells.loading import read_table
from dnode.inputs.tables.cells.source import TableSource, source_name
from dnode.inputs.tables.cells.text import binary_form, read_text
from dnode.inputs.tables.geodesy import Origin, to_local
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.values.numbers import read_lengths

WALL_COLUMNS = ("x1", "y1", "x2", "y2")
MOST_WALLS = 100_000
_NEAR = 3.0  # degrees from the origin, within which coordinates are longitudes and latitudes
_SMALLEST = 0.1  # metres: walls that all lie within less must be in degrees
_FARTHEST = 1e12  # metres, as for the scenario's own lengths
_SHORTEST = 1e-12  # metres; a shorter wall is a point
# How deep the lists of positions lie in each type of geometry. Points are no walls.
_DEPTHS = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}


def read_walls(
    source: TableSource, files: FileFormat, origin: Origin | None, warnings: list[Finding]
) -> Floats:
    """(walls, 4): the x and y of both ends, in metres. It adds to `warnings`."""
    name = source_name(source, "walls")
    with naming_the_file(name):
        is_text = isinstance(source, Path) and not binary_form(source)
        text = read_text(Path(name), files.encoding).lstrip() if is_text else ""
        if text.startswith("{"):
            walls = _in_metres(name, _of_geojson(name, text), origin, warnings)
        else:
            walls = _of_table(source, files, warnings)
    lengths = np.hypot(*(walls[:, 2:] - walls[:, :2]).T)
    walls = walls.compress(lengths > _SHORTEST, axis=0)
    if not 0 < len(walls) <= MOST_WALLS:
        raise InputError(
            f"{name} has {len(walls):,} walls of any length. Give 1 to {MOST_WALLS:,}, or remove "
            "area.walls"
        )
    return walls


def _of_table(source: TableSource, files: FileFormat, warnings: list[Finding]) -> Floats:
    wanted = Wanted("walls", "files.walls_columns", files.walls_columns or {}, WALL_COLUMNS)
    table = read_table(source, [wanted], files)
    ends = [read_lengths(table, column) for column in WALL_COLUMNS]
    for column, values in zip(WALL_COLUMNS, ends, strict=True):
        table.refuse(column, np.isnan(values), "is no position; complete the row or delete it")
    if files.length_unit_of("sensors") not in (None, "m") and not table.headings["x1"].unit:
        table.warn(
            Finding(
                "wall-unit-assumed",
                f"{table.path}: walls are in metres, whatever files.length_unit says; name their "
                "unit in the headers, as in 'x1 (m)'",
                file=table.path,
            )
        )
    warnings += table.warnings
    return np.column_stack(ends)


def _of_geojson(name: str, text: str) -> Floats:
    try:
        lines = [
            np.array([point[:2] for point in line], float) for line in _lines(json.loads(text))
        ]
        segments = [np.hstack([line[:-1], line[1:]]) for line in lines]
        walls = np.vstack([np.empty((0, 4)), *segments])
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not JSON ({error.msg}); correct it"
        ) from None
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        walls = np.full((1, 4), np.nan)
    if not (np.abs(walls) <= _FARTHEST).all():
        raise InputError(
            f"{name} is not GeoJSON that dnode can read; give lines or polygons, whose coordinates "
            "are pairs of numbers"
        )
    return walls


def _lines(item: Any) -> Iterator[Any]:
    """Each list of positions in a collection, a feature or a geometry."""
    kind = item["type"]
    if kind in _DEPTHS:
        lines = [item["coordinates"]]
        for _ in range(_DEPTHS[kind]):
            lines = [inner for outer in lines for inner in outer]
        for line in filter(None, lines):
            yield line + line[:1] if "Polygon" in kind else line
    elif kind not in ("Point", "MultiPoint"):
        key = {"FeatureCollection": "features", "GeometryCollection": "geometries"}.get(kind)
        parts = item[key] if key else [item["geometry"]]
        for part in filter(None, parts):
            yield from _lines(part)


def _in_metres(name: str, walls: Floats, origin: Origin | None, warnings: list[Finding]) -> Floats:
    """GeoJSON should have longitude and latitude, but floor plans often have metres."""
    east, north = walls.reshape(-1, 2).T
    if not len(walls):
        return walls
    if origin:
        latitude, longitude = origin
        degrees_east = ((east - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
        if np.hypot(degrees_east, north - latitude).max() < _NEAR:
            return to_local(north, east, np.zeros_like(east), origin)[:, :2].reshape(-1, 4)
    if max(np.ptp(east), np.ptp(north)) < _SMALLEST:
        cause = (
            f"they are far from the origin {list(origin)}; put the longitude first"
            if origin
            else "nothing says where x and y are 0; set files.origin = [latitude, longitude]"
        )
        raise InputError(f"{name}: the walls seem to be in degrees, but {cause}")
    if origin:
        warnings.append(
            Finding(
                "walls-not-in-degrees",
                f"{name}: as longitude and latitude the walls would be far from the origin "
                f"{list(origin)}, so they are taken as x and y in metres",
                file=name,
                origin=origin,
            )
        )
    return walls
