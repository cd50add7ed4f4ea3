"""Turn a DataFrame into CSV text."""

from typing import Any

import numpy as np
import pandas as pd

from dnode.inputs.tables.cells.sheet import Sheet


def frame_sheet(frame: pd.DataFrame, *, by_position: bool = True) -> Sheet:
    """The frame with every digit. Columns that are merely numbered get no header.

    Unless they are to be read `by_position`, the numbers of a pivot are names, as of sensors.
    """
    pivoted = frame.columns.name is not None or frame.index.name is not None
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1])) and (by_position or not pivoted)
    header = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    columns = [frame.iloc[:, i].reset_index(drop=True) for i in range(frame.shape[1])]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        name = index.name
        if name is None and not numbered:
            # These names count only where no column has a better one.
            name = {"M": "stamp", "m": "stamp", "O": "name"}.get(index.dtype.kind)
        if name is not None and str(name) not in header:
            header.insert(0, str(name))
            columns.insert(0, pd.Series(index))
    plain = pd.DataFrame(dict(enumerate(map(_whole, columns))))
    text = plain.to_csv(index=False, header=not numbered and header, lineterminator="\n")
    singles = (i for i, column in enumerate(columns) if _is_single(column.dtype))
    return Sheet(text, singles=frozenset(singles))


def _is_single(dtype: Any) -> bool:
    return bool(getattr(dtype, "numpy_dtype", dtype) == np.float32)


def _whole(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """MATLAB, and pandas in a column with gaps, hold sensor 7 as 7.0."""
    if column.dtype.kind != "f":
        return column
    known = column.dropna()
    whole = (known.abs() < 2**53).all() and (known == known.round()).all()
    return column.astype("Int64") if whole else column
