"""Which columns a stream has: those of its header, or else time, sensor and the values."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dnode.errors import InputError
from dnode.inputs.tables.cells.header import Wanted, is_called, names_of
from dnode.inputs.tables.cells.layout import COMMENT, TableLayout, find_layout, split_rows
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.arrangements import arrangements, kinds_in_use
from dnode.inputs.tables.recording.sensors import SensorTable, numbered
from dnode.inputs.tables.stream.complaints import SOURCE

_DELIMITERS = ("\t", ";", "|", ",")  # beside any other, a comma is a decimal mark
_NUMBER = re.compile(r"\s*[+-]?\.?\d")


class Layouts:
    def __init__(
        self, sensors: SensorTable, kinds: Kinds, files: FileFormat, where: Where, heights: bool
    ) -> None:
        def options(files: FileFormat) -> list[Wanted]:
            return arrangements(Path(), sensors, files, kinds, heights=heights)

        self._stated = options(files)
        self._plain = options(files.model_copy(update={"readings_columns": None}))
        self._delimiter = files.delimiter
        self._where = where
        outputs = max(map(len, kinds_in_use(sensors, kinds).values()))
        values = numbered("value", outputs) if outputs > 1 else ["value"]
        self._columns = ["time", "sensor", *values]

    def of_header(self, line: str) -> TableLayout | None:
        """None unless the line is a header that fits the scenario."""
        with suppress(InputError):
            layout = self._find(line, self._stated)
            if layout.header:
                return replace(layout, skip=0)
        return None

    def refuse_misfit(self, line: str, number: int) -> None:
        """Raise for a header that does not fit. To skip it would lose its order and units."""
        cells = self._split(line)[1]
        names = names_of("time") | names_of("sensor")
        all_words = len(cells) > 2 and not any(map(_NUMBER.match, cells))
        names_a_column = any(is_called(cell, names) for cell in cells)
        if all_words and names_a_column and not COMMENT.match(line):
            lines_before = [""] * (number - 1)  # so that the error has the line's number
            find_layout(SOURCE, [*lines_before, line], self._stated, None, self._where)

    def of_data(self, line: str) -> TableLayout:
        """For a stream without a header, from one of its lines."""
        with suppress(InputError):
            if self._stated[0].by_position:
                return self._find(line, self._stated)
        delimiter = self._split(line)[0]
        if delimiter is None:
            delimiter = "," if len(line.split()) < 3 else " "
        layout = self._find(delimiter.join(self._columns), self._plain)
        return replace(layout, skip=0, delimiter=delimiter, header=None)

    def _split(self, line: str) -> tuple[str | None, list[str]]:
        """The first delimiter that gives three cells or more, and those cells."""
        for delimiter in (self._delimiter, *_DELIMITERS):
            if delimiter and line.count(delimiter) >= 2:
                return delimiter, next(split_rows([line], delimiter))
        return None, []

    def _find(self, line: str, options: list[Wanted]) -> TableLayout:
        return find_layout(SOURCE, [line], options, self._delimiter, self._where)
