"""Keep the rows and columns of a table that hold its data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from dnode.common.findings import Finding
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.choosing import Chosen, choose_table
from dnode.inputs.tables.cells.header import TEXT_COLUMNS, Wanted, find_named, match_header
from dnode.inputs.tables.cells.layout import TableLayout
from dnode.inputs.tables.cells.limits import naming_the_file
from dnode.inputs.tables.cells.rows import PADDING, RowNotes, data_rows
from dnode.inputs.tables.cells.sheet import Sheet
from dnode.inputs.tables.cells.source import TableSource, source_name
from dnode.inputs.tables.cells.table import Cells, NoRows, Table
from dnode.inputs.tables.cells.where import Condition, Where, position, unmet
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.write import original_text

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
    with naming_the_file(source_name(source, options[0].role)):
        chosen = choose_table(source, options, files, where or {})
        conditions = _conditions(where or {}, chosen.layout, owns_positions)
        return _with_constants(_gather(chosen, conditions, files), chosen.sheet.constants)


def read_piece(chosen: Chosen, files: FileFormat, where: Where, before: int) -> Table | None:
    """Some lines of a stream, in which so many have come `before`. They may hold no row."""
    conditions = _conditions(where, chosen.layout, owns_positions=True)
    return _tabulate(chosen, conditions, files, RowNotes(), before)


def _gather(chosen: Chosen, conditions: list[Condition], files: FileFormat) -> Table:
    path, sheet, layout = chosen
    notes = RowNotes()
    if table := _tabulate(chosen, conditions, files, notes):
        table.warnings.extend([*_guessed_names(table, sheet), *_hidden_errors(table, sheet)])
        return table
    if notes.unselected:
        keys = tuple(condition.key for condition in conditions)
        raise NoRows(
            f"{path}: {unmet(conditions, layout.wanted.role)}", notes.unselected, keys, path=path
        )
    raise NoRows(f"{path} has a header but no rows below it; add the data", path=path)


def _tabulate(
    chosen: Chosen, conditions: list[Condition], files: FileFormat, notes: RowNotes, before: int = 0
) -> Table | None:
    path, sheet, layout = chosen
    others = _other_columns(layout)
    indices = {*(heading.index for heading in layout.columns.values()), *others.values()}
    rows = data_rows(path, sheet.text, layout, conditions, notes, before)
    numbers = []
    parts: dict[int, list[Cells]] = {index: [] for index in indices}
    while batch := list(islice(rows, _BATCH)):
        numbers.append(np.array([number for number, _ in batch], dtype=np.int64))
        for index, part in parts.items():
            part.append(np.array([cells[index].strip(PADDING) for _, cells in batch], "T"))
    if not numbers:
        return None
    joined = {index: np.concatenate(parts.pop(index)) for index in indices}
    if "'" in sheet.text:
        joined = {index: _as_meant(cells) for index, cells in joined.items()}
    table = Table(
        path=path,
        files=files,
        wanted=layout.wanted,
        delimiter=layout.delimiter,
        headings={
            column: replace(heading, single=heading.index in sheet.singles)
            for column, heading in layout.columns.items()
        },
        cells={column: joined[heading.index] for column, heading in layout.columns.items()},
        rows=np.concatenate(numbers),
        warnings=[*layout.warnings, *notes.warnings],
        others={header: joined[index] for header, index in others.items()},
        selected_by=tuple(condition.key for condition in conditions),
        selectors=tuple(h for h in others if any(c.index == others[h] for c in conditions)),
        unselected=notes.unselected,
    )
    return _only_data(table)


def _as_meant(cells: Cells) -> Cells:
    marked = np.flatnonzero(np.strings.find(cells, "'") >= 0)
    cells[marked] = [original_text(cell) for cell in cells[marked].tolist()]
    return cells


def _with_constants(table: Table, constants: Mapping[str, str]) -> Table:
    """They fill the optional columns that the table lacks, and the rest count as unused."""
    names = list(constants)
    wanted = table.wanted
    repeated = {name: np.broadcast_to(np.array(constants[name], "T"), len(table)) for name in names}
    headings = dict(table.headings)
    cells = dict(table.cells)
    lacking = {*wanted.optional, *wanted.tentative} - {*cells, "time", "ping"}
    # A workspace is full of scalars, so one counts only under the column's very name.
    found = match_header(names, replace(wanted, literal=wanted.columns))
    for column, (heading, *rivals) in found.items():
        if column in lacking and not rivals:
            headings[column] = replace(heading, tentative=column in wanted.tentative)
            cells[column] = repeated.pop(heading.text).copy()
    return replace(table, headings=headings, cells=cells, others=table.others | repeated)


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
        and cells[0] != table.headings[column].text.strip()  # a header merged over both rows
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


def _guessed_names(table: Table, sheet: Sheet) -> Iterator[Finding]:
    if sheet.code_page and "sensor" in table.cells:
        names = set(table.cells["sensor"].tolist())
        if example := min((name for name in names if not name.isascii()), default=None):
            yield Finding(
                "guessed-encoding",
                f"{table.path} is not Unicode and is read as {sheet.code_page}, which gives the "
                f"name {example!r}; if that is wrong, set files.encoding",
                file=table.path,
                encoding=sheet.code_page,
                sensor=example,
            )


def _hidden_errors(table: Table, sheet: Sheet) -> Iterator[Finding]:
    for column, cells in table.cells.items() if sheet.hides_errors else ():
        if (empty := cells == "").any():
            index = int(empty.argmax())
            yield Finding(
                "empty-or-error-cell",
                f"{table.place(column, index)}: in a workbook of this form dnode "
                "cannot tell an error such as #DIV/0! from an empty cell, and takes this one as "
                "empty; save the workbook as .xlsx",
                **table.place_values(column, index),
            )
            return
