"""Find where a table starts in its file and what separates its cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.cells.header import (
    TEXT_COLUMNS,
    Heading,
    Wanted,
    is_called,
    match_header,
    names_of,
)
from dnode.inputs.tables.cells.table import NoRows
from dnode.inputs.tables.cells.where import Condition, Where, position
from dnode.inputs.tables.outputs import NAMED_OUTPUTS
from dnode.method.models.catalogue import CATALOGUE

if TYPE_CHECKING:
    from _csv import Reader

SEARCHED_LINES = 500
COMMENT = re.compile(r"\s*(?:[#%]+|//)\s*")

_DELIMITERS = (",", ";", "\t", "|", " ")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"\s*[+-]?\.?\d")
_FRACTION = re.compile(r"\s*[+-]?\d*[.,]\d+(?:[eE][+-]?\d+)?\s*")
# Words that start a record as often as they head a column.
_RECORD_TYPES = (*NAMED_OUTPUTS, "ping")
_LONGEST_HEADER = 100_000


@dataclass(frozen=True)
class TableLayout:
    delimiter: str  # a space stands for any run of spaces and tabs
    skip: int  # lines above the first row of data
    width: int  # cells in a row
    named: int  # cells up to the last that has a header
    columns: dict[str, Heading]
    wanted: Wanted  # the arrangement that fits
    header: tuple[str, ...] | None = None
    warnings: tuple[Finding, ...] = ()


def split_rows(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_layout(
    path: str, lines: list[str], options: Sequence[Wanted], delimiter: str | None, where: Where
) -> TableLayout:
    """The layout of a file that starts with `lines`, by the first of the `options` that fits."""
    usual = options[0]
    if not any(line.strip() for line in lines):
        raise NoRows(f"{path} is empty; it needs the columns {', '.join(usual.usual)}", path=path)
    if delimiter is None and (hint := _EXCEL_HINT.fullmatch(lines[0].rstrip("\n"))):
        delimiter = hint[1]
    # The stated delimiter only goes first, because one key serves three files.
    delimiters = tuple(dict.fromkeys((delimiter or ",", *_DELIMITERS)))
    positioned = [c for c in usual.columns if isinstance(usual.stated(c), int)]
    if usual.by_position and not usual.settle(positioned)[1]:
        return _by_position(path, lines, usual, delimiters, where)

    closest: tuple[int, list[str], list[str]] = (0, [], usual.settle(())[1])
    for wanted in options:
        for row, mark, cells in _candidates(lines, delimiters):
            found = match_header(cells, wanted, by_position_too=True)
            used, absent = wanted.settle(found)
            if not absent and (not wanted.per_sensor or _names_sensors(cells, used, wanted)):
                named = max(i for i, cell in enumerate(cells) if cell.strip()) + 1
                columns, ties = _untied(path, row, {c: found[c] for c in used}, wanted)
                return TableLayout(
                    mark, row, len(cells), named, columns, wanted, tuple(cells), tuple(ties)
                )
            if wanted is usual and len(absent) < len(closest[2]):
                closest = (row, cells, absent)
    if usual.by_position:
        lacking = usual.settle(positioned)[1][0]
        raise InputError(f"{path}: {usual.key} gives positions, so it needs {lacking} too")
    raise _no_header(path, usual, *closest)


def _names_sensors(cells: list[str], used: list[str], wanted: Wanted) -> bool:
    """Whether the line heads a table with a column for each sensor."""
    count = len(set(used) & set(wanted.per_sensor.values()))
    if "time" in used or "ping" in used:
        return count > 0
    # Sensors may be called 1 and 2, and a row of data may hold those numbers too.
    return count > max(1, len(cells) / 2) and not any(map(_FRACTION.fullmatch, cells))


def _candidates(
    lines: list[str], delimiters: tuple[str, ...]
) -> Iterator[tuple[int, str, list[str]]]:
    """Row, delimiter and cells of each line that may be the header, the likeliest first."""
    # Any title splits at spaces, and a comment is the header only where NumPy wrote it.
    for marks in ([mark for mark in delimiters if mark != " "], [" "]):
        for commented in (False, True):
            for row, line in enumerate(lines, 1):
                comment = COMMENT.match(line)
                if bool(comment) != commented or len(line) > _LONGEST_HEADER:
                    continue
                text = line[comment.end() :] if comment else line
                for mark in marks:
                    # A unit in brackets stays with its name where spaces separate the cells.
                    joined = re.sub(r"\s+(?=[(\[])", "", text) if mark == " " else text
                    cells = next(split_rows([joined], mark), [])
                    if len(cells) > 1:
                        yield row, mark, cells


def _untied(
    path: str, row: int, found: dict[str, list[Heading]], wanted: Wanted
) -> tuple[dict[str, Heading], list[Finding]]:
    columns = {}
    warnings = []
    for column, (first, *others) in found.items():
        tentative = column in wanted.tentative and not first.stated
        if not others:
            columns[column] = replace(first, tentative=tentative)
            continue
        tie = (
            f"{path}, row {row}: columns {first.index + 1} ({first.text!r}) and "
            f"{others[0].index + 1} ({others[0].text!r}) could both be {column!r}; rename one"
        )
        if column in wanted.columns:
            tie += f", or choose with {wanted.key}.{column}"
        if not tentative:
            raise InputError(tie)
        warnings.append(
            Finding(
                "ambiguous-columns",
                f"{tie}; until then neither is used",
                file=path,
                columns=[first.text.strip(), others[0].text.strip()],
            )
        )
    return columns, warnings


def _no_header(
    path: str, wanted: Wanted, row: int, cells: list[str], absent: list[str]
) -> InputError:
    if not row:
        example = ", ".join(f"{column} = {i}" for i, column in enumerate(wanted.usual, 1))
        return InputError(
            f"{path}: no row near the top names the columns {', '.join(wanted.usual)}; add "
            f"that header, or give the file's own names or positions, as in {wanted.key} = "
            f"{{{example}}}; an unusual separator goes in files.delimiter"
        )
    names = " or ".join(repr(wanted.stated(column) or column) for column in absent)
    other = ""
    if wanted.role == "readings" and "sensor" in absent:
        other = "; a column or a file for each sensor must be named as in the sensor table"
    fix = f'rename the column, or give its name with {wanted.key}.{absent[0]} = "..."{other}'
    if wanted.model_key and {"time", "sensor"}.isdisjoint(absent) and (models := _models_of(cells)):
        fix = (
            f"for the readings that it has, set {wanted.model_key} = {' or '.join(models)}; or if "
            f'the model is right, name its column with {wanted.key}.{absent[0]} = "..."'
        )
    return InputError(
        f"{path}, row {row}: no column {names} among "
        f"{', '.join(repr(cell[:40]) for cell in cells[:20])}; {fix}"
    )


def _models_of(cells: list[str]) -> list[str]:
    """The built-in sensor models that find their columns here. x and y may well be the truth's."""

    def has(name: str) -> bool:
        return any(is_called(cell, names_of(name)) for cell in cells)

    fitting = [
        (each[0].reads_anywhere, -len(each), f'"{name}"')
        for name, each in CATALOGUE.items()
        if all(has(own.output.name) for own in each if own.least_axes == 2)
    ]
    return [name for *_, name in sorted(fitting)]


def _by_position(
    path: str, lines: list[str], wanted: Wanted, delimiters: tuple[str, ...], where: Where
) -> TableLayout:
    """Without names to look for, the table starts at the first line with a number in place."""
    stated = {c: at for c in wanted.columns if isinstance(at := wanted.stated(c), int)}
    used = wanted.settle(stated)[0]
    columns = {column: Heading(stated[column] - 1, column) for column in used}
    needed = max(heading.index for heading in columns.values()) + 1
    numeric = [heading.index for column, heading in columns.items() if column not in TEXT_COLUMNS]
    conditions = [Condition(k, at, v) for k, v in where.items() if (at := position(k)) is not None]
    # Commas come late: beside another delimiter they are decimal marks.
    marks = sorted(delimiters, key=lambda mark: (mark == " ", mark == ","))
    first = None
    for skip, line in enumerate(lines):
        if COMMENT.match(line) or len(line) > _LONGEST_HEADER:
            continue
        for mark in marks:
            cells = next(split_rows([line], mark), [])
            if len(cells) < needed:
                continue
            if any(_STARTS_AS_NUMBER.match(cells[i]) for i in numeric):
                layout = TableLayout(mark, skip, len(cells), len(cells), columns, wanted)
                # Records of other types have other widths.
                if all(condition.holds(cells) for condition in conditions):
                    return replace(layout, skip=first.skip if first else skip)
                first = first or layout
                break
            if not first and match_header(cells, replace(wanted, literal=wanted.columns)).keys() - {
                *wanted.tentative,
                *_RECORD_TYPES,
            }:
                raise InputError(
                    f"{path}, row {skip + 1}: the file has a header, whose units would be lost; "
                    f"give names and not positions in {wanted.key}"
                )
    if first:
        return first
    raise InputError(f"{path}: no row has numbers at the positions in {wanted.key}; correct them")
