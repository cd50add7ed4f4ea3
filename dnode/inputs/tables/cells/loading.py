"""Open a table's source, and keep the rows and columns that hold its data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import psutil

from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.header import TEXT_COLUMNS, Wanted, find_named
from dnode.inputs.tables.cells.layout import SEARCHED_LINES, TableLayout, find_layout
from dnode.inputs.tables.cells.rows import PADDING, RowNotes, data_rows, lines_of, with_row_names
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.cells.table import Cells, NoRows, Table
from dnode.inputs.tables.cells.text import MAX_BYTES, binary_form, decode_file
from dnode.inputs.tables.cells.where import Condition, Where, position, unmet
from dnode.inputs.tables.options import FileFormat

_MEMORY_PER_BYTE = 12  # peak memory over file size, measured on three short columns
_BATCH = 256  # rows; many more at once keep the garbage collector busy


def read_table(
    source: TableSource,
    options: Sequence[Wanted],
    files: FileFormat,
    where: Where | None = None,
    *,
    owns_positions: bool = False,
) -> Table:
    """The table as the first of the `options` that fits has it, with at least one row.

    Positions in `where` are meant for the table that `owns_positions`. Another takes them only if
    it has no header and no other use for those columns.
    """
    where = where or {}
    path, texts, delimiter, code_page = _open(source, options[0], files)
    path, text, layout = _find_table(path, texts, options, delimiter, where)
    conditions = _conditions(where, layout, owns_positions)
    others = _other_columns(layout)
    indices = {*(heading.index for heading in layout.columns.values()), *others.values()}
    notes = RowNotes()
    rows = data_rows(path, text, layout, conditions, notes)
    numbers = []
    parts: dict[int, list[Cells]] = {index: [] for index in indices}
    while batch := list(islice(rows, _BATCH)):
        numbers.append(np.array([number for number, _ in batch], dtype=np.int64))
        for index, part in parts.items():
            part.append(np.array([cells[index].strip(PADDING) for _, cells in batch], "T"))
    keys = tuple(condition.key for condition in conditions)
    if numbers:
        joined = {index: np.concatenate(parts.pop(index)) for index in indices}
        cells = {column: joined[heading.index] for column, heading in layout.columns.items()}
        warnings = [*layout.warnings, *notes.warnings]
        if code_page and "sensor" in cells:
            warnings += _guessed_names(path, code_page, set(cells["sensor"].tolist()))
        table = Table(
            path=path,
            files=files,
            wanted=layout.wanted,
            delimiter=layout.delimiter,
            headings=layout.columns,
            cells=cells,
            rows=np.concatenate(numbers),
            warnings=warnings,
            others={header: joined[index] for header, index in others.items()},
            selected_by=keys,
            selectors=tuple(h for h in others if any(c.index == others[h] for c in conditions)),
            unselected=notes.unselected,
        )
        if len(table := _only_data(table)):
            return table
    if notes.unselected:
        raise NoRows(f"{path}: {unmet(conditions)}", notes.unselected, keys)
    raise NoRows(f"{path} has a header but no rows below it; add the data")


def _open(
    source: TableSource, wanted: Wanted, files: FileFormat
) -> tuple[str, dict[str, str], str | None, str | None]:
    """The source's name, the text of each table in it, their delimiter, and a guessed code page."""
    if not isinstance(source, Path):
        from dnode.inputs.tables.cells.frames import frame_text

        return f"the DataFrame of the {wanted.role}", {"": frame_text(source)}, ",", None
    _check_memory(source)
    if form := binary_form(source):
        from dnode.inputs.tables.cells.frames import binary_texts

        return str(source), binary_texts(source, form), ",", None
    text, code_page = decode_file(source, files.encoding)
    _check_memory(source, len(text) * (source.suffix == ".gz"))
    return str(source), {"": text}, files.delimiter, code_page


def _check_memory(path: Path, unpacked: int = 0) -> None:
    try:
        size = max(path.stat().st_size, unpacked)
    except (OSError, ValueError):
        return  # reading the file reports it
    free = psutil.virtual_memory().available
    if size <= MAX_BYTES and size * _MEMORY_PER_BYTE > free:
        raise InputError(
            f"{path} needs about {size * _MEMORY_PER_BYTE / 1e9:.1f} GB of memory to read and "
            f"{free / 1e9:.1f} GB are free; split it or drop the rows that are not needed"
        )


def _find_table(
    path: str, texts: dict[str, str], options: Sequence[Wanted], delimiter: str | None, where: Where
) -> tuple[str, str, TableLayout]:
    """The sheet or variable that is named after the table, or else the only one that fits."""
    role = options[0].role
    fits, errors = {}, []
    for name in [name for name in texts if units.fold(name) == role] or texts:
        label = f"{path}, table {name!r}" if len(texts) > 1 else path
        top = list(islice(lines_of(texts[name]), SEARCHED_LINES))
        try:
            layout = with_row_names(find_layout(label, top, options, delimiter, where), top)
            fits[name] = label, texts[name], layout
        except InputError as error:
            errors.append(error)
    if len(fits) > 1:
        raise InputError(
            f"{path}: each of {listed([repr(name) for name in fits])} could be the {role}; "
            f"call the right sheet or variable {role!r}, or save it in a file of its own"
        )
    if len(errors) > 1 and not fits:
        raise InputError(f"{errors[0]} (nor does another of the file's {len(errors)} tables fit)")
    if not fits:
        raise errors[0]
    return fits.popitem()[1]


def _conditions(where: Where, layout: TableLayout, owns_positions: bool) -> list[Condition]:
    used = {heading.index for heading in layout.columns.values()}
    conditions = []
    for key, value in where.items():
        if (index := position(key)) is not None:
            if index >= layout.named or not (
                owns_positions or not (layout.header or index in used)
            ):
                continue
        elif named := find_named(layout.header or (), key):
            index = named[0].index
        elif key in layout.columns:
            index = layout.columns[key].index
        else:
            continue
        conditions.append(Condition(key, index, value))
    return conditions


def _other_columns(layout: TableLayout) -> dict[str, int]:
    """The index of each unused column, by its header. One without is an index of pandas or R."""
    used = {heading.index for heading in layout.columns.values()}
    given = {at: column for column, at in layout.wanted.given.items()}
    header = layout.header or [given.get(at, f"column {at}") for at in range(1, layout.named + 1)]
    others: dict[str, int] = {}
    for index, cell in enumerate(header):
        if index not in used and (name := cell.strip()):
            others[f"{name} (column {index + 1})" if name in others else name] = index
    return others


def _only_data(table: Table) -> Table:
    """Drop empty rows and repeats of the header, and take in a logger's row of units."""
    sure = {column: h for column, h in table.headings.items() if not h.tentative}
    empty = np.logical_and.reduce([table.cells[column] == "" for column in sure])
    repeat = np.logical_and.reduce([table.cells[c] == h.text.strip() for c, h in sure.items()])
    table = table.select(~(empty | repeat))
    if not len(table):
        return table
    first = {
        column: unit
        for column, cells in table.cells.items()
        if column not in (*TEXT_COLUMNS, "node")
        and ((unit := units.fold(cells[0]).strip("()[]-")) in units.KNOWN or column in sure)
    }
    if not set(first.values()) <= {"", *units.KNOWN} or (
        "sensor" in table.cells
        and table.cells["sensor"][0].strip("()[]-")
        and not any(first.values())
    ):
        return table
    headings = {c: replace(h, unit=first.get(c) or h.unit) for c, h in table.headings.items()}
    return replace(table, headings=headings).select(np.arange(len(table)) > 0)


def _guessed_names(path: str, code_page: str, names: set[str]) -> list[str]:
    example = min((name for name in names if not name.isascii()), default=None)
    if example is None:
        return []
    return [
        f"{path} is not Unicode and is read as {code_page}, which gives the name {example!r}; "
        "if that is wrong, set files.encoding"
    ]
