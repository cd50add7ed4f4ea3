"""A table's cells as text, each able to say where in the file it came from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dnode.arrays import Flags, Ints
from dnode.errors import InputError
from dnode.tables.header import Heading
from dnode.tables.options import FileFormat

# Of StringDType, where a short cell takes 16 bytes: a quarter of what a Python string takes.
Cells = NDArray[Any]


@dataclass(frozen=True)
class Table:
    path: Path
    files: FileFormat
    key: str  # the scenario key that renames its columns
    delimiter: str
    headings: dict[str, Heading]
    cells: dict[str, Cells]  # by dnode's name for the column, without surrounding space
    rows: Ints  # the line of the file that each row starts on, from 1
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        cells = {column: texts[keep] for column, texts in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[keep])

    def place(self, column: str, index: int) -> str:
        """File, row and column of a cell, as every message starts."""
        heading = self.headings[column].text.strip()
        return f"{self.path}, row {self.rows[index]}, column {heading!r}"

    def error(self, column: str, index: int, problem: str) -> InputError:
        """The error for one cell; `problem` continues a sentence whose subject is the cell."""
        text = str(self.cells[column][index])
        shown = repr(text if len(text) <= 60 else text[:60] + "...") if text else "an empty cell"
        return InputError(f"{self.place(column, index)}: {shown} {problem}")

    def refuse(self, column: str, bad: Flags, problem: str) -> None:
        """Raise the error for the first bad cell, if there is one."""
        if bad.any():
            raise self.error(column, int(bad.argmax()), problem)
