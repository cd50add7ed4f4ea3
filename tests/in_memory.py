"""A results.nc that stays in memory.

Writing and opening the real file takes several times as long as a small study does. The study
itself, and the code that fills the file, are the real ones. runtime/test_in_memory.py holds the
two datasets identical.
"""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import h5netcdf
import numpy as np
import xarray


@contextmanager
def results_in_memory():
    """Within it, each results.nc that is written holds only the number of its stand-in."""
    files = []

    def create(stream, mode):
        stream.write(str(len(files)).encode())
        files.append(_File())
        return files[-1]

    def open_dataset(path, engine, **decoding):
        return files[int(path.read_text())].as_dataset(**decoding)

    with (
        mock.patch.object(h5netcdf, "File", create),
        mock.patch.object(xarray, "open_dataset", open_dataset),
    ):
        yield


class _File:
    """As much of h5netcdf.File as dnode uses."""

    def __init__(self):
        self.attrs = {}
        self._sizes = _Dimensions()
        self._variables = {}

    @property
    def dimensions(self):
        return self._sizes

    @dimensions.setter
    def dimensions(self, sizes):
        self._sizes.update(sizes)

    def create_variable(self, name, axes, dtype=None, data=None, chunks=None):
        if data is None:
            data = np.zeros([self._sizes[axis].size for axis in axes], dtype)
        self._variables[name] = _Variable(axes, np.array(data))
        return self._variables[name]

    def resize_dimension(self, name, size):
        added = size - self._sizes[name].size
        self._sizes[name] = size
        for variable in self._variables.values():
            if name in variable.axes:
                padding = [(0, added if axis == name else 0) for axis in variable.axes]
                variable.values = np.pad(variable.values, padding)

    def close(self):
        pass

    def as_dataset(self, **decoding):
        variables = {
            name: (variable.axes, variable.values, _as_read(variable.attrs))
            for name, variable in self._variables.items()
        }
        stored = xarray.Dataset(variables, attrs=_as_read(self.attrs))
        return xarray.decode_cf(stored, **decoding)


class _Dimensions(dict):
    def __getitem__(self, name):
        return SimpleNamespace(size=self.get(name) or 0)  # None is unlimited, and starts empty


class _Variable:
    def __init__(self, axes, values):
        self.axes = axes
        self.values = values
        self.attrs = {}

    def __setitem__(self, index, values):
        self.values[index] = values


def _as_read(attributes):
    return {
        name: value.decode() if isinstance(value, bytes) else value
        for name, value in attributes.items()
    }
