"""Read the lines of a stream as the rows of a recording's file are read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables.cells.choosing import Chosen
from dnode.inputs.tables.cells.header import ColumnGroup
from dnode.inputs.tables.cells.layout import TableLayout
from dnode.inputs.tables.cells.loading import read_piece
from dnode.inputs.tables.cells.sheet import Sheet
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.entries import Entries, read_entries
from dnode.inputs.tables.recording.names import UNNAMED
from dnode.inputs.tables.recording.readings import block_values, has_clock
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.stream.complaints import SOURCE, Complaints
from dnode.inputs.tables.stream.layouts import Layouts
from dnode.inputs.tables.stream.lines import LONGEST_LINE
from dnode.inputs.tables.values.clock.column import read_times


class StreamFormat(NamedTuple):
    """What the scenario says of its readings."""

    sensors: SensorTable
    kinds: Kinds
    files: FileFormat
    where: Where
    may_miss: Flags
    cluttered: Flags
    heights: bool
    height: float  # the target's, where a position has none
    speed: float | None


class Row(NamedTuple):
    """One reading, not yet calibrated. With the sensor UNNAMED, it only tells the time."""

    table: Table
    at: int  # in the table
    micros: int
    zoned: bool | None
    sensor: int = UNNAMED
    columns: ColumnGroup = ()
    value: Floats = np.empty(0)  # of an arrival, the fraction of its second
    second: int | None = None  # the whole ones of an arrival
    reference: int = UNNAMED
    place: Floats | None = None

    def ping(self) -> object:
        """Of an arrival: equal where the stream says that the emission is the same, or None."""
        table = self.table
        if table.wanted.per_sensor:
            return int(table.rows[self.at])
        if "ping" in table.cells:
            return str(table.cells["ping"][self.at])
        return self.micros if self.has_clock() else None

    def has_clock(self) -> bool:
        """Whether its time has a column of its own."""
        return "time" in self.table.cells and "time" not in self.columns

    def error(self, problem: str, column: str = "time") -> InputError:
        column = column if column in self.table.cells else self.columns[0]
        return self.table.error(column, self.at, problem)


def _in_order(row: Row) -> tuple[int, int]:
    """The arrivals in one line have times of their own."""
    return row.at, row.micros


class RowReader:
    """Lines that come together are read together, which is faster, and means the same."""

    def __init__(self, form: StreamFormat, complaints: Complaints) -> None:
        self._form = form
        self._complaints = complaints
        self._layouts = Layouts(form.sensors, form.kinds, form.files, form.where, form.heights)
        self._layout: TableLayout | None = None
        self._lines = 0
        self._begun = False

    def read(self, lines: list[str]) -> Iterator[Row]:
        """Bad lines are complained of, and skipped. Raises InputError for a bad header."""
        before = self._lines
        self._lines = self._lines + len(lines)
        while lines and not self._begun:
            yield from self._alone(lines[0], before)
            lines = lines[1:]
            before = before + 1
        yield from self._together(lines, before)

    def _together(self, lines: list[str], before: int) -> Iterator[Row]:
        if len(lines) < 2:
            yield from self._alone(lines[0], before) if lines else ()
            return
        assert self._layout
        rows = None
        text = "".join(lines)
        files = self._form.files
        # What a comma in a cell, or a quotation mark, means could depend on the other lines.
        commas = files.decimal == "," or (self._layout.delimiter != "," and "," in text)
        if not commas and '"' not in text:
            with suppress(InputError):
                rows = self._parse(lines, before, self._layout)
        if rows is None:
            half = len(lines) // 2
            yield from self._together(lines[:half], before)
            yield from self._together(lines[half:], before + half)
        else:
            yield from rows

    def _alone(self, line: str, before: int) -> list[Row]:
        if not self._begun and len(line) <= LONGEST_LINE:
            if self._takes_header(line):
                return []
            self._layouts.refuse_misfit(line, before + 1)
        try:
            layout = self._layout or self._layouts.of_data(line[:LONGEST_LINE])
            return self._parse([line], before, layout)
        except InputError as error:
            if not self._takes_header(line):  # a source that starts anew may have other columns
                self._complaints.skip(error)
            return []

    def _takes_header(self, line: str) -> bool:
        if header := self._layouts.of_header(line):
            self._layout = header
            self._begun = False
        return header is not None

    def _parse(self, lines: list[str], before: int, layout: TableLayout) -> list[Row]:
        form = self._form
        if max(map(len, lines)) > LONGEST_LINE:
            raise InputError(
                f"{SOURCE}, row {before + 1} has over {LONGEST_LINE:,} characters; end each row "
                "with a line break"
            )
        sheet = Sheet("".join(f"{self._filled(line, layout)}\n" for line in lines))
        table = read_piece(Chosen(SOURCE, sheet, layout), form.files, form.where, before)
        if table is not None and table.headings != layout.columns:
            if self._begun or not layout.header:
                raise InputError(f"{SOURCE}, row {before + 1} has units; put them in the header")
            self._layout = replace(layout, columns=table.headings)
        if not table:
            return []
        entries = read_entries(table, UNNAMED, form.sensors, form.kinds, form.height, form.may_miss)
        rows = sorted(self._rows(entries), key=_in_order) if entries.table else []
        if not self._begun:
            self._layout = layout
            self._begun = True
            table.warnings.extend(self._about_columns(table))
        for finding in table.warnings:
            self._complaints.warn(finding)
        return rows

    def _filled(self, line: str, layout: TableLayout) -> str:
        """Without a header, a kind with fewer outputs than another needs no empty cells."""
        cells = line.count(layout.delimiter) + 1
        short = layout.header is None and not layout.wanted.by_position and cells > 2
        return line + layout.delimiter * (layout.named - cells) * short

    def _rows(self, entries: Entries) -> Iterator[Row]:
        table = entries.table
        sensors = self._form.sensors
        clocked = "time" in table.cells and all(has_clock(entries, b) for b in entries.blocks)
        times = read_times(table) if clocked else None
        read: set[int] = set()
        for block in entries.blocks:
            for at in block.halves.tolist():  # or a cut line would pass for a scan of nothing
                problem = f"is only a part of {', '.join(block.columns)}; give all, or none"
                raise table.error(block.columns[0], at, problem)
            values = block_values(block, sensors)
            arrivals = block.arrivals
            pairs = zip(block.row.tolist(), block.sensor.tolist(), strict=True)
            for number, (at, sensor) in enumerate(pairs):
                value = values[number]
                second = None
                place = None
                reference = UNNAMED
                if arrivals and not np.isnan(value[0]):
                    second = int(arrivals.second[number])
                if times:
                    micros = int(times.micros[at])
                    zoned = times.zoned
                elif arrivals and second is not None:
                    micros = second * 10**6 + round(value[0] * 1e6)
                    zoned = arrivals.zoned
                else:
                    continue
                if entries.place is not None:
                    given = entries.place[at]
                    place = np.where(np.isnan(given), sensors.position[sensor], given)
                if entries.reference is not None and block.outputs[0].differenced:
                    reference = int(entries.reference[at])
                read.add(at)
                yield Row(
                    table, at, micros, zoned, sensor, block.columns, value, second, reference, place
                )
        if times:
            for at in set(range(len(table))) - read:
                yield Row(table, at, int(times.micros[at]), times.zoned)

    def _about_columns(self, table: Table) -> Iterator[Finding]:
        for key in self._form.where.keys() - {*table.selected_by, *self._form.sensors.selected_by}:
            yield Finding(
                "selection-column-missing",
                f"{SOURCE} has no column {key!r}, so recording.where keeps all its rows",
                file=SOURCE,
                column=key,
            )
        if table.unused and not table.wanted.by_position:
            yield Finding(
                "unused-columns",
                f"{SOURCE}: these columns are not used: {listed(list(map(repr, table.unused)))}",
                file=SOURCE,
                columns=table.unused,
            )
