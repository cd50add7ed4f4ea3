"""results.nc, written a part at a time."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Ints
from dnode.runtime.store.results import ARRAYS, FORMAT
from dnode.runtime.variables import MIXED, VARIABLES, Variable

_CHUNK = 4096  # readings by which their list grows on disk


class _PatientFile(io.FileIO):
    """Holds back a failed write until it is closed: HDF5 crashes the process after seeing one."""

    _failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._holding_back():
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None, /) -> int:
        with self._holding_back():
            super().truncate(size)
        return size or 0

    def close(self) -> None:
        super().close()
        failure = self._failure
        self._failure = None
        if failure:
            raise failure

    @contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = error


class ArrayFile:
    """Its axes are `numbered` or have `labels`, and `fixed` are the variables known in advance.

    Any other variable is created when it is first written, as runtime/variables.py declares it.
    """

    def __init__(
        self, path: Path, numbered: Arrays, labels: Mapping[str, Sequence[str]], fixed: Arrays
    ) -> None:
        self._stream = _PatientFile(path, "w+")
        self._file = h5netcdf.File(self._stream, "w")
        self._file.attrs.update(format=FORMAT, coordinates=_text("time"))
        self._variables: dict[str, Any] = {}
        self._sensors = len(labels["sensor"])
        sizes = {name: len(values) for name, values in {**numbered, **labels}.items()}
        for name, values in fixed.items():
            sizes |= zip(VARIABLES[name].dimensions.split(), values.shape, strict=True)
        self._file.dimensions = sizes
        for name, values in numbered.items():
            self._file.create_variable(name, (name,), data=values)
        for name, texts in labels.items():
            self._put_labels(name, texts)
        for name, values in fixed.items():
            self.put(name, values)

    def set_origin(self, origin: tuple[float, float]) -> None:
        self._file.attrs["origin"] = np.array(origin, np.float64)

    def put(self, name: str, values: NDArray[Any], at: tuple[slice, ...] = (slice(None),)) -> None:
        if name not in self._variables:
            self._variables[name] = self._create(VARIABLES[name], values)
        if values.dtype == np.bool_:
            values = values.view(np.int8)
        if values.size:
            self._variables[name][at] = values

    def add(self, runs: range, steps: slice, part: Arrays) -> None:
        """Write one part, whose runs count from 1 and whose steps from 0."""
        rows = slice(runs.start - 1, runs.stop - 1)
        for name, declared in VARIABLES.items():
            if name in part:
                at = (rows, steps) if "step" in declared.dimensions else (rows,)
                self.put(name, part[name], at)
        woken = part["woken"]
        awake = np.ones(woken.shape, dtype=bool)
        self.put("active", self._by_sensor(awake, woken, asleep=False), (rows, steps))
        for edge in ("lower", "upper"):
            readings = self._by_sensor(part[edge], woken, asleep=np.nan)
            self.put(f"reading_{edge}", readings, (rows, steps))
        if "scans_lower" in part:
            self._add_scans(runs, steps, part)

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            self._stream.close()

    def _put_labels(self, name: str, texts: Sequence[str]) -> None:
        """As rows of characters: Octave cannot list a file that has strings of varying length."""
        rows = np.array([text.encode() for text in texts], dtype=np.bytes_)
        length_axis = f"string{rows.itemsize}"
        if length_axis not in self._file.dimensions:
            self._file.dimensions[length_axis] = rows.itemsize
        characters = rows.view("S1").reshape(len(rows), -1)
        variable = self._file.create_variable(name, (name, length_axis), data=characters)
        variable.attrs["_Encoding"] = _text("utf-8")

    def _create(self, declared: Variable, values: NDArray[Any]) -> Any:
        """A variable for such `values`. NetCDF has no booleans, so they are stored as bytes."""
        is_boolean = values.dtype == np.bool_
        dimensions = tuple(declared.dimensions.split())
        dtype = np.int8 if is_boolean else values.dtype
        chunks = (_CHUNK, *values.shape[1:]) if "reading" in dimensions else None
        variable = self._file.create_variable(declared.name, dimensions, dtype, chunks=chunks)
        if declared.unit in MIXED:
            texts = {"units": "1", "comment": declared.unit}
        else:
            texts = {"units": declared.unit}
        texts["long_name"] = declared.meaning
        if is_boolean:
            texts["dtype"] = "bool"  # xarray then reads the bytes back as booleans
        variable.attrs.update({key: _text(text) for key, text in texts.items()})
        return variable

    def _by_sensor(self, by_slot: NDArray[Any], woken: Ints, asleep: float) -> NDArray[Any]:
        """From (runs, steps, slots, ...) to (runs, steps, sensors, ...).

        `woken` has the sensor in each slot, and the other sensors get the value `asleep`.
        """
        runs, steps, _ = woken.shape
        # One more sensor at the end takes the empty slots.
        by_sensor = np.full((runs, steps, self._sensors + 1, *by_slot.shape[3:]), asleep)
        run = np.arange(runs)[:, None, None]
        step = np.arange(steps)[:, None]
        by_sensor[run, step, woken] = by_slot
        return by_sensor[:, :, :-1]

    def _add_scans(self, runs: range, steps: slice, part: Arrays) -> None:
        """As one long list of readings, since the scans differ in length."""
        if "reading" not in self._file.dimensions:
            self._file.dimensions["reading"] = None  # of unlimited length
        is_reading = ~np.isnan(part["scans_lower"][..., 0])
        run, step, slot, reading = is_reading.nonzero()
        first = self._file.dimensions["reading"].size
        end = first + len(run)
        self._file.resize_dimension("reading", end)
        at = (slice(first, end),)
        self.put("scan_run", run + runs.start, at)
        self.put("scan_step", step + steps.start + 1, at)
        self.put("scan_sensor", part["woken"][run, step, slot], at)
        self.put("scan_lower", part["scans_lower"][run, step, slot, reading], at)
        self.put("scan_upper", part["scans_upper"][run, step, slot, reading], at)


def _text(text: str) -> np.bytes_:
    """An attribute of characters, which every NetCDF reader knows."""
    return np.bytes_(text.encode())


def worst_round_errors(folder: Path) -> dict[int, float]:
    """The worst consensus error of any run, by round. Reading it so spares the import of xarray."""
    with h5netcdf.File(folder / ARRAYS, "r") as file:
        errors = file["round_error"][:].max(axis=0)
        return dict(zip(file["round"][:].tolist(), errors.tolist(), strict=True))
