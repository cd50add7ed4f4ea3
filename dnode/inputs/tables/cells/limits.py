"""Refuse a table that would take far more memory than there is, or than its file suggests."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dnode.common.memory import free_memory
from dnode.errors import InputError

MAX_BYTES = 2 * 10**9
# Readings pack to a third or a twentieth. A file may unpack to this many times its size ...
_MOST_GROWTH = 100
_ALWAYS_ALLOWED = 50 * 10**6  # ... or else to so many bytes
# Peak memory, measured on three short columns, while a text becomes a recording.
_PER_BYTE = 10
_PER_ROW = 260
_PER_CELL = 220  # while a library's table becomes text: a workbook's, and twice another's
_BYTES_OF_A_CELL = 8
_SMALLER = "split it or drop the rows and columns that are not needed"


def check_size(path: Path, size: int) -> None:
    """Of a file that is not packed."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path} has {size / 1e9:.2f} GB and the limit is {MAX_BYTES / 1e9:g} GB; {_SMALLER}"
        )
    _require(path, _PER_BYTE * size)


def check_unpacked(path: Path, size: int) -> None:
    """`size` is what it has unpacked to so far."""
    packed = path.stat().st_size
    if size > (limit := min(max(_ALWAYS_ALLOWED, _MOST_GROWTH * packed), MAX_BYTES)):
        fix = _SMALLER if limit == MAX_BYTES else "if that is meant, save it as plain CSV"
        raise InputError(
            f"{path} has {packed / 1e3:,.0f} kB but unpacks to over {limit / 1e6:,.0f} MB, which "
            f"is the limit for a file of its size; {fix}"
        )
    _require(path, size)


def check_cells(path: Path, cells: int) -> None:
    """Of a table in a binary file, before it is loaded."""
    check_unpacked(path, _BYTES_OF_A_CELL * cells)
    _require(path, _PER_CELL * cells)


def check_text(path: Path | str, text: str) -> None:
    _require(path, max(_PER_BYTE * len(text), _PER_ROW * text.count("\n")))


@contextmanager
def naming_the_file(path: Path | str) -> Iterator[None]:
    """In case the estimates fall short."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{path} does not fit in the memory that is free; {_SMALLER}") from None


def _require(path: Path | str, needed: float) -> None:
    if needed > _ALWAYS_ALLOWED and needed > (free := free_memory()):
        raise InputError(
            f"{path} needs about {needed / 1e9:.1f} GB of memory to read and {free / 1e9:.1f} GB "
            f"are free; {_SMALLER}"
        )
