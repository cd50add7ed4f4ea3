"""Write CSV that is safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from dnode.common.arrays import Floats

Columns = dict[str, list[str]]  # the cells under each header

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Where the list separator is a semicolon or a tab, a spreadsheet starts a cell after those too.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
# A formula, or the start of a comment. Apostrophes before it get one more, so none is ever lost.
_ACTIVE = r"""(?='*(?:[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20]|(?:[#%]+|//) ))"""
_UNGUARDED = re.compile(_CELL_START + _ACTIVE)
_GUARD = re.compile(f"{_CELL_START}'{_ACTIVE}")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV row by row. Text that would run as a formula gets a leading apostrophe."""
    write_cells(path, (map(safe_cell, row) for row in chain([header], rows)))


def write_cells(path: Path, rows: Iterable[Iterable[str]]) -> None:
    """As they are. Making them safe is left to the caller."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def date_times(seconds: Floats, zoned: bool) -> list[str]:
    """Seconds since 1970 in ISO 8601: in UTC, which they say if the zone was known."""
    stamps = np.rint(seconds * 1e6).astype(np.int64).astype("datetime64[us]")
    return list(np.datetime_as_string(stamps, timezone="UTC" if zoned else "naive").tolist())


def safe_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return safe_cell(float(value))
    # Before Python 3.13 the csv module leaves a lone carriage return unquoted.
    text = re.sub(r"\r\n?", "\n", str(value))
    return text if _NUMBER.fullmatch(text) else _UNGUARDED.sub("'", text)


def original_text(cell: str) -> str:
    """The reverse of `safe_cell`."""
    return _GUARD.sub("", cell)
