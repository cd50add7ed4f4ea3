"""results.nc, written a part at a time."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays
from dnode.runtime.store.results import ARRAYS, FORMAT
from dnode.runtime.variables import MIXED, VARIABLES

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
    """Its axes are `numbered` or have `labels`, and `fixed` are the variables known in advance."""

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

    def _put_labels(self, name: str, texts: Sequence[str]) -> None:
        """As rows of characters: Octave cannot list a file that has strings of varying length."""
        rows = np.array([text.encode() for text in texts], dtype=np.bytes_)
        characters = f"string{rows.itemsize}"
        if characters not in self._file.dimensions:
            self._file.dimensions[characters] = rows.itemsize
        variable = self._file.create_variable(
            name, (name, characters), data=rows.view("S1").reshape(len(rows), -1)
        )
        variable.attrs["_Encoding"] = _text("utf-8")

    def set_origin(self, origin: tuple[float, float]) -> None:
        self._file.attrs["origin"] = np.array(origin, np.float64)

    def put(self, name: str, values: NDArray[Any], at: tuple[slice, ...] = (slice(None),)) -> None:
        flags = values.dtype == np.bool_
        if name not in self._variables:
            declared = VARIABLES[name]
            units = declared.unit
            meaning = declared.meaning
            dimensions = tuple(declared.dimensions.split())
            chunks = (_CHUNK, *values.shape[1:]) if "reading" in dimensions else None
            variable = self._file.create_variable(
                name, dimensions, np.int8 if flags else values.dtype, chunks=chunks
            )
            texts = {"units": "1", "comment": units} if units in MIXED else {"units": units}
            # xarray reads bytes that are marked like this back as booleans.
            texts |= {"long_name": meaning} | ({"dtype": "bool"} if flags else {})
            variable.attrs.update({key: _text(text) for key, text in texts.items()})
            self._variables[name] = variable
        if values.size:
            self._variables[name][at] = values.view(np.int8) if flags else values

    def add(self, runs: range, steps: slice, part: Arrays) -> None:
        rows = slice(runs.start - 1, runs.stop - 1)
        for name, declared in VARIABLES.items():
            if name in part:
                self.put(
                    name, part[name], (rows, steps) if "step" in declared.dimensions else (rows,)
                )
        woken = part["woken"]
        run = np.arange(len(woken))[:, None, None]
        step = np.arange(woken.shape[1])[:, None]
        for name, values, unset in (
            ("active", np.ones(woken.shape, dtype=bool), False),
            ("reading_lower", part["lower"], np.nan),
            ("reading_upper", part["upper"], np.nan),
        ):
            dense = np.full((*woken.shape[:2], self._sensors + 1, *values.shape[3:]), unset)
            dense[run, step, woken] = values  # the last sensor takes the empty slots
            self.put(name, dense[:, :, :-1], (rows, steps))
        if "scans_lower" in part:
            self._add_scans(runs, steps, part)

    def _add_scans(self, runs: range, steps: slice, part: Arrays) -> None:
        """As one long list of readings, since the scans differ in length."""
        if "reading" not in self._file.dimensions:
            self._file.dimensions["reading"] = None
        run, step, slot, _ = at = (~np.isnan(part["scans_lower"][..., 0])).nonzero()
        first = self._file.dimensions["reading"].size
        self._file.resize_dimension("reading", first + len(run))
        for name, values in (
            ("scan_run", run + runs.start),
            ("scan_step", step + steps.start + 1),
            ("scan_sensor", part["woken"][run, step, slot]),
            ("scan_lower", part["scans_lower"][at]),
            ("scan_upper", part["scans_upper"][at]),
        ):
            self.put(name, values, (slice(first, first + len(run)),))

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            self._stream.close()


def _text(text: str) -> np.bytes_:
    """An attribute of characters, which every NetCDF reader knows."""
    return np.bytes_(text.encode())


def worst_round_errors(folder: Path) -> dict[int, float]:
    """By round, over all runs. It spares a rank the import of xarray."""
    with h5netcdf.File(folder / ARRAYS, "r") as file:
        errors = file["round_error"][:].max(axis=0)
        return dict(zip(file["round"][:].tolist(), errors.tolist(), strict=True))
