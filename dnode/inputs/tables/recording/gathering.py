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
    bare = []
    for source in readings:
        options = arrangements(source, sensors, files, kinds, heights=heights)
        try:
            table = read_table(source, options, files, where, owns_positions=True)
            tables.append((table, file_owner(source, sensors)))
        except NoRows as error:
            bare.append(error)
    if not tables:
        raise max(bare, key=lambda error: error.unselected)
    shared = any(_same(truth, source) for source in readings)
    true = None
    if truth is not None:
        true = read_table(truth, [truth_columns(files, axes)], files, where, owns_positions=shared)
    opened = [*(table for table, _ in tables), *([true] if true else [])]
    _check_keys(where, opened, {*sensors.selected_by, *(k for e in bare for k in e.selected_by)})

    found = [
        read_entries(table, owner, sensors, kinds, height, may_miss) for table, owner in tables
    ]
    warnings = [
        Finding("file-without-rows", f"{error}, or leave the file out", file=error.path)
        for error in bare
        if not error.unselected
    ]
    # One file's warning stands for those of its like.
    notices: list[Callable[[Table], Iterable[Finding]]] = [unused.target_warnings]
    if not heights:
        notices.append(partial(unused.height_warnings, heights=False))
    if len(set(sensors.kind)) == 1:
        notices.append(partial(unused.type_warnings, has_kinds=any(kinds)))
    for notice in notices:
        warnings += next(filter(None, (list(notice(entries.table)) for entries in found)), [])
    if true and not heights:
        warnings += unused.height_warnings(true, heights=False)
    ignored = {"readings": tuple(dict.fromkeys(h for entries in found for h in entries.ignored))}
    if true:
        ignored["truth"] = tuple(true.unused)
        if shared and true.path in (table.path for table, _ in tables):
            ignored = dict.fromkeys(
                ignored, tuple(h for h in ignored["readings"] if h in true.others)
            )
    unselected = sum(part.unselected for part in found) + sum(error.unselected for error in bare)
    return Tables(found, true, ignored, unselected, warnings)


def _same(first: TableSource | None, second: TableSource) -> bool:
    if isinstance(first, Path) and isinstance(second, Path):
        return first.resolve() == second.resolve()
    return first is second


def _check_keys(where: Where, tables: list[Table], found: set[str]) -> None:
    for key in where:
        if key not in found and not any(key in table.selected_by for table in tables):
            headers = dict.fromkeys(
                repr(header.strip())
                for table in tables
                for header in (*table.others, *(h.text for h in table.headings.values()))
            )
            raise InputError(
                f"recording.where: no table has a column {key!r}; they have "
                f"{listed(list(headers), 30)}. Give a header, or a position counted from 1"
            )
