"""The tables in a MAT-file."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dnode.errors import InputError
from dnode.inputs.tables.cells.frames import frame_sheet
from dnode.inputs.tables.cells.limits import check_cells, check_unpacked
from dnode.inputs.tables.cells.sheet import Sheet, Sheets

# In the format's version 5:
_HEADER = 128  # bytes
_COMPRESSED = 15  # the type of an element
_WIDEST_ROW = 50  # a longer vector is no matrix of one row
_Found = tuple[str, pd.DataFrame, dict[str, Any]]  # name, cells, and fields of its Sheet


def matlab_sheets(path: Path) -> Sheets:
    """By their full names, as in `run.track`."""
    from scipy.io import loadmat

    def sheet(frame: pd.DataFrame, fields: dict[str, Any]) -> Sheet:
        check_cells(path, frame.size)
        return replace(frame_sheet(frame), **fields)

    _check(path)
    tables = _tables("", loadmat(path, simplify_cells=True, appendmat=False))
    found = sorted(tables, key=lambda table: "last_resort" in table[2])  # for messages
    if sheets := {name: partial(sheet, frame, fields) for name, frame, fields in found}:
        return dict(sheets)
    raise InputError(
        f"{path} holds no vectors, matrix or struct of them; only MATLAB can open its table "
        "and string classes, so export those with writetable"
    )


def _check(path: Path) -> None:
    """The version, and the size of what is packed, which the file does not state."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
        unpacked = 0
        if header.startswith(b"MATLAB 7.3"):
            raise InputError(
                f"{path} is a MAT-file of version 7.3; save it with save(..., '-v7') or writetable"
            )
        while header.startswith(b"MATLAB 5.0") and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack("<II" if header.endswith(b"IM") else ">II", tag)
            end = file.tell() + size
            inflater = zlib.decompressobj()
            while kind == _COMPRESSED and (block := file.read(min(end - file.tell(), 1 << 14))):
                unpacked += len(inflater.decompress(block))
                check_unpacked(path, unpacked)
            file.seek(end)


def _tables(name: str, fields: Mapping[str, Any]) -> Iterator[_Found]:
    """Vectors of one length make a table, and so does each matrix and each array of structs."""
    by_length: dict[int, dict[str, Any]] = {}
    for field, value in fields.items():
        full_name = f"{name}.{field}".lstrip(".")
        if isinstance(value, dict):
            yield from _tables(full_name, value)
        elif isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
            yield full_name, pd.DataFrame(value).map(_cell), {}
        elif not field.startswith("__"):
            array = np.atleast_1d(np.array(value, object) if isinstance(value, list) else value)
            if array.dtype.names or array.ndim > 2 or not array.size:
                continue
            block = pd.DataFrame(array)
            block = block.map(_cell) if array.dtype == object else block
            if array.ndim == 2:
                yield full_name, block, {}
            elif 1 < len(array) <= _WIDEST_ROW:  # a matrix of one row loads as a vector
                yield full_name, block.T, {"last_resort": True}
            columns = by_length.setdefault(len(array), {})
            for k in range(block.shape[1]):
                columns[f"{field}{k + 1}" if array.ndim == 2 else field] = block[k]
    scalars = {key: str(_cell(column.iloc[0])) for key, column in by_length.get(1, {}).items()}
    for length, columns in by_length.items():
        if len(columns) > 1 and not fields.keys().isdisjoint(columns):
            alone = name and (by_length.keys() - {1} or {1}) == {length}
            label = name if alone else f"{name} vectors of {length}".strip()
            yield label, pd.DataFrame(columns), {"constants": scalars if length > 1 else {}}


def _cell(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return None if isinstance(cell, np.ndarray) and not cell.size else cell
