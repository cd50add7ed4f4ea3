"""The results of a study that has just run, read whole into memory.

`open_results` gives the same dataset, but it reads through h5netcdf, which looks every dimension up
again for every variable. That takes ten times as long as tracking a small study does. Here the
arrays come straight from h5py, and xarray only decodes them. The dimensions are known without
asking the file, since this very release has written it.
"""

import json
from pathlib import Path
from typing import Any

import h5py
import xarray

from dnode.runtime.store.results import ARRAYS, SCENARIO
from dnode.runtime.variables import VARIABLES

# What dnode writes. All other attributes are NetCDF's bookkeeping.
_OF_A_VARIABLE = ("units", "comment", "long_name", "dtype", "_Encoding")
_OF_THE_FILE = ("format", "coordinates", "origin")
_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def fresh_results(folder: Path, summary: dict[str, Any]) -> xarray.Dataset:
    with h5py.File(folder / ARRAYS, "r") as file:
        variables = {
            name: (_dimensions(name, array), array[...], _attributes(array, _OF_A_VARIABLE))
            for name, array in file.items()
            if not array.attrs.get("NAME", b"").startswith(_BARE_DIMENSION)
        }
        stored = xarray.Dataset(variables, attrs=_attributes(file, _OF_THE_FILE))
    results = xarray.decode_cf(stored, decode_timedelta=False).load()
    labels = [name for name in results.indexes if results[name].dtype == object]
    results = results.assign_coords({name: results[name].to_numpy().astype(str) for name in labels})
    results.attrs |= {
        name: summary[name] for name in ("rmse", "bound") if summary[name] is not None
    }
    results.attrs["summary"] = json.dumps(summary)
    results.attrs["scenario"] = (folder / SCENARIO).read_text(encoding="utf-8")
    return results


def _dimensions(name: str, array: h5py.Dataset) -> list[str]:
    """What is not a declared variable is an axis: of numbers, or of rows of characters."""
    if name in VARIABLES:
        return VARIABLES[name].dimensions.split()
    return [name] if array.ndim == 1 else [name, f"string{array.shape[1]}"]


def _attributes(owner: h5py.HLObject, names: tuple[str, ...]) -> dict[str, Any]:
    stored = owner.attrs
    return {name: _as_xarray_has_it(stored[name]) for name in names if name in stored}


def _as_xarray_has_it(attribute: Any) -> Any:
    """NetCDF stores text as bytes, and a number as an array of one."""
    if isinstance(attribute, bytes):
        return attribute.decode()
    return attribute[0] if attribute.shape == (1,) else attribute
