"""A table of results as a CSV file, written whole or not at all."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dnode.common.atomic import replacing
from dnode.inputs.tables import write_csv


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with replacing(path) as draft:
        write_csv(draft, list(rows[0]), (list(row.values()) for row in rows))
