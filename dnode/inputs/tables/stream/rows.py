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
from dnode.inputs.tables.recording.entries import Block, Entries, read_entries
from dnode.inputs.tables.recording.names import UNNAMED
from dnode.inputs.tables.recording.readings import block_values, has_clock
from dnode.inputs.tables.recording.repeats import Cell
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.stream.complaints import SOURCE, Complaints
from dnode.inputs.tables.stream.layouts import Layouts
from dnode.inputs.tables.stream.lines import LONGEST_LINE
from dnode.inputs.tables.values.clock.column import Times, read_times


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

    @property
    def line(self) -> int:
        """Its number in the stream, from 1."""
        return int(self.table.rows[self.at])

    @property
    def is_arrival(self) -> bool:
        return self.second is not None

    def label(self) -> str | None:
        """Of an arrival: equal where the stream says that the emission is the same."""
        if self.table.wanted.per_sensor:
            return f"{self.line:020}"  # so that the texts sort as the lines do
        if "ping" in self.table.cells:
            return str(self.table.cells["ping"][self.at])
        return str(self.micros) if self.has_clock() else None

    def shares_its_time(self) -> bool:
        """Whether all arrivals with its label must have its time too."""
        return self.has_clock() and (
            bool(self.table.wanted.per_sensor) or "ping" not in self.table.cells
        )

    def has_clock(self) -> bool:
        """Whether its time has a column of its own."""
        return "time" in self.table.cells and "time" not in self.columns

    def cell(self, output: int) -> Cell:
        return Cell(self.table, self.columns[output], self.at)

    def error(self, problem: str, column: str = "time") -> InputError:
        column = column if column in self.table.cells else self.columns[0]
        return self.table.error(column, self.at, problem)


def _in_order(row: Row) -> tuple[int, int]:
    """By line, and then by time, as the arrivals in one line have times of their own."""
    return row.at, row.micros


def _padded(line: str, layout: TableLayout) -> str:
    """Without a header, a kind with fewer outputs than another needs no empty cells."""
    cells = line.count(layout.delimiter) + 1
    has_a_value = cells > 2  # after the time and the sensor
    if layout.header is None and not layout.wanted.by_position and has_a_value:
        return line + layout.delimiter * (layout.named - cells)
    return line


class RowReader:
    """Lines that come together are read together, which is faster, and means the same."""

    def __init__(self, form: StreamFormat, complaints: Complaints) -> None:
        self._form = form
        self._complaints = complaints
        self._layouts = Layouts(form.sensors, form.kinds, form.files, form.where, form.heights)
        self._layout: TableLayout | None = None
        self._lines_read = 0
        self._has_data = False  # whether a row has been read since the last header

    def read(self, lines: list[str]) -> Iterator[Row]:
        """Bad lines are complained of, and skipped. Raises InputError for a bad header."""
        lines_before = self._lines_read
        self._lines_read += len(lines)
        while lines and not self._has_data:
            yield from self._alone(lines[0], lines_before)
            lines = lines[1:]
            lines_before += 1
        if lines:
            yield from self._together(lines, lines_before)

    def _together(self, lines: list[str], lines_before: int) -> Iterator[Row]:
        """Lines that cannot be read together are halved, until the odd ones stand alone."""
        if len(lines) == 1:
            yield from self._alone(lines[0], lines_before)
            return
        assert self._layout
        rows = None
        if not self._depend_on_each_other(lines, self._layout):
            with suppress(InputError):
                rows = self._parse(lines, lines_before, self._layout)
        if rows is None:
            half = len(lines) // 2
            yield from self._together(lines[:half], lines_before)
            yield from self._together(lines[half:], lines_before + half)
        else:
            yield from rows

    def _depend_on_each_other(self, lines: list[str], layout: TableLayout) -> bool:
        """What a comma in a cell, or a quotation mark, means could depend on the other lines."""
        text = "".join(lines)
        comma_in_a_cell = layout.delimiter != "," and "," in text
        return self._form.files.decimal == "," or comma_in_a_cell or '"' in text

    def _alone(self, line: str, lines_before: int) -> list[Row]:
        if not self._has_data and len(line) <= LONGEST_LINE:
            if self._takes_header(line):
                return []
            self._layouts.refuse_misfit(line, lines_before + 1)
        try:
            layout = self._layout or self._layouts.of_data(line[:LONGEST_LINE])
            return self._parse([line], lines_before, layout)
        except InputError as error:
            if not self._takes_header(line):  # a source that starts anew may have other columns
                self._complaints.skip(error)
            return []

    def _takes_header(self, line: str) -> bool:
        if header := self._layouts.of_header(line):
            self._layout = header
            self._has_data = False
        return header is not None

    def _parse(self, lines: list[str], lines_before: int, layout: TableLayout) -> list[Row]:
        form = self._form
        line_number = lines_before + 1
        if max(map(len, lines)) > LONGEST_LINE:
            raise InputError(
                f"{SOURCE}, row {line_number} has over {LONGEST_LINE:,} characters; end each row "
                "with a line break"
            )
        sheet = Sheet("".join(f"{_padded(line, layout)}\n" for line in lines))
        table = read_piece(Chosen(SOURCE, sheet, layout), form.files, form.where, lines_before)
        if table is not None and table.headings != layout.columns:  # the line gave units
            if self._has_data or not layout.header:
                raise InputError(f"{SOURCE}, row {line_number} has units; put them in the header")
            self._layout = replace(layout, columns=table.headings)
        if not table:
            return []
        entries = read_entries(table, UNNAMED, form.sensors, form.kinds, form.height, form.may_miss)
        rows = sorted(self._rows(entries), key=_in_order) if entries.table else []
        if not self._has_data:
            self._layout = layout
            self._has_data = True
            table.warnings.extend(self._about_columns(table))
        for finding in table.warnings:
            self._complaints.warn(finding)
        return rows

    def _rows(self, entries: Entries) -> Iterator[Row]:
        table = entries.table
        clocked = "time" in table.cells and all(
            has_clock(entries, block) for block in entries.blocks
        )
        times = read_times(table) if clocked else None
        with_a_reading: set[int] = set()
        for block in entries.blocks:
            if len(block.halves):  # or a cut line would pass for a scan of nothing
                problem = f"is only a part of {', '.join(block.columns)}; give all, or none"
                raise table.error(block.columns[0], int(block.halves[0]), problem)
            for row in self._block_rows(entries, block, times):
                with_a_reading.add(row.at)
                yield row
        if times:
            for at in set(range(len(table))) - with_a_reading:
                yield Row(table, at, int(times.micros[at]), times.zoned)

    def _block_rows(self, entries: Entries, block: Block, times: Times | None) -> Iterator[Row]:
        """Without `times`, an arrival is its own time, and an empty row has none."""
        sensors = self._form.sensors
        values = block_values(block, sensors)
        arrivals = block.arrivals
        for index, at in enumerate(block.row.tolist()):
            sensor = int(block.sensor[index])
            value = values[index]
            second = None
            if arrivals and not np.isnan(value[0]):
                second = int(arrivals.second[index])
            if times:
                micros = int(times.micros[at])
                zoned = times.zoned
            elif arrivals and second is not None:
                micros = second * 10**6 + round(value[0] * 1e6)
                zoned = arrivals.zoned
            else:
                continue
            place = None
            if entries.place is not None:
                given = entries.place[at]
                place = np.where(np.isnan(given), sensors.position[sensor], given)
            reference = UNNAMED
            if entries.reference is not None and block.outputs[0].differenced:
                reference = int(entries.reference[at])
            yield Row(
                table=entries.table,
                at=at,
                micros=micros,
                zoned=zoned,
                sensor=sensor,
                columns=block.columns,
                value=value,
                second=second,
                reference=reference,
                place=place,
            )

    def _about_columns(self, table: Table) -> Iterator[Finding]:
        selected_by = {*table.selected_by, *self._form.sensors.selected_by}
        for key in self._form.where:
            if key not in selected_by:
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
