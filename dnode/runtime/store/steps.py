"""steps.csv: node 0's view, with a row for each run and step."""

from collections.abc import Collection, Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.inputs.tables import date_times, to_geodetic, write_csv
from dnode.runtime.planning.study import Study
from dnode.runtime.store.parts import SavedParts
from dnode.runtime.variables import VARIABLES


def write_steps(path: Path, saved: SavedParts, names: Collection[str], study: Study) -> None:
    """`names` are the arrays that the parts have.

    Columns that only some studies have come last, so that the others keep their places.
    """
    centralized = "central_bound" in names
    time = study.world.time
    axes = study.problem.axes
    origin = study.world.origin
    zoned = study.recording.zoned if study.recording else None
    columns: dict[str, tuple[str, tuple[int, ...]]] = {}  # an array, and the index after the step
    for axis, name in enumerate("xy"):
        columns[name] = "estimate", (0, axis)
    columns |= {"true_x": ("truth", (0,)), "true_y": ("truth", (1,)), "bound": ("bound", (0,))}
    if centralized:
        columns |= {
            "central_x": ("central_estimate", (0,)),
            "central_y": ("central_estimate", (1,)),
        }
        columns["central_bound"] = "central_bound", ()
    columns["contradicted"] = "contradicted", (0,)
    if axes == 3:
        columns |= {"z": ("estimate", (0, 2)), "true_z": ("truth", (2,))}
        columns |= {"central_z": ("central_estimate", (2,))} if centralized else {}
    columns |= {
        name: (name, (0,)) for name in VARIABLES if VARIABLES[name].column and name in names
    }

    tracks = {"": "estimate"}
    if "smoothed_bound" in names:
        tracks["smoothed_"] = "smoothed_estimate"
        columns |= {f"smoothed_{'xyz'[n]}": ("smoothed_estimate", (0, n)) for n in range(axes)}
        columns["smoothed_bound"] = "smoothed_bound", (0,)

    def as_the_input_had_it(places: dict[str, Floats], seconds: Floats) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {}
        for prefix, track in places.items():
            degrees = to_geodetic(track, origin, study.sensors.space.height) if origin else {}
            found |= {prefix + name: values.tolist() for name, values in degrees.items()}
        return found if zoned is None else found | {"datetime": date_times(seconds, zoned)}

    def rows() -> Iterator[tuple[object, ...]]:
        for runs, steps, part in saved.parts({array for array, _ in columns.values()}):
            part["contradicted"] = part["contradicted"].astype(int)
            numbers = range(steps.start + 1, steps.stop + 1)
            seconds = time[steps].tolist()
            for row, run in enumerate(runs):
                values = (
                    part[array][row].T[index[::-1]].tolist() for array, index in columns.values()
                )
                places = {key: part[array][row, :, 0, :axes] for key, array in tracks.items()}
                more = as_the_input_had_it(places, time[steps])
                yield from zip(repeat(run), numbers, seconds, *values, *more.values())

    last = as_the_input_had_it(dict.fromkeys(tracks, np.empty((0, axes))), time[:0])
    write_csv(path, ("run", "step", "time", *columns, *last), rows())
