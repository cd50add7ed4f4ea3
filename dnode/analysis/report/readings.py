"""The readings on the map: a point for a position, a ray for a bearing and a circle for a range."""

import tomllib
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray
from numpy.typing import NDArray

from dnode.analysis.report import style
from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import MOST_READINGS, slices
from dnode.common.arrays import Flags, Floats, Ints

_DIGITS = 7


class _Batch(NamedTuple):
    """Some readings, in the order of their frames."""

    frame: Ints  # the position of the slider
    sensor: Ints
    value: Floats  # (readings, outputs)


class MapReadings:
    """Of the first run, at the slider's `steps`. Quantized ones lie in the middle of their cells.

    Each is a row of four numbers: a place, from the estimate, and then a bearing and a radius, of
    which a ray and a circle have one, and a point neither.
    """

    def __init__(self, results: xarray.Dataset, steps: Ints) -> None:
        self._results = results
        self._steps = steps
        self._view = results.isel(run=0, node=0, step=steps)
        self._rows: list[Floats] = [np.empty((0, 4)) for _ in steps]
        self._most = MOST_READINGS // len(steps)
        self._thinned = False
        self._shapeless = False
        if "sensor_output" in results:  # older results do not say what their sensors read
            for batch in (*self._single(), *self._scanned()):
                self._add(batch)

    def __bool__(self) -> bool:
        return any(map(len, self._rows))

    def frames(self) -> Json:
        return {"readings": [style.numbers(rows.ravel(), _DIGITS) for rows in self._rows]}

    def notes(self) -> list[str]:
        notes = []
        if self._thinned:
            notes.append(
                f"At each step, the {self._most:,} readings nearest the estimate are drawn."
            )
        if self._shapeless:
            notes.append("Only positions, bearings and ranges are drawn.")
        return notes

    def _single(self) -> Iterator[_Batch]:
        lower = self._view["reading_lower"]
        upper = self._view["reading_upper"]
        for part in slices(len(self._steps), lower[0].size):
            middle = (lower[part].values + upper[part].values) / 2
            frame, sensor = (~np.isnan(middle[..., 0])).nonzero()
            yield _Batch(frame + part.start, sensor, middle[frame, sensor])

    def _scanned(self) -> Iterator[_Batch]:
        """Scans are saved as one list, in the order of the runs. Runs and steps count from 1."""
        results = self._results
        rows = range(results.sizes.get("reading", 0))
        in_first_run = bisect_left(rows, 2, key=lambda row: results["scan_run"][row].item())
        for part in slices(in_first_run, results.sizes["output"]):
            step = results["scan_step"][part].values - 1
            sensor = results["scan_sensor"][part].values
            middle = (results["scan_lower"][part].values + results["scan_upper"][part].values) / 2
            shown = np.isin(step, self._steps)
            yield _Batch(np.searchsorted(self._steps, step[shown]), sensor[shown], middle[shown])

    def _add(self, batch: _Batch) -> None:
        """Each frame keeps the shapes that pass nearest to the estimate."""
        if not len(batch.frame):
            return
        names = np.append(self._view["reads"].values, "")  # the index -1 is no output
        outputs = names[self._view["sensor_output"].values[batch.sensor]]
        self._shapeless |= not np.isin(outputs[:, 0], ("x", "range", "bearing", "azimuth")).all()

        rows, has_shape = self._shapes(batch, outputs)
        frames, starts = np.unique(batch.frame[has_shape], return_index=True)
        by_frame = np.split(rows[has_shape], starts[1:])
        for frame, new_rows in zip(frames, by_frame, strict=False):
            all_rows = np.vstack([self._rows[frame], new_rows])
            self._thinned |= len(all_rows) > self._most
            nearest = _from_the_estimate(all_rows).argsort()[: self._most]
            self._rows[frame] = all_rows[nearest]

    def _shapes(self, batch: _Batch, outputs: NDArray[np.str_]) -> tuple[Floats, Flags]:
        """The rows, and which have a shape. A range and a bearing together make a point."""

        def output(*wanted: str) -> Floats:
            """NaN for a sensor that has no such output."""
            is_wanted = np.isin(outputs, wanted) & np.isfinite(batch.value)
            values: Floats = np.fmax.reduce(np.where(is_wanted, batch.value, np.nan), axis=1)
            return values

        estimate = self._view["estimate"].values[batch.frame]
        place = self._places(batch.frame, batch.sensor)
        offset = place[:, :2] - estimate[:, :2]
        rise = self._target_height(estimate) - place[:, 2]
        bearing = np.radians(output("bearing", "azimuth"))
        radius = np.sqrt(np.maximum(output("range").clip(0.0) ** 2 - rise**2, 0.0))
        rows = np.column_stack([offset, bearing, radius])

        from_position = np.column_stack([output("x"), output("y")]) - estimate[:, :2]
        from_polar = offset + radius[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
        point = np.fmax(from_position, from_polar)  # whichever is not NaN
        is_point = np.isfinite(point).all(axis=1)
        rows[is_point, :2] = point[is_point]
        rows[is_point, 2:] = np.nan
        return rows, is_point | np.isfinite(bearing) | np.isfinite(radius)

    def _places(self, frame: Ints, sensor: Ints) -> Floats:
        view = self._view
        places = np.zeros((len(frame), 3))
        if "sensor_height" in view:
            places[:, 2] = view["sensor_height"].values[sensor]
        places[:, : view.sizes["axis"]] = view["sensor_position"].values[sensor]
        if "sensor_path" in view:
            frames, which = np.unique(frame, return_inverse=True)
            places[:, : view.sizes["axis"]] = view["sensor_path"][frames].values[which, sensor]
        return places

    def _target_height(self, estimate: Floats) -> Floats | float:
        if self._view.sizes["axis"] == 3:
            return estimate[:, 2]
        return float(tomllib.loads(self._results.attrs["scenario"])["target"].get("height", 0.0))


def _from_the_estimate(rows: Floats) -> Floats:
    """How far each shape passes it."""
    x, y, bearing, radius = rows.T
    distance = np.hypot(x, y)
    along = -x * np.sin(bearing) - y * np.cos(bearing)
    of_ray = np.sqrt(np.maximum(distance**2 - np.maximum(along, 0.0) ** 2, 0.0))
    passing: Floats = np.fmin(of_ray, np.abs(distance - np.nan_to_num(radius)))
    return passing
