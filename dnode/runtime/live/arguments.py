"""What a Python caller hands a tracker, checked before any of it takes effect."""

import math
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables import FARTHEST, LARGEST, stated_size, to_local
from dnode.method.models.outputs import LENGTH
from dnode.runtime.live.share import Share
from dnode.runtime.live.sites import Sites

_SHORTEST_DT = 1e-9
_LONGEST_DT = 1e9


class Names:
    """Of the sensors that this process feeds."""

    def __init__(self, share: Share) -> None:
        self._rows = {name: row for row, name in enumerate(share.names)}
        self._whose = "the scenario's sensors"
        if len(share.nodes) == 1 and share.nodes[0].neighbours:
            self._whose = f"the sensors of node {share.nodes[0].number}, which this rank feeds"

    def row(self, name: object) -> int:
        """Sensors that a table calls 1 and 2 may be given as numbers."""
        text = unicodedata.normalize("NFC", str(name)) if isinstance(name, str | Integral) else None
        if text in self._rows:
            return self._rows[text]
        similar = get_close_matches(str(name), self._rows, n=1)
        hint = f" (there is {similar[0]!r})" if similar else ""
        known = listed(list(map(repr, self._rows)), 6) or "it has none"
        raise InputError(
            f"{reprlib.repr(name)} is not among {self._whose}{hint}. Use the names in "
            f"tracker.sensors: {known}."
        )

    def by_row(self, given: Any, what: str, example: str) -> dict[int, Any]:
        """From a dict or the like, such as a pandas Series."""
        if not hasattr(given, "items"):
            raise InputError(
                f"{what} must be a dict by the sensors' names, such as "
                f"{{{next(iter(self._rows), 'A')!r}: {example}}}, but is {reprlib.repr(given)}."
            )
        by_row = {}
        for name, value in given.items():
            row = self.row(name)
            if row in by_row:
                raise InputError(f"{what} has the sensor {name!r} twice. Give it once.")
            by_row[row] = value
        return by_row

    def flags(self, names: Iterable[object]) -> Flags:
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise InputError(f"available must be a list of names, but is {reprlib.repr(names)}.")
        flags = np.zeros(len(self._rows), bool)
        flags[[self.row(name) for name in names]] = True
        return flags


def is_number(value: object) -> bool:
    """A finite one, whose square is finite too."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, float | Real | Decimal):
        return False
    try:
        return math.fabs(value) < LARGEST
    except (OverflowError, ValueError):
        return False


def plain(value: Any) -> Any:
    """Arrays and tuples as lists, to the depth of a scan."""
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)
        return value if array.dtype.kind in "mM" else array.tolist()  # times would become counts
    return list(value) if isinstance(value, tuple) else value


def checked_dt(dt: Any, default: float) -> float:
    if dt is None:
        return default
    dt = plain(dt)
    if not (is_number(dt) and _SHORTEST_DT <= dt <= _LONGEST_DT):
        raise InputError(
            f"dt is {reprlib.repr(dt)}. Give the seconds since the last step, from "
            f"{_SHORTEST_DT:g} to {_LONGEST_DT:g}. Readings of one time belong in one step."
        )
    return float(dt)


def checked_places(given: Mapping[int, Any], sites: Sites, share: Share) -> dict[int, Floats]:
    """In metres. A place without a height keeps the sensor's last."""
    return {row: _checked_place(stated, row, sites, share) for row, stated in given.items()}


def _checked_place(stated: Any, row: int, sites: Sites, share: Share) -> Floats:
    name = sites.names[row]
    numbers = plain(stated)
    lengths = (2, 3) if sites.has_heights else (2,)
    if not (isinstance(numbers, list) and len(numbers) in lengths and all(map(is_number, numbers))):
        plane = "latitude, longitude" if sites.geodetic else "x, y"
        forms = f"({plane}) or ({plane}, z)" if sites.has_heights else f"({plane})"
        raise InputError(
            f"the place of the sensor {name!r} is {reprlib.repr(stated)}. Give finite numbers "
            f"as {forms}."
        )
    place: Floats = sites.places[row].copy()
    place[: len(numbers)] = np.array(numbers, np.float64) * stated_size(share.files, LENGTH)
    if sites.geodetic:
        assert share.origin
        latitude, longitude = np.array(numbers[:2], np.float64)[:, None]
        local = to_local(latitude.clip(-90, 90), longitude, place[2:], share.origin)[0]
        if np.linalg.norm(local) > FARTHEST:
            raise InputError(
                f"the place {reprlib.repr(stated)} of the sensor {name!r} is too far from the "
                f"origin {list(share.origin)}. Give (latitude, longitude), as the sensor table "
                "has them."
            )
        place[:2] = local[:2]
    return place
