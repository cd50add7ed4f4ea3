"""Open all the tables of a recording, and note what in them goes unused."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dnode.common.arrays import Flags
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables.cells.loading import read_table
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.cells.table import NoRows, Table
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording import unused
from dnode.inputs.tables.recording.arrangements import arrangements, file_owner
from dnode.inputs.tables.recording.entries import Entries, read_entries
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.truth import truth_columns


@dataclass(frozen=True)
class Tables:
    readings: list[Entries]
    truth: Table | None
    ignored: dict[str, tuple[str, ...]]
    unselected: int
    warnings: list[Finding]  # beside those that each table collects


def gather(
    readings: Sequence[TableSource],
    truth: TableSource | None,
    sensors: SensorTable,
    files: FileFormat,
    kinds: Kinds,
    where: Where,
    *,
    axes: int,
    heights: bool,
    height: float,
    may_miss: Flags,
) -> Tables:
    tables = []
    owners = []
    without_rows = []
    for source in readings:
        options = arrangements(source, sensors, files, kinds, heights=heights)
        try:
            tables.append(read_table(source, options, files, where, owns_positions=True))
            owners.append(file_owner(source, sensors))
        except NoRows as error:
            without_rows.append(error)
    if not tables:
        raise max(without_rows, key=lambda error: error.unselected)
    shared = any(_same(truth, source) for source in readings)
    truth_table = None
    if truth is not None:
        options = [truth_columns(files, axes)]
        truth_table = read_table(truth, options, files, where, owns_positions=shared)
    keys_elsewhere = set(sensors.selected_by).union(*(error.selected_by for error in without_rows))
    _check_keys(where, [*tables, truth_table] if truth_table else tables, keys_elsewhere)

    entries = [
        read_entries(table, owner, sensors, kinds, height, may_miss)
        for table, owner in zip(tables, owners, strict=True)
    ]
    warnings = [
        Finding("file-without-rows", f"{error}, or leave the file out", file=error.path)
        for error in without_rows
        if not error.unselected
    ]
    warnings += _unused_column_warnings(entries, sensors, kinds, heights=heights)
    if truth_table and not heights:
        warnings += unused.height_warnings(truth_table, heights=False)
    unselected = sum(part.unselected for part in entries)
    unselected += sum(error.unselected for error in without_rows)
    ignored = _ignored_headers(entries, truth_table, shared=shared)
    return Tables(entries, truth_table, ignored, unselected, warnings)


def _unused_column_warnings(
    readings: list[Entries], sensors: SensorTable, kinds: Kinds, *, heights: bool
) -> list[Finding]:
    """Of each sort, the first file's warnings stand for those of the others."""
    checks: list[Callable[[Table], Iterable[Finding]]] = [unused.target_warnings]
    if not heights:
        checks.append(partial(unused.height_warnings, heights=False))
    if len(set(sensors.kind)) == 1:
        checks.append(partial(unused.type_warnings, has_kinds=any(kinds)))
    warnings = []
    for check in checks:
        for entries in readings:
            if of_this_file := list(check(entries.table)):
                warnings += of_this_file
                break
    return warnings


def _ignored_headers(
    readings: list[Entries], truth: Table | None, *, shared: bool
) -> dict[str, tuple[str, ...]]:
    """In a file that is `shared` by the readings and the truth, those that neither uses."""
    headers = tuple(dict.fromkeys(header for entries in readings for header in entries.ignored))
    if not truth:
        return {"readings": headers}
    if shared and any(entries.table.path == truth.path for entries in readings):
        headers = tuple(header for header in headers if header in truth.others)
        return {"readings": headers, "truth": headers}
    return {"readings": headers, "truth": tuple(truth.unused)}


def _same(first: TableSource | None, second: TableSource) -> bool:
    if isinstance(first, Path) and isinstance(second, Path):
        return first.resolve() == second.resolve()
    return first is second


def _check_keys(where: Where, tables: list[Table], keys_elsewhere: set[str]) -> None:
    for key in where:
        if key not in keys_elsewhere and not any(key in table.selected_by for table in tables):
            headers = dict.fromkeys(
                repr(header.strip())
                for table in tables
                for header in (*table.others, *map(table.header, table.headings))
            )
            raise InputError(
                f"recording.where: no table has a column {key!r}; they have "
                f"{listed(list(headers), 30)}. Give a header, or a position counted from 1"
            )
