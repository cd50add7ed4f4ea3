"""Read a column of a table as numbers, in dnode's units."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.table import Cells, Table
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.values.decimals import with_decimal_points
from dnode.method.models.outputs import LEVEL, SPEED, Quantity

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "nat"}
    | {"null", "(null)", "none", "nil", "missing", "<missing>", "<na>", "<undefined>", "\\n"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#н/д", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"}
    | {"-", "--", "---", "\u2013", "\u2014", ".", "?"}
)
_UNIT_AFTER_NUMBER = re.compile(r".*\d\s*([^\W\d_]+|°)")
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?:[\s'\u2019]\d{3})+(?:\.\d*)?")
# The typographic minus, and the full-width signs of East Asian keyboards; float() knows the digits.
_TO_ASCII = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")
_FORMULA = "is a formula with no stored value; open the file in a spreadsheet and save it again"
LARGEST = 1e100  # squares of anything larger overflow further on


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where missing
    unit: str | None  # as the header or the cells name it
    text: Cells  # with decimal points and without the unit, for more digits than a double has


def is_missing(table: Table, column: str) -> Flags:
    """Which cells spell a missing value."""
    cells = table.cells[column]
    stated = {units.fold(word) for word in table.files.missing or ()}
    missing = np.zeros(len(cells), dtype=np.bool_)
    # No usual spelling ends in a digit, which spares nearly every cell the slow look-up.
    words = np.flatnonzero(np.strings.rstrip(cells, "0123456789") == cells)
    spellings = _MISSING | stated
    missing[words] = [cell.casefold() in spellings for cell in cells[words].tolist()]
    for word in table.files.missing or ():
        missing |= cells == word
    return missing


def read_numbers(table: Table, column: str) -> Numbers:
    """The column as it is written, without converting its unit."""
    missing = is_missing(table, column)
    cells = table.cells[column].copy()
    table.refuse(column, ~missing & np.strings.startswith(cells, "="), _FORMULA)
    cells[missing] = ""
    cells, unit = _without_unit(table, column, cells, missing)
    cells = with_decimal_points(table, column, cells)
    cells[missing] = "nan"
    values = _to_floats(table, column, cells)
    for code in missing_codes(table.files):  # a spreadsheet may give -999 back as -999.0
        missing |= values == code
    values[missing] = np.nan
    table.refuse(
        column,
        ~(missing | (np.abs(values) < LARGEST)),
        "is not a finite number; correct it, or list it in files.missing if it means no value",
    )
    return Numbers(values, unit, cells)


def read_measures(table: Table, column: str, sizes: Mapping[str, float]) -> Floats:
    """The column in the unit whose size is 1 in `sizes`."""
    numbers = read_numbers(table, column)
    return numbers.values * (unit_size(table, column, numbers.unit, sizes) or 1.0)


def read_lengths(table: Table, column: str) -> Floats:
    """The column in metres."""
    numbers = read_numbers(table, column)
    size = agreed_size(
        table,
        column,
        unit_size(table, column, numbers.unit, units.METRES),
        units.METRES.get(table.files.length_unit_of(table.wanted.role) or ""),
        "files.length_unit",
    )
    return numbers.values * (size or 1.0)


def read_quantity(table: Table, column: str, quantity: Quantity) -> Floats:
    """The column in the quantity's own unit. Angles have conventions: see angles.py."""
    if quantity == SPEED:
        numbers = read_numbers(table, column)
        in_header = unit_size(table, column, numbers.unit, units.METRES_A_SECOND)
        stated = units.METRES[table.files.length_unit_of(table.wanted.role) or "m"]
        return numbers.values * (in_header or stated)
    if quantity.has_length:
        return read_lengths(table, column)
    return read_measures(table, column, units.DECIBELS if quantity == LEVEL else units.MEASURES)


def stated_size(files: FileFormat, quantity: Quantity) -> float:
    """Of the unit in which a reading comes that has no header to name one."""
    if quantity.is_angle:
        return units.DEGREES[files.angle_unit or "deg"]
    if quantity.has_length and not quantity.timed:
        return units.METRES[files.length_unit_of("readings") or "m"]
    return 1.0


def missing_codes(files: FileFormat) -> list[float]:
    """The numbers that stand for no value."""
    return [float(word) for word in files.missing or () if re.fullmatch(r"-?\d+(\.\d+)?", word)]


def tentatively(table: Table, columns: Sequence[str], read: Callable[[], Floats]) -> Floats | None:
    """What `read` gives, or None and a warning if the columns only happen to have dnode's names."""
    try:
        return read()
    except InputError as error:
        if not any(table.headings[column].tentative for column in columns):
            raise
        table.warn(
            Finding(
                "unreadable-column",
                f"{error}; until then the column is not used",
                file=table.path,
                columns=[table.header(column) for column in columns],
            )
        )
        return None


def no_values(table: Table, column: str) -> InputError:
    other = f", or name another with {table.key}.{column}" if column in table.wanted.columns else ""
    return InputError(
        f"{table.path}, column {table.headings[column].text!r}: no row has a value; "
        f"fill the column{other}"
    )


def filled_rows(table: Table, columns: tuple[str, ...], values: Floats) -> Flags:
    """The rows that have a value in all of `columns`. It warns if some have only a part."""
    missing = np.isnan(values)
    filled = np.asarray(~missing.any(axis=1))
    partial = np.flatnonzero(~filled & ~missing.all(axis=1))
    if len(partial):
        index = int(partial[0])
        column = columns[int(missing[index].argmax())]
        place = table.place(column, index)
        table.warn(
            Finding(
                "incomplete-rows",
                f"{place}: rows with only some values count as empty ({len(partial)} in all)",
                **table.place_values(column, index),
                count=len(partial),
            )
        )
    return filled


def unit_size(
    table: Table, column: str, unit: str | None, sizes: Mapping[str, float]
) -> float | None:
    """The size of the unit that the file names, or None where it names none."""
    if unit is None or unit in sizes:
        return None if unit is None else sizes[unit]
    heading = table.headings[column]
    usual = {size: name for name, size in reversed(list(sizes.items()))}
    expected = [usual[size] for size in sorted(usual)]
    problem = (
        f"{table.path}, column {heading.text!r}: the unit {unit!r} is not one that fits here "
        f"({', '.join(expected)})"
    )
    if sizes is units.DECIBELS and unit in units.WATTS:
        raise InputError(f"{problem}; convert the column to dBm, which is 10 log10 of the mW")
    known = unit in units.KNOWN
    if heading.stated or (heading.shared and known):
        if known and sizes is not units.MEASURES:
            table.warn(
                Finding(
                    "unexpected-unit",
                    f"{problem}, and the numbers are taken as they are; check the sensor model",
                    file=table.path,
                    column=table.header(column),
                    stated=unit,
                    expected=expected,
                )
            )
        return None
    fix = "convert the column"
    if known and table.wanted.model_key and column not in ("time", "date"):
        fix = f"check {table.wanted.model_key}, or correct the header"
    elif column in table.wanted.columns:
        fix += f', or set {table.key}.{column} = "{heading.text}" to take its numbers as they are'
    raise InputError(f"{problem}; {fix}")


def agreed_size(
    table: Table, column: str, in_file: float | None, stated: float | None, key: str
) -> float | None:
    """The size of the column's unit by the file and by the scenario, which must not differ."""
    if in_file and stated and in_file != stated:
        raise InputError(
            f"{table.path}, column {table.headings[column].text!r}: the file names another unit "
            f"than {key} does; correct one, or drop the key and name the unit in each header"
        )
    return in_file or stated


def _without_unit(
    table: Table, column: str, cells: Cells, missing: Flags
) -> tuple[Cells, str | None]:
    """Take off a unit that follows every number, as in MATLAB's `1.5 sec`."""
    in_header = table.headings[column].unit
    match = _UNIT_AFTER_NUMBER.fullmatch(cells[missing.argmin()])
    if not match or (unit := units.fold(match[1])) not in units.KNOWN:
        return cells, in_header
    for sizes in units.QUANTITIES:
        if in_header in sizes and sizes.get(unit) != sizes[in_header]:
            raise table.error(column, int(missing.argmin()), "contradicts the header's unit")
    bare = np.array([cell.removesuffix(match[1]).rstrip() for cell in cells.tolist()], "T")
    table.refuse(
        column, ~missing & (bare == cells), f"is not in {match[1]} like the first; use one unit"
    )
    return bare, unit


def plain_number(cell: str) -> str:
    """With ASCII signs, and no spaces between thousands."""
    text = cell.translate(_TO_ASCII)
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def _to_floats(table: Table, column: str, cells: Cells) -> Floats:
    problem = "is not a number; correct it, or list it in files.missing if it means no value"
    table.refuse(column, np.strings.find(cells, "_") >= 0, problem)  # Python reads 1_0 as 10
    try:
        with np.errstate(over="ignore"):
            return cells.astype(np.float64)
    except ValueError:
        pass
    values = np.empty(len(cells))
    for index, cell in enumerate(cells.tolist()):
        try:
            values[index] = float(plain_number(cell))
        except ValueError:
            raise table.error(column, index, problem) from None
    return values
