"""Where a table comes from: a file, the files that fit a pattern, or a DataFrame."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from dnode.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

TableSource: TypeAlias = Union[Path, "DataFrame"]


def source_name(source: TableSource, role: str) -> str:
    return str(source) if isinstance(source, Path) else f"the DataFrame of the {role}"


def expand(source: "str | DataFrame | Sequence[str | DataFrame]") -> list[TableSource]:
    """The files in sorted order, each of them once, and then any DataFrames."""
    items = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if not len(items):
        raise InputError("the list of tables is empty; name at least one file")
    files: dict[str, Path] = {}
    frames: list[TableSource] = []
    for item in items:
        if isinstance(item, str | os.PathLike):
            files |= {os.path.realpath(path): path for path in _matches(Path(item))}
        else:
            frames.append(item)
    return [*sorted(files.values()), *frames]


def _matches(path: Path) -> list[Path]:
    # Unlike Path.exists, this takes a name that is too long or holds a null for one that is absent.
    if os.path.exists(path):  # noqa: PTH110
        return [path]
    # A folder that exists is taken to the letter, though it may be called "run [1]".
    folder = next((up for up in path.parents if os.path.isdir(up)), Path())  # noqa: PTH112
    pattern = str(path.relative_to(folder))
    if glob.escape(pattern) == pattern:
        raise InputError(f"{path} does not exist; check the path")
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    if found := [folder / name for name in names if (folder / name).is_file()]:
        return found
    raise InputError(f"no file fits the pattern {path}; check the path")
