"""track.geojson: run 1 and the sensors on the globe, as RFC 7946 has it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dnode.common.arrays import Floats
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
            file.write(b",\n" * bool(number) + json.dumps(feature, allow_nan=False).encode())
        file.write(b"\n]}\n")


def _features(saved: SavedParts, study: "Study") -> Iterator[Feature]:
    axes = study.problem.axes
    table = study.deployment.table
    arrays = {"estimate": "estimate", "truth": "truth"}
    arrays |= {"smoothed": "smoothed_estimate"} if study.scenario.filter.smooth else {}
    for name, array in arrays.items():
        places = np.empty((study.steps, axes))
        for runs, steps, part in saved.parts({array}):
            if runs[0] == 1:
                states = part[array][0] if name == "truth" else part[array][0, :, 0]
                places[steps] = states[:, :axes]
        if np.isnan(places[:, -1]).all():  # a truth without heights
            places = places[:, :2]
        yield from _lines(name, _positions(places, study), study)
    for name, position in zip(
        table.names, _positions(table.position, study)[:, :axes], strict=True
    ):
        yield _feature(position[None], {"role": "sensor", "name": name})


def _positions(places: Floats, study: "Study") -> Floats:
    """Longitude first."""
    assert study.world.origin
    height = study.scenario.target.usual_height
    latitude, longitude = to_geodetic(places, study.world.origin, height).values()
    return np.column_stack([longitude, latitude, places[:, 2:]])


def _lines(name: str, positions: Floats, study: "Study") -> Iterator[Feature]:
    """A line ends at a gap, and at the date line, which a map would cross the long way round."""
    breaks = ~(np.abs(np.diff(positions[:, 0])) < 180)
    breaks[_LONGEST - 1 :: _LONGEST] = True
    known = np.flatnonzero(~np.isnan(positions[:, 0]))
    zoned = study.recording.zoned if study.recording else None
    for steps in np.split(known, np.flatnonzero(breaks[known[:-1]]) + 1) if len(known) else ():
        seconds = study.world.time[steps]
        properties = {"role": name, "name": name, "first_step": int(steps[0]) + 1}
        properties["time"] = seconds.tolist()
        if zoned is not None:
            properties["datetime"] = date_times(seconds, zoned)
        yield _feature(positions[steps], properties)


def _feature(positions: Floats, properties: dict[str, Any]) -> Feature:
    geometry = {"type": "LineString", "coordinates": positions.tolist()}
    if len(positions) == 1:
        geometry = {"type": "Point", "coordinates": positions[0].tolist()}
    return {"type": "Feature", "properties": properties, "geometry": geometry}
