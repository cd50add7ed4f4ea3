"""Notice numbers that lost digits in a floating-point type before they reached dnode.

float32 holds a latitude to 0.4 m, and float64 the arrival of a radio signal since 1970 to 70 m.
"""

import math
from decimal import Decimal

import numpy as np

from dnode.common.arrays import TINY, Floats
from dnode.common.findings import Finding
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.values.numbers import plain_number, read_numbers

_NEGLIGIBLE = {"m": 5e-3, "s": 1e-3}  # steps that no sensor of the field resolves
_BY_CHANCE = 1e-4  # the most that an accident may explain
_TRIED = 200  # cells


def check_length(table: Table, column: str, metres: Floats) -> None:
    """`metres` are what the column's numbers stand for."""
    check_precision(table, column, float(np.nan_to_num(np.abs(metres)).max(initial=0.0)), "m")


def check_precision(table: Table, column: str, largest: float, unit: str) -> None:
    """`largest` is what the column's largest number stands for, in that `unit`."""
    if largest * np.finfo(np.float32).eps < _NEGLIGIBLE[unit]:
        return
    numbers = read_numbers(table, column)
    known = np.flatnonzero(~np.isnan(numbers.values))
    texts = set(numbers.text[known[:: len(known) // _TRIED + 1]].tolist())
    most = float(np.abs(numbers.values[known]).max())
    for kind, better in ((np.float32, "float64"), (np.float64, "whole numbers or text")):
        step = float(np.spacing(kind(min(most, 1e38)))) * largest / most
        stated = kind is np.float32 and table.headings[column].single
        if step > _NEGLIGIBLE[unit] and (stated or _chance_of_fitting(texts, kind) < _BY_CHANCE):
            table.warn(
                Finding(
                    "rounded-numbers",
                    f"{table.path}, column {table.header(column)!r}: the numbers have been "
                    f"rounded to {kind.__name__}, in steps of {step:.2g} {unit}, which adds to "
                    f"every error; export them again from their source, as {better}",
                    file=table.path,
                    column=table.header(column),
                    precision=kind.__name__,
                    resolution=step,
                    unit=unit,
                )
            )
            return


def _chance_of_fitting(texts: set[str], kind: type[np.float32 | np.float64]) -> float:
    """That numbers with so many digits would all be values of this type by accident; 1 if not."""
    log_chance = 0.0
    for text in texts:
        number = Decimal(plain_number(text)).normalize()
        nearest = kind(np.clip(float(number), -1e38, 1e38))
        spacing = abs(float(np.spacing(nearest)))
        last_digit = 10.0 ** int(number.as_tuple()[2])
        if kind is np.float32:  # it may have passed through a double since
            last_digit = max(last_digit, 2 * math.ulp(float(number)))
        if abs(number - Decimal(float(nearest))) > 0.51 * last_digit:
            return 1.0
        log_chance += math.log(min(1.0, max(last_digit / spacing, TINY)))
    return math.exp(log_chance)
