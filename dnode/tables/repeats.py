"""Settle rows that give one thing more than once for the same time."""

import numpy as np

from dnode.arrays import Floats, Ints
from dnode.tables.angles import wrap
from dnode.tables.table import Table


def without_repeats(
    table: Table,
    columns: tuple[str, ...],
    owner: Ints,
    micros: Ints,
    values: Floats,
    *,
    angular: bool = False,
) -> tuple[Ints, Floats]:
    """One row index and value for each owner and time, sorted by owner and then time."""
    order = np.lexsort((micros, owner))  # stable, so equal rows stay in file order
    values = values[order]
    is_first = np.r_[True, (np.diff(owner[order]) != 0) | (np.diff(micros[order]) != 0)]
    first = np.flatnonzero(is_first)
    if is_first.all():
        return order, values
    group = np.cumsum(is_first) - 1
    offset = values - values[first][group]
    if angular:
        offset = wrap(offset)
    policy = table.files.duplicates
    if policy is None and offset.any():
        at, axis = np.argwhere(offset)[0]
        earlier = order[first[group[at]]]
        whose = f" of sensor {table.cells['sensor'][earlier]!r}" if "sensor" in table.cells else ""
        raise table.error(
            columns[axis],
            int(order[at]),
            f"differs from {table.cells[columns[axis]][earlier]!r} in row {table.rows[earlier]} "
            f"for the same time {table.cells['time'][earlier]!r}{whose}; save the times with "
            'more digits, or set files.duplicates to "first", "last" or "mean"',
        )
    count = np.diff(np.r_[first, len(order)])
    if policy == "last":
        return order[first + count - 1], values[first + count - 1]
    if policy == "mean":
        # Offsets from the first of a group average across the seam of the circle too.
        mean = values[first] + np.add.reduceat(offset, first) / count[:, None]
        return order[first], wrap(mean) if angular else mean
    return order[first], values[first]
