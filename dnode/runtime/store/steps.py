"""steps.csv: node 0's view, with a row for each run and step."""

from collections.abc import Collection, Iterator
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.inputs.tables import date_times, to_geodetic, write_csv
from dnode.runtime.planning.study import Study
from dnode.runtime.store.parts import SavedParts
from dnode.runtime.variables import VARIABLES


class _Source(NamedTuple):
    """Where a column's values lie in a part."""

    array: str
    at: tuple[int, ...] = ()  # the index after the run and the step: the node, the state, or both

    def values(self, part: Arrays, row: int) -> Any:
        """A list with those of each step, for the run in this row of the part."""
        index: tuple[int | slice, ...] = (row, slice(None), *self.at)
        return part[self.array][index].tolist()


def write_steps(path: Path, saved: SavedParts, names: Collection[str], study: Study) -> None:
    """`names` are the arrays that the parts have."""
    axes = study.problem.axes
    columns = _stored_columns(names, axes)
    tracks = {"": "estimate"}  # by the prefix of their columns in degrees
    if "smoothed_bound" in names:
        tracks["smoothed_"] = "smoothed_estimate"
    no_positions = dict.fromkeys(tracks, np.empty((0, axes)))
    converted_names = list(_converted_columns(study, no_positions, study.world.time[:0]))
    header = ("run", "step", "time", *columns, *converted_names)
    write_csv(path, header, _rows(saved, study, columns, tracks))


def _stored_columns(names: Collection[str], axes: int) -> dict[str, _Source]:
    """In their order, which is part of the stored format."""
    centralized = "central_bound" in names
    columns = {
        "x": _Source("estimate", (0, 0)),
        "y": _Source("estimate", (0, 1)),
        "true_x": _Source("truth", (0,)),
        "true_y": _Source("truth", (1,)),
        "bound": _Source("bound", (0,)),
    }
    if centralized:
        columns["central_x"] = _Source("central_estimate", (0,))
        columns["central_y"] = _Source("central_estimate", (1,))
        columns["central_bound"] = _Source("central_bound")
    columns["contradicted"] = _Source("contradicted", (0,))
    if axes == 3:
        columns["z"] = _Source("estimate", (0, 2))
        columns["true_z"] = _Source("truth", (2,))
        if centralized:
            columns["central_z"] = _Source("central_estimate", (2,))
    for name, declared in VARIABLES.items():
        if declared.column and name in names:
            columns[name] = _Source(name, (0,))
    if "smoothed_bound" in names:
        for axis, letter in enumerate("xyz"[:axes]):
            columns[f"smoothed_{letter}"] = _Source("smoothed_estimate", (0, axis))
        columns["smoothed_bound"] = _Source("smoothed_bound", (0,))
    return columns


def _converted_columns(
    study: Study, positions: dict[str, Floats], seconds: Floats
) -> dict[str, list[Any]]:
    """Latitudes and longitudes if the study has an origin, and dates if its recording had them."""
    columns: dict[str, list[Any]] = {}
    origin = study.world.origin
    if origin:
        for prefix, track in positions.items():
            for name, degrees in to_geodetic(track, origin, study.sensors.space.height).items():
                columns[prefix + name] = degrees.tolist()
    zoned = study.recording.zoned if study.recording else None
    if zoned is not None:
        columns["datetime"] = date_times(seconds, zoned)
    return columns


def _rows(
    saved: SavedParts, study: Study, columns: dict[str, _Source], tracks: dict[str, str]
) -> Iterator[tuple[object, ...]]:
    axes = study.problem.axes
    for runs, steps, part in saved.parts({source.array for source in columns.values()}):
        part["contradicted"] = part["contradicted"].astype(int)
        numbers = range(steps.start + 1, steps.stop + 1)
        time = study.world.time[steps]
        seconds = time.tolist()
        for row, run in enumerate(runs):
            stored = [source.values(part, row) for source in columns.values()]
            positions = {prefix: part[array][row, :, 0, :axes] for prefix, array in tracks.items()}
            converted = _converted_columns(study, positions, time)
            yield from zip(repeat(run), numbers, seconds, *stored, *converted.values())
