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
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.stream.complaints import SOURCE

_DELIMITERS = ("\t", ";", "|", ",")  # beside any other, a comma is a decimal mark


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
        values = [f"value{k + 1}" for k in range(outputs)] if outputs > 1 else ["value"]
        self._columns = ["time", "sensor", *values]

    def of_header(self, line: str) -> TableLayout | None:
        """If the line is one that fits."""
        with suppress(InputError):
            if (layout := self._find(line, self._stated)).header:
                return replace(layout, skip=0)
        return None

    def refuse_misfit(self, line: str, number: int) -> None:
        """A header that does not fit. To pass over it would lose its order and its units."""
        cells = self._split(line)[1]
        names = names_of("time") | names_of("sensor")
        wordy = len(cells) > 2 and not any(re.match(r"\s*[+-]?\.?\d", cell) for cell in cells)
        if wordy and any(is_called(cell, names) for cell in cells) and not COMMENT.match(line):
            find_layout(SOURCE, [""] * (number - 1) + [line], self._stated, None, self._where)

    def of_data(self, line: str) -> TableLayout:
        """For a stream without a header, from one of its lines."""
        with suppress(InputError):
            if self._stated[0].by_position:
                return self._find(line, self._stated)
        delimiter = self._split(line)[0] or ("," if len(line.split()) < 3 else " ")
        layout = self._find(delimiter.join(self._columns), self._plain)
        return replace(layout, skip=0, delimiter=delimiter, header=None)

    def _split(self, line: str) -> tuple[str | None, list[str]]:
        marks = filter(None, (self._delimiter, *_DELIMITERS))
        mark = next((mark for mark in marks if line.count(mark) >= 2), None)
        return mark, next(split_rows([line], mark)) if mark else []

    def _find(self, line: str, options: list[Wanted]) -> TableLayout:
        return find_layout(SOURCE, [line], options, self._delimiter, self._where)
