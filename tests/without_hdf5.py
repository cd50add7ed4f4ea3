"""A whole study whose results.nc is kept in memory. HDF5 takes most of a small study's time."""

from contextlib import nullcontext
from types import SimpleNamespace
from unittest import mock

import h5netcdf
import h5py
import numpy as np
import support


class _Variable:
    def __init__(self, axes, values):
        self.axes = axes
        self.values = values
        self.attrs = {}

    @property
    def shape(self):
        return self.values.shape

    @property
    def ndim(self):
        return self.values.ndim

    def __getitem__(self, index):
        return self.values[index]

    def __setitem__(self, index, values):
        self.values[index] = values


class _Dimensions(dict):
    def __getitem__(self, name):
        return SimpleNamespace(size=self.get(name) or 0)  # None is unlimited, and starts empty


class _File:
    """As much as a study uses of h5netcdf.File to write, and of h5py.File to read."""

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
        for name, value in self.attrs.items():
            self.attrs[name] = np.asarray(value)[()]  # h5py gives NumPy's types

    def items(self):
        return self._variables.items()


def study(overrides=None, source="paper", *, reference=False):
    """As `study` in support.py, for tests that need no results folder."""
    file = _File()
    with (
        mock.patch.object(h5netcdf, "File", return_value=file),
        mock.patch.object(h5py, "File", return_value=nullcontext(file)),
    ):
        return support.study(overrides, source, reference=reference)
