"""Keep the rows that `recording.where` asks for."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from dnode.common.wording import listed
from dnode.inputs.tables.write import original_text

Where = Mapping[str, object]


class Condition:
    """One key of `recording.where`, bound to a column of one table."""

    def __init__(self, key: str, index: int, wanted: object) -> None:
        self.key = key
        self.index = index
        self._wanted = wanted
        values = wanted if isinstance(wanted, list | tuple) else [wanted]
        self._texts = {str(value).strip() for value in values}
        self._numbers = set()
        for value in values:
            if isinstance(value, bool):
                self._texts |= {str(value).lower(), str(value).upper(), str(int(value))}
            elif not isinstance(value, str):
                with suppress(InvalidOperation):
                    self._numbers.add(Decimal(str(value)))  # a double would merge long serials
        self._verdicts: dict[str, bool] = {}

    def cell(self, cells: Sequence[str]) -> str:
        return cells[self.index].strip() if self.index < len(cells) else ""

    def holds(self, cells: Sequence[str]) -> bool:
        cell = self.cell(cells)
        if cell not in self._verdicts:
            self._verdicts[cell] = cell in self._texts or original_text(cell) in self._texts
            with suppress(InvalidOperation, TypeError):
                self._verdicts[cell] |= Decimal(cell.replace(",", ".")) in self._numbers
        return self._verdicts[cell]

    def ever_held(self) -> bool:
        return any(self._verdicts.values())

    def widened(self) -> str:
        """The key, with the first value that the column has as well."""
        given = self._wanted if isinstance(self._wanted, list | tuple) else [self._wanted]
        return example(self.key, *given, *list(self._verdicts)[:1])

    def __str__(self) -> str:
        found = listed([repr(cell[:40]) for cell in self._verdicts])
        return f"{self.key} = {self._wanted!r}, where the column has {found}"


def position(key: str) -> int | None:
    """The index of the column, if the key is a position counted from 1."""
    return int(key) - 1 if key.isascii() and key.isdigit() and int(key) > 0 else None


def example(key: str, *values: object) -> str:
    """The key as it is written in a scenario."""
    bare = key.isascii() and key.replace("_", "").replace("-", "").isalnum()
    value = _quoted(values[0]) if len(values) == 1 else f"[{', '.join(map(_quoted, values))}]"
    return f"recording.where = {{ {key if bare else _quoted(key)} = {value} }}"


def _quoted(text: object) -> str:
    if not isinstance(text, str):
        return str(text).lower()  # a number or a truth value
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def unmet(conditions: Sequence[Condition], role: str) -> str:
    """Why no row is left."""
    failed = [condition for condition in conditions if not condition.ever_held()] or conditions
    fix = "correct it"
    if role != "readings" and len(conditions) == 1:
        fix = f"it holds for this table too, so list both values, as in {failed[0].widened()}"
    return f"recording.where keeps no row: none has {', and '.join(map(str, failed))}; {fix}"
