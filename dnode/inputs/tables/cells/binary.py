"""Open workbooks, Parquet files and MAT-files."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from dnode.errors import InputError
from dnode.inputs.tables.cells.frames import frame_sheet
from dnode.inputs.tables.cells.limits import check_cells, check_unpacked
from dnode.inputs.tables.cells.matlab import matlab_sheets
from dnode.inputs.tables.cells.sheet import Sheet, Sheets
from dnode.inputs.tables.cells.workbooks import workbook_sheets

_EXTRAS = {"workbook": ("excel", "python-calamine"), "Parquet file": ("parquet", "pyarrow")}


def binary_sheets(path: Path, form: str, *, by_position: bool) -> Sheets:
    def loaded(load: Callable[[], Sheet]) -> Sheet:
        with _reading(path, form):
            return load()

    sheets: Sheets = {"": partial(_parquet_sheet, path, by_position)}
    with _reading(path, form):
        if form != "Parquet file":
            sheets = workbook_sheets(path) if form == "workbook" else matlab_sheets(path)
    return {name: partial(loaded, load) for name, load in sheets.items()} or {"": lambda: Sheet("")}


@contextmanager
def _reading(path: Path, form: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and classes that no table needs
            yield
    except (InputError, MemoryError):
        raise
    except ImportError:
        extra, package = _EXTRAS[form]
        raise InputError(
            f"{path} is a {form}, which needs dnode's extra [{extra}]; run "
            f"`pip install {package}`, or save the table as CSV"
        ) from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path} cannot be read as a {form} ({str(error)[:100]}); save it again, or as CSV, "
            "and unpack it if it is a zip archive"
        ) from None


def _parquet_sheet(path: Path, by_position: bool) -> Sheet:
    from pyarrow.parquet import ParquetFile

    with path.open("rb") as stream:
        file = ParquetFile(stream)
        about = file.metadata
        check_cells(path, about.num_rows * about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_unpacked(path, sum(group.total_byte_size for group in groups))
        # Or one null would turn a column's whole numbers into doubles.
        frame = file.read(use_pandas_metadata=True).to_pandas(integer_object_nulls=True)
    return frame_sheet(frame, by_position=by_position) if frame.size else Sheet("")
