"""The readings on the map: a point for a position, a ray for a bearing and a circle for a range."""

import tomllib
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
import xarray

from dnode.analysis.report import style
from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import MOST_READINGS, slices
from dnode.common.arrays import Floats, Ints

_DIGITS = 7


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
            for frame, sensor, value in (*self._single(), *self._scanned()):
                self._add(frame, sensor, value)

    def __bool__(self) -> bool:
        return any(map(len, self._rows))

    def frames(self) -> Json:
        return {"readings": [style.numbers(rows.ravel(), _DIGITS) for rows in self._rows]}

    def notes(self) -> list[str]:
        notes = [f"At each step, the {self._most:,} readings nearest the estimate are drawn."]
        return (
            notes * self._thinned
            + ["Only positions, bearings and ranges are drawn."] * self._shapeless
        )

    def _single(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        lower = self._view["reading_lower"]
        upper = self._view["reading_upper"]
        for some in slices(len(self._steps), lower[0].size):
            middle = (lower[some].values + upper[some].values) / 2
            frame, sensor = (~np.isnan(middle[..., 0])).nonzero()
            yield frame + some.start, sensor, middle[frame, sensor]

    def _scanned(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        results = self._results
        count = bisect_left(
            range(results.sizes.get("reading", 0)),
            2,
            key=lambda row: results["scan_run"][row].item(),
        )
        for some in slices(count, results.sizes["output"]):
            step, sensor, lower, upper = (
                results[f"scan_{name}"][some].values
                for name in ("step", "sensor", "lower", "upper")
            )
            shown = np.isin(step - 1, self._steps)
            yield (
                np.searchsorted(self._steps, step[shown] - 1),
                sensor[shown],
                (lower + upper)[shown] / 2,
            )

    def _add(self, frame: Ints, sensor: Ints, value: Floats) -> None:
        if not len(frame):
            return
        view = self._view
        names = np.append(self._view["reads"].values, "")
        reads = names[view["sensor_output"].values[sensor]]

        def output(*wanted: str) -> Floats:
            own = np.where(np.isin(reads, wanted) & np.isfinite(value), value, np.nan)
            found: Floats = np.fmax.reduce(own, axis=1)
            return found

        estimate = view["estimate"].values[frame]
        place = self._places(frame, sensor)
        rise = self._target_height(estimate) - place[:, 2]
        bearing = np.radians(output("bearing", "azimuth"))
        radius = np.sqrt(np.maximum(output("range").clip(0.0) ** 2 - rise**2, 0.0))
        ahead = np.column_stack([np.sin(bearing), np.cos(bearing)])
        offset = place[:, :2] - estimate[:, :2]
        point = np.fmax(
            np.column_stack([output("x"), output("y")]) - estimate[:, :2],
            offset + radius[:, None] * ahead,
        )
        is_point = np.isfinite(point).all(axis=1)
        rows = np.column_stack([offset, bearing, radius])
        rows[is_point] = np.pad(point[is_point], ((0, 0), (0, 2)), constant_values=np.nan)
        drawn = is_point | np.isfinite(bearing) | np.isfinite(radius)
        self._shapeless |= not np.isin(reads[:, 0], ("x", "range", "bearing", "azimuth")).all()
        rows = rows[drawn]
        frame = frame[drawn]
        for number, own in zip(
            np.unique(frame), np.split(rows, np.flatnonzero(np.diff(frame)) + 1), strict=False
        ):
            own = np.vstack([self._rows[number], own])
            self._thinned |= len(own) > self._most
            self._rows[number] = own[_from_the_estimate(own).argsort()[: self._most]]

    def _places(self, frame: Ints, sensor: Ints) -> Floats:
        view = self._view
        places = np.zeros((len(frame), 3))
        if "sensor_height" in view:
            places[:, 2] = view["sensor_height"].values[sensor]
        places[:, : view.sizes["axis"]] = view["sensor_position"].values[sensor]
        if "sensor_path" in view:
            frames, own = np.unique(frame, return_inverse=True)
            places[:, : view.sizes["axis"]] = view["sensor_path"][frames].values[own, sensor]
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
