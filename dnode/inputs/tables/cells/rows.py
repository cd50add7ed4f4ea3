"""Split a file into rows, leaving out what is not data and refusing ragged rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.header import TEXT_COLUMNS
from dnode.inputs.tables.cells.layout import COMMENT, TableLayout, split_rows
from dnode.inputs.tables.cells.where import Condition, example

PADDING = " \t\n\u00a0\u202f\u3000\u200b\u200e\u200f"

_UNIT_CELLS = units.KNOWN | {""}
_SPREADSHEET_ERROR = re.compile(r"#{4,}|#N/A|#NV|#[A-Z/0]+[!?]")


@dataclass
class RowNotes:
    """What is noticed while the rows go by."""

    warnings: list[Finding] = field(default_factory=list)
    unselected: int = 0


def lines_of(text: str) -> Iterator[str]:
    """Line by line, without the fourfold copy that one StringIO of the whole text would make."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 20)) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def with_row_names(layout: TableLayout, top: list[str]) -> TableLayout:
    """R's write.table starts each row with a quoted name that has no cell in the header."""
    lines = [line for line in top[layout.skip :] if line.strip()]
    if not lines or not all(re.match(r'"\d+"', line) for line in lines):
        return layout
    try:
        rows = list(split_rows(lines, layout.delimiter))
    except csv.Error:
        return layout  # reading the rows reports it
    if any(len(row) != layout.width + 1 for row in rows) or not any(row[-1] for row in rows):
        return layout
    columns = {name: replace(h, index=h.index + 1) for name, h in layout.columns.items()}
    header = layout.header and ("", *layout.header)
    return replace(
        layout, width=layout.width + 1, named=layout.named + 1, columns=columns, header=header
    )


def data_rows(
    path: str,
    text: str,
    layout: TableLayout,
    conditions: Sequence[Condition],
    notes: RowNotes,
    before: int = 0,
) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row that is selected and has every column in its place.

    In a stream, so many lines have come `before` the text.
    """
    lines = islice(lines_of(text), layout.skip, None)
    warnings = notes.warnings
    reader = split_rows(lines, layout.delimiter)
    unfinished = None if text.endswith("\n") else before + text.count("\n") + 1
    regular = layout.width if layout.width == layout.named else None
    needed = max(heading.index for heading in layout.columns.values() if not heading.tentative) + 1
    # A sensor may be called "#1", so where names come first a comment needs a space: "# 1".
    name_first = "sensor" in layout.columns and layout.columns["sensor"].index == 0
    start = before + layout.skip
    end = start
    try:
        for cells in reader:
            number = end + 1
            end = start + reader.line_num
            if end > number:
                _check_quotes(path, number, cells, layout)
            usual = len(cells) == regular and cells[0][:1] not in ("#", "%", "/")
            if usual and not conditions:
                yield number, cells
            elif not "".join(cells).strip(PADDING + "-=_+|:") or (
                _is_comment(cells[0], may_be_name=name_first and len(cells) == layout.width)
            ):
                continue
            elif not _is_selected(cells, conditions, layout):
                notes.unselected += 1
            elif len(cells) >= layout.named:
                if any(cell.strip() for cell in cells[layout.named :]):
                    raise _ragged(path, number, cells, layout)
                yield number, cells
            elif number == unfinished and "time" in layout.columns:
                warnings.append(
                    Finding(
                        "last-row-cut-short",
                        f"{path}, row {number}: the last row is cut short and is left out",
                        file=path,
                        row=number,
                    )
                )
            elif len(cells) >= needed and layout.delimiter != " ":
                if not warnings:
                    warnings.append(
                        Finding(
                            "short-rows",
                            f"{path}, row {number}: this row, and perhaps others, has fewer cells "
                            "than the header; those that lack are taken to be the last, unused "
                            "ones",
                            file=path,
                            row=number,
                        )
                    )
                yield number, cells + [""] * (layout.named - len(cells))
            else:
                raise _ragged(path, number, cells, layout)
    except csv.Error as error:
        raise InputError(
            f"{path}, row {end + 1}: the row cannot be split ({error}); close its quotation mark"
        ) from None


def _is_selected(cells: list[str], conditions: Sequence[Condition], layout: TableLayout) -> bool:
    # Every condition sees every row, so that each can say which values its column has.
    if all([condition.holds(cells) for condition in conditions]):  # noqa: C419
        return True
    # A row of units and a repeated header belong to no one target, and are dealt with later.
    return tuple(cells) == layout.header or all(
        h.index < len(cells) and units.fold(cells[h.index]).strip("()[]-") in _UNIT_CELLS
        for column, h in layout.columns.items()
        if column not in (*TEXT_COLUMNS, "node") and not h.tentative
    )


def _is_comment(cell: str, *, may_be_name: bool) -> bool:
    mark = COMMENT.match(cell)
    if not mark or _SPREADSHEET_ERROR.fullmatch(cell):
        return False
    return not may_be_name or mark[0].endswith(" ")


def _check_quotes(path: str, number: int, cells: list[str], layout: TableLayout) -> None:
    """A cell may span lines, but one that holds whole rows comes from a stray quotation mark."""
    for index, cell in enumerate(cells, 1):
        swallowed = cell.split("\n")[1:]
        if layout.delimiter == " " or any(
            line.count(layout.delimiter) >= layout.named - 1 for line in swallowed
        ):
            raise InputError(
                f"{path}, row {number}, column {index}: a quotation mark is not closed and takes "
                "in the rows below; close or remove it"
            )


def _ragged(path: str, number: int, cells: list[str], layout: TableLayout) -> InputError:
    if len(cells) < layout.named:
        fix = "complete the row (an empty cell still needs its delimiter), or delete it"
    elif layout.delimiter == ",":
        fix = "name every column, and quote any text or decimal number that holds a comma"
    else:
        fix = "name every column, and quote any text that holds the delimiter"
    if layout.header is None and all(heading.index for heading in layout.columns.values()):
        fix += f"; if the file has several types of record, keep one with {example('1', '...')}"
    noun = "cell" if len(cells) == 1 else "cells"
    return InputError(
        f"{path}, row {number}: {layout.delimiter.join(cells)[:60]!r} has {len(cells)} "
        f"{noun} where the table has {layout.named} columns; {fix}"
    )
