"""One table of a file, as text. Every format becomes this, so that one set of checks serves all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sheet:
    text: str
    delimiter: str | None = ","
    code_page: str | None = None  # if the encoding had to be guessed
    singles: frozenset[int] = frozenset()  # the columns that were stored as float32
    constants: Mapping[str, str] = field(default_factory=dict)  # one value for all rows, by name
    hides_errors: bool = False  # an empty cell may have held an error
    last_resort: bool = False  # it counts only if no other table of the file fits


# By the name of the sheet or variable. Each is loaded only if it is asked for.
Sheets = dict[str, Callable[[], Sheet]]
