"""A table's cells as text, each able to say where in the file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Flags, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.cells.header import TEXT_COLUMNS, Heading, Wanted
from dnode.inputs.tables.options import FileFormat

# Of StringDType, where a short cell takes 16 bytes: a quarter of what a Python string takes.
Cells = NDArray[Any]


class NoRows(InputError):
    """A table without data, which is no fault where it is one of several."""

    def __init__(
        self, message: str, unselected: int = 0, selected_by: Sequence[str] = (), *, path: str = ""
    ) -> None:
        super().__init__(message)
        self.path = path
        self.unselected = unselected
        self.selected_by = selected_by


@dataclass(frozen=True)
class Table:
    path: str  # or whatever else names the table in a message
    files: FileFormat
    wanted: Wanted
    delimiter: str
    headings: dict[str, Heading]
    cells: dict[str, Cells]  # by dnode's name for the column, without surrounding space
    rows: Ints  # the line of the file that each row starts on, from 1
    warnings: list[Finding] = field(default_factory=list)  # shared with the tables made from it
    others: dict[str, Cells] = field(default_factory=dict)  # the columns not read, by header
    selected_by: tuple[str, ...] = ()  # the keys of recording.where that it has
    selectors: tuple[str, ...] = ()  # those of `others` that they name
    unselected: int = 0  # rows that they dropped

    @property
    def key(self) -> str:
        """The scenario key that renames its columns."""
        return self.wanted.key

    @property
    def unused(self) -> list[str]:
        return [header for header in self.others if header not in self.selectors]

    @property
    def numeric_columns(self) -> list[Cells]:
        return [
            cells
            for column, cells in self.cells.items()
            if column not in (*TEXT_COLUMNS, "date") and not self.headings[column].tentative
        ]

    @cached_property
    def has_commas(self) -> bool:
        return any((np.strings.find(cells, ",") >= 0).any() for cells in self.numeric_columns)

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        cells = {column: texts[keep] for column, texts in self.cells.items()}
        others = {header: texts[keep] for header, texts in self.others.items()}
        return replace(self, cells=cells, others=others, rows=self.rows[keep])

    def with_column(self, column: str, header: str, cells: Cells) -> "Table":
        """The table with one more column to read, or with other cells in one that it has."""
        heading = self.headings.get(column, Heading(-1, header, tentative=True))
        return replace(
            self, cells=self.cells | {column: cells}, headings=self.headings | {column: heading}
        )

    def without_column(self, column: str) -> "Table":
        """The table with that column among the unused ones."""
        headings = dict(self.headings)
        cells = dict(self.cells)
        others = self.others | {headings.pop(column).text.strip(): cells.pop(column)}
        return replace(self, headings=headings, cells=cells, others=others)

    def shared_by_kinds(self, columns: Sequence[str]) -> "Table":
        """Their headers' units need then suit only some of the rows."""
        headings = {column: replace(self.headings[column], shared=True) for column in columns}
        return replace(self, headings=self.headings | headings)

    def place(self, column: str, index: int) -> str:
        """File, row and column of a cell, as every message starts."""
        return f"{self.path}, row {self.rows[index]}, column {self.header(column)!r}"

    def header(self, column: str) -> str:
        """What the file calls the column."""
        return self.headings[column].text.strip()

    def place_values(self, column: str, index: int) -> dict[str, object]:
        """The `place` of a cell, as the values of a finding."""
        return {"file": self.path, "row": self.rows[index], "column": self.header(column)}

    def warn(self, finding: Finding) -> None:
        if finding not in self.warnings:
            self.warnings.append(finding)

    def error(self, column: str, index: int, problem: str) -> InputError:
        """The error for one cell; `problem` continues a sentence whose subject is the cell."""
        text = str(self.cells[column][index])
        shown = repr(text if len(text) <= 60 else text[:60] + "...") if text else "an empty cell"
        return InputError(f"{self.place(column, index)}: {shown} {problem}")

    def refuse(self, column: str, bad: Flags, problem: str) -> None:
        """Raise the error for the first bad cell, if there is one."""
        if bad.any():
            raise self.error(column, int(bad.argmax()), problem)
