"""The sheets of an Excel or OpenDocument workbook, with each cell as a spreadsheet shows it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from io import BytesIO
from numbers import Real
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnode.errors import InputError
from dnode.inputs.tables.cells.frames import frame_sheet
from dnode.inputs.tables.cells.limits import check_cells, check_unpacked
from dnode.inputs.tables.cells.sheet import Sheet, Sheets
from dnode.inputs.tables.cells.surveys import (
    Survey,
    address,
    survey_excel_sheet,
    survey_open_document,
)

# Up to its last cell a sheet may span this many cells, or else so many times its table's.
_ALWAYS_ALLOWED = 2_000_000
_MOST_SPARSE = 10


def workbook_sheets(path: Path) -> Sheets:
    import python_calamine  # noqa: F401 - first, so that its absence is what gets reported

    data = path.read_bytes()
    survey_of = _surveyor(path, data)
    book = pd.ExcelFile(BytesIO(data), engine="calamine")

    def sheet(name: str) -> Sheet:
        known = survey_of(name)
        survey = known
        if survey is None:
            loaded = book.book.get_sheet_by_name(name)
            check_cells(path, (loaded.total_height + 1) * (loaded.total_width + 1))
            survey = Survey(merged=getattr(loaded, "merged_cell_ranges", None) or [])
        cells = book.parse(name, header=None, dtype=object, na_filter=False).to_numpy(copy=True)
        _mend(cells, survey)
        found = frame_sheet(pd.DataFrame(cells, dtype=object)) if cells.size else Sheet("")
        return replace(found, hides_errors=known is None)

    return {str(name): partial(sheet, str(name)) for name in book.sheet_names}


def _surveyor(path: Path, data: bytes) -> Callable[[str], Survey | None]:
    """Excel's binary formats, .xls and .xlsb, get no survey."""
    if not data.startswith(b"PK"):  # an .xls file may hold a zip archive too, of its theme
        return lambda name: None
    archive = ZipFile(BytesIO(data))
    check_unpacked(path, sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return partial(_excel_survey, path, archive)
    surveys = survey_open_document(archive) if "content.xml" in archive.namelist() else {}
    return {name: _checked(path, name, survey) for name, survey in surveys.items()}.get


def _excel_survey(path: Path, archive: ZipFile, name: str) -> Survey | None:
    try:
        return _checked(path, name, survey_excel_sheet(archive, name))
    except KeyError:  # its parts are not named as the standard has it, but may yet be readable
        return None


def _checked(path: Path, name: str, survey: Survey) -> Survey:
    height = survey.lowest[0] + 1
    width = survey.rightmost[1] + 1
    rows = len(survey.rows)
    columns = len(survey.columns)
    if height * width > max(_ALWAYS_ALLOWED, _MOST_SPARSE * rows * columns):
        far = survey.lowest if height / rows > width / columns else survey.rightmost
        raise InputError(
            f"{path}, sheet {name!r}: the cell {address(far)} lies far from the others, so that "
            f"the sheet spans {height * width:,} cells, nearly all empty; delete that cell"
        )
    check_cells(path, height * width)
    return survey


def _mend(cells: NDArray[Any], survey: Survey) -> None:
    """A merged cell counts in all its rows; a number in all its columns too, but a title not."""
    in_use = np.flatnonzero((cells != "").any(axis=0)).tolist()
    for (row, column), text in survey.faults.items():
        if row < len(cells) and column in in_use:
            cells[row, column] = text
    for (top, left), (bottom, right) in survey.merged:
        if top < len(cells) and left in in_use:
            value = cells[top, left]
            columns = [each for each in in_use if left <= each <= right]
            cells[top : bottom + 1, columns if isinstance(value, Real) else left] = value
