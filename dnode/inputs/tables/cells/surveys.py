"""What the XML of an .xlsx or .ods sheet says, and its reader leaves out.

The reader gives an empty cell for an error and for a formula that was never calculated. It also
fills a rectangle up to the last cell, so a sheet's extent has to be known before it is loaded.
"""

import posixpath
import re
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

Cell = tuple[int, int]  # row and column, from 0
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")
_RUN = 1 << 20  # no sheet has more rows


@dataclass
class Survey:
    faults: dict[Cell, str] = field(default_factory=dict)  # an error's text, or the formula
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # the first and the last cell
    rows: set[int] = field(default_factory=set)  # those that hold anything
    columns: set[int] = field(default_factory=set)
    lowest: Cell = (-1, -1)
    rightmost: Cell = (-1, -1)

    def note(self, row: int, column: int) -> None:
        self.rows.add(row)
        self.columns.add(column)
        if row > self.lowest[0]:
            self.lowest = row, column
        if column > self.rightmost[1]:
            self.rightmost = row, column


def address(cell: Cell) -> str:
    """As in `AB12`."""
    letters = ""
    column = cell[1] + 1
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(ord("A") + rest) + letters
    return f"{letters}{cell[0] + 1}"


def _cell_at(text: str) -> Cell:
    match = _ADDRESS.fullmatch(text.replace("$", "").upper())
    column = 0
    if not match:
        raise ValueError(f"{text!r} is no cell")
    for letter in match[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


class _Scanner:
    """Streams through the XML. `text` gathers characters from when it is last emptied."""

    text = ""

    def scan(self, stream: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = lambda tag, about: self.start(tag.rpartition(":")[2], about)
        parser.EndElementHandler = lambda tag: self.end(tag.rpartition(":")[2])
        parser.CharacterDataHandler = self._gather
        parser.ParseFile(stream)

    def start(self, tag: str, about: dict[str, str]) -> None:
        raise NotImplementedError

    def end(self, tag: str) -> None:
        raise NotImplementedError

    def _gather(self, text: str) -> None:
        self.text += text


def survey_excel_sheet(archive: ZipFile, name: str) -> Survey:
    """One sheet of an .xlsx file."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    parts = {
        sheet.get("name"): posixpath.normpath(targets[value]).lstrip("/")
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    # Programs that cannot calculate store 0 for each formula, and set this.
    flags = {each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr")}
    scanner = _ExcelScanner(uncalculated=bool({"1", "true"} & flags))
    with archive.open(parts[name]) as stream:
        scanner.scan(stream)
    return scanner.survey


class _ExcelScanner(_Scanner):
    def __init__(self, uncalculated: bool) -> None:
        self.survey = Survey()
        self._unstored = ("", "0") if uncalculated else ("",)
        self._row = -1
        self._column = -1
        self._type = ""
        self._found = dict[str, str]()

    def start(self, tag: str, about: dict[str, str]) -> None:
        self.text = ""
        if tag == "c":
            self._column += 1
            if "r" in about:
                self._row, self._column = _cell_at(about["r"])
            self._type = about.get("t", "n")
            self._found = {}
        elif tag == "row":
            self._row = int(about.get("r", self._row + 2)) - 1
            self._column = -1
        elif tag == "mergeCell":
            corners = about["ref"].split(":")
            self.survey.merged.append((_cell_at(corners[0]), _cell_at(corners[-1])))

    def end(self, tag: str) -> None:
        if tag in ("v", "f", "is"):
            self._found[tag] = self.text
        elif tag == "c" and self._found:
            cell = (self._row, self._column)
            value = self._found.get("v", "")
            self.survey.note(*cell)
            is_text = self._type in ("s", "str", "inlineStr") and self._found.keys() != {"f"}
            if self._type == "e":
                self.survey.faults[cell] = value or "#VALUE!"
            elif "f" in self._found and value in self._unstored and not is_text:
                self.survey.faults[cell] = f"={self._found['f']}"


def survey_open_document(archive: ZipFile) -> dict[str, Survey]:
    """All sheets of an .ods file, as its reader loads them all at once."""
    scanner = _OpenDocumentScanner()
    with archive.open("content.xml") as stream:
        scanner.scan(stream)
    return scanner.surveys


class _OpenDocumentScanner(_Scanner):
    def __init__(self) -> None:
        self.surveys: dict[str, Survey] = {}
        self._survey = Survey()
        self._cell = dict[str, str]()
        self._has_text = False
        self._rows = range(0)
        self._columns = range(0)

    def start(self, tag: str, about: dict[str, str]) -> None:
        def following(last: range, what: str) -> range:
            count = min(int(about.get(f"table:number-{what}-repeated", 1)), _RUN)
            return range(last.stop, last.stop + count)

        if tag == "table":
            self._survey = Survey()
            self.surveys[about.get("table:name", "")] = self._survey
            self._rows = range(0)
        elif tag == "table-row":
            self._rows = following(self._rows, "rows")
            self._columns = range(0)
        elif tag.endswith("table-cell"):
            self._columns = following(self._columns, "columns")
            self._cell = about
            self._has_text = False
        elif tag == "p":
            self.text = ""
            self._has_text = True

    def end(self, tag: str) -> None:
        if not tag.endswith("table-cell") or not self._cell.keys() - {"table:style-name"}:
            return
        about = self._cell
        survey = self._survey
        rows = self._rows
        columns = self._columns
        first = (rows[0], columns[0])
        typed = "office:value-type" in about
        if typed or "table:formula" in about:
            survey.rows.update(rows)
            survey.columns.update(columns)
            survey.note(rows[-1], columns[-1])
        if about.get("calcext:value-type") == "error":
            survey.faults[first] = self.text.strip() or "#VALUE!"
        elif "table:formula" in about and not (typed or self._has_text):
            survey.faults[first] = "=" + about["table:formula"].partition("=")[2]
        down, across = (int(about.get(f"table:number-{n}-spanned", 1)) for n in ("rows", "columns"))
        if down * across > 1:
            survey.merged.append((first, (rows[0] + down - 1, columns[0] + across - 1)))
