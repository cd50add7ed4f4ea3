"""The user's sensor table with the fitted columns in it.

The scenario's [files] keys also serve the readings and the truth, so they stay, and the fitted
values are written in their units. The other columns keep their headers and what they hold.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dnode.errors import InputError
from dnode.inputs.tables.cells.header import TEXT_COLUMNS, UNHEADED, find_named, plain
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.sensors import SensorTable, sensor_cells, sensor_headers
from dnode.inputs.tables.units import DEGREES, METRES
from dnode.inputs.tables.values.angles import convention
from dnode.inputs.tables.values.numbers import Numbers, read_numbers
from dnode.inputs.tables.write import Columns, safe_cell
from dnode.method.models.outputs import Output

_FITTED = re.compile(r"(sigma|bias)\d*|scale")
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def rewritten_sensors(
    source: TableSource,
    files: FileFormat,
    kinds: Kinds,
    fitted: SensorTable,
    *,
    heights: bool,
    where: Where | None,
) -> tuple[Columns, FileFormat]:
    """The cells by header, and the [files] keys under which they mean `fitted`."""
    wanted = sensor_headers(files, kinds, heights=heights)
    table = sensor_cells(source, wanted, files, where)
    columns: Columns = {}
    headers: dict[str, str] = {}  # by the column's name in `table`
    for column, header, cells in _kept_columns(table, fitted.ignored):
        # A column that only has the name of a fitted one makes way for it.
        if _FITTED.fullmatch(plain(header)):
            header = f"original {header}"
        if header == UNHEADED and column == "sensor":
            header = column
        header = safe_cell(header)
        headers[column] = header
        columns[header] = list(map(safe_cell, cells))
    columns |= _fitted_columns(fitted, files, kinds)
    if fitted.unselected:
        dropped = _unselected_rows(sensor_cells(source, wanted, files), fitted, headers)
        blank = [""] * len(dropped[headers["sensor"]])
        columns = {header: cells + dropped.get(header, blank) for header, cells in columns.items()}
    stated = {
        column: headers[column]
        for column in files.sensors_columns or ()
        if column in table.cells and column in headers
    }
    return columns, files.model_copy(
        update={"sensors_columns": stated or None, "sensors_variable": None}
    )


def _kept_columns(table: Table, ignored: Sequence[str]) -> Iterator[tuple[str, str, list[str]]]:
    """Name, header and cells, with decimal points and with the unit in the header."""
    for column, heading in sorted(table.headings.items(), key=lambda item: item[1].index):
        header = heading.text.strip()
        cells = table.cells[column].tolist()
        if header in ignored or column in TEXT_COLUMNS:
            yield column, header, cells
        elif not _FITTED.fullmatch(column):
            numbers = read_numbers(table, column)
            if numbers.unit and numbers.unit != find_named([header], header)[0].unit:
                header = f"{header} ({numbers.unit})"
            yield column, header, _texts(numbers)
    for header, others in table.others.items():
        cells = others.tolist()
        if any("," in cell for cell in cells):
            with suppress(InputError):
                cells = _texts(read_numbers(table.with_column("", header, others), ""))
        yield header, header, cells


def _texts(numbers: Numbers) -> list[str]:
    return ["" if text == "nan" else _unambiguous(text) for text in numbers.text.tolist()]


def _fitted_columns(fitted: SensorTable, files: FileFormat, kinds: Kinds) -> Columns:
    count = fitted.sigma.shape[1]
    columns: Columns = {}
    for name, values in (("sigma", fitted.sigma), ("bias", fitted.bias)):
        for index in range(count):
            cells = []
            for value, kind in zip(values[:, index].tolist(), fitted.kind, strict=True):
                outputs = kinds[kind]
                size = _size(outputs[index], name, files) if index < len(outputs) else math.nan
                cells.append(_number(value / size))
            if any(cells):
                columns[f"{name}{index + 1}" if count > 1 else name] = cells
    if (fitted.scale != 1).any():
        columns["scale"] = list(map(_number, fitted.scale.tolist()))
    return columns


def _size(output: Output, column: str, files: FileFormat) -> float:
    """What a 1 in the column stands for."""
    if output.quantity.has_length:
        return METRES[files.length_unit_of("sensors") or "m"]
    if not output.quantity.is_angle:
        return 1.0
    turn = convention(files)[1] if output.quantity.circular and column == "bias" else 1.0
    return turn * DEGREES[files.angle_unit or "deg"]


def _number(value: float) -> str:
    return "" if math.isnan(value) else _unambiguous(f"{value + 0.0:.6g}")


def _unambiguous(number: str) -> str:
    """1.234 could be read as a thousand and more, and 1.2340 cannot."""
    return number + "0" if _LIKE_THOUSANDS.fullmatch(number) else number


def _unselected_rows(everyone: Table, fitted: SensorTable, headers: dict[str, str]) -> Columns:
    """Readings of sensors that recording.where drops are passed over only if the table has them."""
    names = [unicodedata.normalize("NFC", name) for name in everyone.cells["sensor"].tolist()]
    dropped = everyone.select(np.isin(names, fitted.unselected))
    cells = dropped.others | dropped.cells
    return {header: list(map(safe_cell, cells[name].tolist())) for name, header in headers.items()}
