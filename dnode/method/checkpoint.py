"""The state of a long computation as plain arrays, from which it goes on with the same numbers.

A class lists in `carried` the attributes that one step leaves for the next. Each is an array, a
named tuple of arrays, None, another such object, or a list of such objects.
"""

from typing import Any

import numpy as np

from dnode.common.arrays import Arrays


def checkpoint(owner: object, prefix: str = "") -> Arrays:
    """All that `owner` carries, by the path of attributes that leads to it."""
    saved: Arrays = {}
    for name, value in _carried(owner).items():
        if isinstance(value, np.ndarray):
            saved[prefix + name] = value
        else:
            saved |= checkpoint(value, f"{prefix}{name}.")
    return saved


def restore(owner: object, saved: Arrays, prefix: str = "") -> None:
    """Put a `checkpoint` back, into an object that was built like the one that was saved."""
    for name, value in _carried(owner).items():
        key = prefix + name
        if isinstance(value, np.ndarray):
            setattr(owner, name, saved[key].copy())
        elif isinstance(value, tuple):
            arrays = (saved[f"{key}.{field}"].copy() for field in _carried(value))
            setattr(owner, name, type(value)(*arrays))
        else:
            restore(value, saved, f"{key}.")


def _carried(owner: object) -> dict[str, Any]:
    """By name: a list's items, a named tuple's fields, or the attributes that `carried` lists."""
    if isinstance(owner, list):
        return {str(number): item for number, item in enumerate(owner)}
    listing = "_fields" if isinstance(owner, tuple) else "carried"
    names = getattr(owner, listing, ())
    return {name: getattr(owner, name) for name in names}
