"""Match the cells of a header to the columns that dnode needs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dnode.tables import units
from dnode.tables.options import ColumnNames

_SYNONYMS = {
    "time": ("timestamp", "datetime", "t"),
    "sensor": ("sensorid", "sensorname"),
    "node": ("nodeid",),
}
_BRACKETS = re.compile(r"(.*?)[(\[{](.*)[)\]}]", re.DOTALL)


@dataclass(frozen=True)
class Wanted:
    """The columns of one kind of table."""

    key: str  # the scenario key that renames them
    given: ColumnNames  # that key's value
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    also: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # other names for a column

    def spellings(self, column: str) -> tuple[str, ...]:
        return (column, *self.also.get(column, ()), *_SYNONYMS.get(column, ()))

    def stated(self, column: str) -> str | int | None:
        """What the scenario gives for the column, under any of its names."""
        return next((self.given[n] for n in self.spellings(column) if n in self.given), None)


@dataclass(frozen=True)
class Heading:
    """One cell of the header."""

    index: int
    text: str
    unit: str | None = None
    stated: bool = False  # the scenario names it, so the user vouches for an unknown unit


def match_header(cells: Sequence[str], wanted: Wanted) -> dict[str, list[Heading]]:
    """The cells that could be each column. More than one is a tie that the user has to settle."""
    columns = (*wanted.required, *wanted.optional)
    found = {
        column: _stated(cells, name)
        for column in columns
        if isinstance(name := wanted.stated(column), str)
    }
    taken = {heading.index for headings in found.values() for heading in headings}
    if "X" in cells[:2] and "x" in cells:  # R calls a column of row numbers X when it reads one
        taken.add(cells.index("X"))
    free = [(i, cell, _readings_of(cell)) for i, cell in enumerate(cells) if i not in taken]
    for column in columns:
        if column in found:
            continue
        for names in ((column, *wanted.also.get(column, ())), _SYNONYMS.get(column, ())):
            found[column] = found.get(column) or [
                Heading(i, cell, unit)
                for i, cell, readings in free
                for name, unit in readings.items()
                if name in names
            ]
    return {column: headings for column, headings in found.items() if headings}


def _stated(cells: Sequence[str], name: str) -> list[Heading]:
    """The cells with the name that the scenario gives: to the letter, or else loosely."""
    loose = "".join(_words(name))
    matches = [i for i, cell in enumerate(cells) if cell.strip() == name.strip()] or [
        i
        for i, cell in enumerate(cells)
        if loose and loose in (*_readings_of(cell), "".join(_words(cell)))
    ]
    return [
        Heading(i, cells[i], next(filter(None, _readings_of(cells[i]).values()), None), stated=True)
        for i in matches
    ]


def _readings_of(cell: str) -> dict[str, str | None]:
    """The names that a cell may stand for, each with the unit that it then has."""
    if match := _BRACKETS.fullmatch(cell.strip()):
        name, unit = "".join(_words(match[1])), units.fold(match[2]).removeprefix("in ")
        if name:
            return {name: unit if unit.strip("-") else None}
    words = _words(cell)
    readings: dict[str, str | None] = {"".join(words): None}
    if len(words) > 1 and words[-1] in units.KNOWN:
        readings["".join(words[:-1]).removesuffix("in" if words[-2] == "in" else "")] = words[-1]
    return readings


def _words(text: str) -> list[str]:
    """`Time_ms`, `timeMs` and R's `time..ms.` all give `time` and `ms`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+|°", units.fold(spaced))
