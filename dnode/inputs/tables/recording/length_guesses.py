"""The usual mistakes in a unit of length, for whatever check has the means to try them."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, get_args

from dnode.inputs.tables.options import FileFormat, TableRole
from dnode.inputs.tables.units import METRES

# Readings in mm look just like the sensors and the truth in km, so the likelier ones come first.
_UNITS = ("m", "cm", "mm", "ft", "km")
_SUSPECTS: tuple[tuple[TableRole, ...], ...] = (
    ("truth",), ("readings",), ("sensors",), ("sensors", "truth"), ("sensors", "readings")
)  # fmt: skip


class LengthGuess(NamedTuple):
    """That the tables which are `suspects` have their lengths in `unit`."""

    unit: str
    suspects: tuple[TableRole, ...]
    size: dict[str, float]  # by table, the factor on its lengths as they were read
    setting: dict[TableRole, str]  # the files.length_unit that says so

    def __str__(self) -> str:
        return f"the {' and the '.join(self.suspects)} in {self.unit}"


def length_guesses(files: FileFormat, *, has_truth: bool = True) -> Iterator[LengthGuess]:
    """Without a truth, only the readings against the sensors can show a mistake."""
    roles = get_args(TableRole)
    stated: dict[TableRole, str] = {}
    for role in roles:
        if stated_unit := files.length_unit_of(role):
            stated[role] = stated_unit
    for unit, suspects in product(_UNITS, _SUSPECTS):
        factors = {role: METRES[unit] / METRES[stated.get(role, "m")] for role in suspects}
        changes_every_suspect = 1 not in factors.values()
        can_show = has_truth or suspects in (("readings",), ("sensors",))
        if changes_every_suspect and can_show:
            size = dict.fromkeys(roles, 1.0) | factors
            yield LengthGuess(unit, suspects, size, stated | dict.fromkeys(suspects, unit))
