"""Match the cells of a header to the columns that dnode needs."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from dnode.inputs.tables import units
from dnode.inputs.tables.options import ColumnNames, TableRole
from dnode.inputs.tables.outputs import NAMED_OUTPUTS
from dnode.inputs.tables.write import original_text

_SYNONYMS = {
    "time": ("timestamp", "datetime", "t"),
    "sensor": ("sensorid", "sensorname"),
    "node": ("nodeid",),
}
# Looser names, which count only where no column has a better one. ROS puts "field." before its own.
_FALLBACKS = {
    "time": "ts stamp epoch unixtime",
    "sensor": "id name anchor anchorid receiver receiverid station fieldid",
    "x": "east easting utmx posx positionx",
    "y": "north northing utmy posy positiony",
    "z": "height altitude alt up utmz posz positionz",
    "latitude": "lat fieldlatitude",
    "longitude": "lon lng long fieldlongitude",
    "sensor_latitude": "sensorlat",
    "sensor_longitude": "sensorlon",
    **{name: " ".join(output.aliases) for name, output in NAMED_OUTPUTS.items()},
    "reference": "ref referenceid referencesensor",
    "ping": "pingid emission",
}
# Columns that hold names, not numbers.
TEXT_COLUMNS = ("sensor", "kind", "reference", "ping")
UNHEADED = "column 1"
_NO_HEADER = ("", "Unnamed: 0")  # as pandas writes an index, and as it reads that back
_BRACKETS = re.compile(r"(.*?)[(\[{](.*)[)\]}]", re.DOTALL)


ColumnGroup = tuple[str, ...]  # columns that serve only together


@dataclass(frozen=True)
class Wanted:
    """The columns of one kind of table."""

    role: TableRole
    key: str  # the scenario key that renames them
    given: ColumnNames  # that key's value
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    also: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # other names for a column
    # For each purpose the groups that can serve it, the best first. One purpose must be served.
    choices: tuple[tuple[ColumnGroup, ...], ...] = ()
    tentative: tuple[str, ...] = ()  # optional, and passed over if they hold something else
    literal: tuple[str, ...] = ()  # not to be found under a looser name
    names_unheaded: bool = False  # the sensors' names may stand first, under no header
    per_sensor: Mapping[str, str] = field(default_factory=dict)  # header to column, in wide tables
    model_key: str = ""  # the scenario key that decides what is read

    @property
    def columns(self) -> tuple[str, ...]:
        chosen = (column for groups in self.choices for group in groups for column in group)
        return tuple(dict.fromkeys((*self.required, *chosen, *self.optional, *self.tentative)))

    @property
    def usual(self) -> tuple[str, ...]:
        """The columns that a message asks for."""
        return (*self.required, *(self.choices[0][0] if self.choices else ()))

    @property
    def by_position(self) -> bool:
        return any(isinstance(given, int) for given in self.given.values())

    def choose(self, groups: Sequence[ColumnGroup], found: Collection[str]) -> ColumnGroup | None:
        if len(self.choices) == 1:
            groups = sorted(groups, key=lambda group: not any(map(self.stated, group)))
        return next((group for group in groups if all(c in found for c in group)), None)

    def settle(self, found: Collection[str]) -> tuple[list[str], list[str]]:
        """Which of the columns that were found are used, and which others are missed."""
        chosen = [column for groups in self.choices for column in self.choose(groups, found) or ()]
        needed = [*self.required, *filter(self.stated, self.columns)]
        if self.choices and not chosen:
            needed += max(self.choices[0], key=lambda group: sum(c in found for c in group))
        used = {*self.required, *chosen, *self.optional, *self.tentative, *self.per_sensor.values()}
        absent = [column for column in dict.fromkeys(needed) if column not in found]
        return [column for column in found if column in used], absent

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
    tentative: bool = False
    shared: bool = False  # several kinds of sensor have their values in it
    single: bool = False  # the file stores it as float32


def match_header(
    cells: Sequence[str], wanted: Wanted, *, by_position_too: bool = False
) -> dict[str, list[Heading]]:
    """The cells that could be each column. More than one is a tie that the user has to settle."""
    columns = wanted.columns
    found = {
        column: find_named(cells, name)
        for column in columns
        if isinstance(name := wanted.stated(column), str)
    }
    found |= {
        column: [Heading(at - 1, cell.strip() or column, _unit_of(cell), stated=True)]
        for column in columns
        if isinstance(at := wanted.stated(column), int)
        for cell in cells[at - 1 : at]
        if by_position_too
    }
    taken = {heading.index for headings in found.values() for heading in headings}
    if "X" in cells[:2] and "x" in cells:  # R calls a column of row numbers X when it reads one
        taken.add(cells.index("X"))
    free = [(i, cell, _readings_of(cell)) for i, cell in enumerate(cells) if i not in taken]
    for column in columns:
        if column in found:
            continue
        own = (column.replace("_", ""), *wanted.also.get(column, ()))
        looser = () if column in wanted.literal else _FALLBACKS.get(column, "").split()
        for names in (own, _SYNONYMS.get(column, ()), looser):
            found[column] = found.get(column) or [
                Heading(i, cell, unit)
                for i, cell, readings in free
                for name, unit in readings.items()
                if name in names
            ]
    if "kind" in wanted.given and not found.get("sensor"):  # each sensor is a kind of its own
        found["sensor"] = [
            h for h in found.get("kind", []) if is_called(h.text, names_of("sensor"))
        ]
    if wanted.names_unheaded and not found["sensor"] and cells and cells[0].strip() in _NO_HEADER:
        found["sensor"] = [Heading(0, UNHEADED)]
    if wanted.per_sensor:
        taken = {heading.index for headings in found.values() for heading in headings}
        for i, cell, readings in free:
            exact = {unicodedata.normalize("NFC", original_text(cell.strip())): None}
            for name, unit in (*exact.items(), *readings.items()):
                if i not in taken and name in wanted.per_sensor:
                    found.setdefault(wanted.per_sensor[name], []).append(Heading(i, cell, unit))
                    break
    return {column: headings for column, headings in found.items() if headings}


def plain(text: str) -> str:
    """A name without case, spaces and punctuation."""
    return "".join(_words(text))


def is_called(cell: str, names: Collection[str]) -> bool:
    """Whether a header, less any unit, is one of the plain `names`."""
    return any(name in names for name in _readings_of(cell))


def names_of(column: str) -> set[str]:
    """Every plain name under which a column is found."""
    return {plain(column), *_SYNONYMS.get(column, ()), *_FALLBACKS.get(column, "").split()}


def find_named(cells: Sequence[str], name: str) -> list[Heading]:
    """The cells with the name that the scenario gives: to the letter, or else loosely."""
    loose = "".join(_words(name))
    matches = [i for i, cell in enumerate(cells) if cell.strip() == name.strip()] or [
        i
        for i, cell in enumerate(cells)
        if loose and loose in (*_readings_of(cell), "".join(_words(cell)))
    ]
    return [Heading(i, cells[i], _unit_of(cells[i]), stated=True) for i in matches]


def _unit_of(cell: str) -> str | None:
    return next(filter(None, _readings_of(cell).values()), None)


def _readings_of(cell: str) -> dict[str, str | None]:
    """The names that a cell may stand for, each with the unit that it then has."""
    if match := _BRACKETS.fullmatch(unicodedata.normalize("NFKC", cell).strip()):
        name = "".join(_words(match[1]))
        unit = units.fold(match[2]).removeprefix("in ")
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
