"""Open a table's source, and find the sheet or variable in it that holds the table."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.header import Wanted
from dnode.inputs.tables.cells.layout import SEARCHED_LINES, TableLayout, find_layout
from dnode.inputs.tables.cells.limits import check_text
from dnode.inputs.tables.cells.rows import lines_of, with_row_names
from dnode.inputs.tables.cells.sheet import Sheet, Sheets
from dnode.inputs.tables.cells.source import TableSource, source_name
from dnode.inputs.tables.cells.text import binary_form, decode_file
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.options import FileFormat


class Chosen(NamedTuple):
    label: str  # for messages
    sheet: Sheet
    layout: TableLayout


def choose_table(
    source: TableSource, options: Sequence[Wanted], files: FileFormat, where: Where
) -> Chosen:
    """The one that the scenario names, or that is named after the table, or that alone fits."""
    wanted = options[0]
    path = source_name(source, options[0].role)
    key = wanted.key.replace("_columns", "_variable")
    sheets = _open(source, wanted, files)
    stated = getattr(files, key.removeprefix("files.")) if "" not in sheets else None
    named = _called(sheets, stated or wanted.role)
    if stated and not named:
        raise InputError(
            f"{path} has no sheet or variable {stated!r}, but {_names(list(sheets))}; correct {key}"
        )
    loaded = {name: sheets[name]() for name in named}
    if not stated and all(sheet.last_resort or not sheet.text for sheet in loaded.values()):
        loaded |= {name: load() for name, load in sheets.items() if name not in loaded}
    loaded = {name: sheet for name, sheet in loaded.items() if sheet.text} or loaded
    errors = []
    for last_resort in (False, True):
        fits = {}
        names = [name for name in loaded if loaded[name].last_resort == last_resort]
        for name in [name for name in names if name in named] or names:
            label = f"{path}, table {name!r}" if len(loaded) > 1 or named else path
            try:
                fits[name] = _laid_out(label, loaded[name], options, where)
            except InputError as error:
                errors.append(error)
        if len(fits) > 1:
            raise InputError(
                f"{path}: each of {_names(list(fits))} could be the {wanted.role}; name the right "
                f'one, as in {key} = "{next(iter(fits))}"'
            )
        if fits:
            _, chosen = fits.popitem()
            label, sheet, _ = chosen
            check_text(label, sheet.text)
            return chosen
    if len(errors) > 1:
        raise InputError(f"{errors[0]} (nor does another of the file's {len(errors)} tables fit)")
    raise errors[0]


def _open(source: TableSource, wanted: Wanted, files: FileFormat) -> Sheets:
    if not isinstance(source, Path):
        from dnode.inputs.tables.cells.frames import frame_sheet

        return {"": lambda: frame_sheet(source, by_position=wanted.by_position)}
    if form := binary_form(source):
        from dnode.inputs.tables.cells.binary import binary_sheets

        return binary_sheets(source, form, by_position=wanted.by_position)
    text, code_page = decode_file(source, files.encoding)
    return {"": lambda: Sheet(text, files.delimiter, code_page)}


def _called(sheets: Sheets, wanted: str) -> list[str]:
    """To the letter, or else in any case; a struct's field also without the struct's name."""
    if wanted in sheets:
        return [wanted]
    ending = f".{units.fold(wanted)}"
    return [name for name in sheets if f".{units.fold(name)}".endswith(ending)]


def _laid_out(label: str, sheet: Sheet, options: Sequence[Wanted], where: Where) -> Chosen:
    top = list(islice(lines_of(sheet.text), SEARCHED_LINES))
    layout = find_layout(label, top, options, sheet.delimiter, where)
    return Chosen(label, sheet, with_row_names(layout, top))


def _names(names: list[str]) -> str:
    return listed([repr(name) for name in names])
