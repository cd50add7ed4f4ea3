"""track.geojson: run 1 and the sensors on the globe, as RFC 7946 has it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.inputs.tables import date_times, to_geodetic
from dnode.runtime.store.parts import SavedParts

if TYPE_CHECKING:  # maps and fits use the folder too, and load no node
    from dnode.runtime.planning.study import Study

_START = b'{"type": "FeatureCollection", "generator": "dnode", "features": [\n'
_LONGEST = 100_000  # positions in one feature, which has to fit in memory as text
Feature = dict[str, Any]


def is_own_track(path: Path) -> bool:
    """Folders of earlier releases have none, so a file of this name may be the user's."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_START)) == _START
    return False


def write_track(path: Path, saved: SavedParts, study: "Study") -> None:
    with path.open("wb") as file:
        file.write(_START)
        for number, feature in enumerate(_features(saved, study)):
            if number > 0:
                file.write(b",\n")
            file.write(json.dumps(feature, allow_nan=False).encode())
        file.write(b"\n]}\n")


def _features(saved: SavedParts, study: "Study") -> Iterator[Feature]:
    arrays = {"estimate": "estimate", "truth": "truth"}  # by the feature's role
    if study.scenario.filter.smooth:
        arrays["smoothed"] = "smoothed_estimate"
    for role, array in arrays.items():
        places = _places_in_run_1(saved, array, study)
        yield from _lines(role, _positions(places, study), study)
    table = study.deployment.table
    positions = _positions(table.position, study)[:, : study.problem.axes]
    for name, position in zip(table.names, positions, strict=True):
        yield _feature(position[None], {"role": "sensor", "name": name})


def _places_in_run_1(saved: SavedParts, array: str, study: "Study") -> Floats:
    """At each step: the truth, or node 0's estimate."""
    axes = study.problem.axes
    places = np.empty((study.steps, axes))
    for runs, steps, part in saved.parts({array}):
        if runs[0] == 1:
            states = part[array][0] if array == "truth" else part[array][0, :, 0]
            places[steps] = states[:, :axes]
    if np.isnan(places[:, -1]).all():  # a truth without heights
        return places[:, :2]
    return places


def _positions(places: Floats, study: "Study") -> Floats:
    """As GeoJSON has them: longitude, latitude, and the height if the places have one."""
    assert study.world.origin
    height = study.scenario.target.usual_height
    latitude, longitude = to_geodetic(places, study.world.origin, height).values()
    return np.column_stack([longitude, latitude, places[:, 2:]])


def _lines(role: str, positions: Floats, study: "Study") -> Iterator[Feature]:
    zoned = study.recording.zoned if study.recording else None
    for steps in _steps_of_lines(positions[:, 0]):
        seconds = study.world.time[steps]
        properties = {"role": role, "name": role, "first_step": int(steps[0]) + 1}
        properties["time"] = seconds.tolist()
        if zoned is not None:
            properties["datetime"] = date_times(seconds, zoned)
        yield _feature(positions[steps], properties)


def _steps_of_lines(longitudes: Floats) -> list[Ints]:
    """A line ends at a gap, and at the date line, which a map would cross the long way round."""
    known = np.flatnonzero(~np.isnan(longitudes))
    if len(known) == 0:
        return []
    goes_on = np.abs(np.diff(longitudes)) < 180  # false beside a NaN too
    goes_on[_LONGEST - 1 :: _LONGEST] = False
    ends = np.flatnonzero(~goes_on[known[:-1]]) + 1
    return np.split(known, ends)


def _feature(positions: Floats, properties: dict[str, Any]) -> Feature:
    if len(positions) == 1:
        geometry = {"type": "Point", "coordinates": positions[0].tolist()}
    else:
        geometry = {"type": "LineString", "coordinates": positions.tolist()}
    return {"type": "Feature", "properties": properties, "geometry": geometry}
