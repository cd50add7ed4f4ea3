"""Notice a truth that would agree far better with the readings in another unit of length."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.inputs.tables.cells.table import Cells, Table
from dnode.inputs.tables.recording.length_guesses import length_guesses

_FAIR_MISFIT = 0.2  # below this, the units are not doubted
_FAR_BETTER = 4  # times less misfit that another unit must give
_FAR = 20  # times the sensors' extent: a truth beyond that is doubted
_NEAR = 2  # times their extent: another unit must bring it within that
_SHORTEST = 1e-12  # metres, so that nothing is divided by 0


class Sightings(NamedTuple):
    """Readings of the target. Each array has a row for each."""

    truth: Floats  # where the target was; NaN if that is not known
    place: Floats  # where the sensor was
    value: Floats
    output: Cells  # the name of its first output


def length_warnings(table: Table, sightings: Sightings) -> list[Finding]:
    """`table` is the truth's."""
    known = ~np.isnan(sightings.truth[:, 0])
    if not known.any():
        return []
    truth, place, value, output = (array[known] for array in sightings)
    if not np.isin(output, ("range", "x")).any():
        return _far_truth(table, truth[:, :2], place[:, :2])
    axes = 2 if np.isnan(truth).any() else truth.shape[1]
    sightings = Sightings(truth[:, :axes], place[:, :axes], value, output)

    as_read = _misfit(sightings, {})
    if as_read < _FAIR_MISFIT:
        return []
    # Of guesses that fit equally well, the one that blames the fewest tables wins.
    guesses = sorted(length_guesses(table.files), key=lambda guess: len(guess.suspects))
    guess = min(guesses, key=lambda guess: round(_misfit(sightings, guess.size), 6))
    if _misfit(sightings, guess.size) > as_read / _FAR_BETTER:
        return []
    setting = ", ".join(f'{role} = "{unit}"' for role, unit in guess.setting.items())
    return [
        Finding(
            "length-unit-mismatch",
            f"{table.path}: the truth does not fit the readings, but would with {guess}; set "
            f"files.length_unit = {{ {setting} }}, or name the unit in the headers, as in "
            f"'x ({guess.unit})'",
            file=table.path,
            tables=guess.suspects,
            unit=guess.unit,
        )
    ]


def _misfit(sightings: Sightings, factors: Mapping[str, float]) -> float:
    """The median residual of ranges and positions, as a share of the lengths that are compared.

    Each table's lengths are first multiplied by its factor.
    """
    truth = factors.get("truth", 1.0) * sightings.truth
    place = factors.get("sensors", 1.0) * sightings.place
    value = factors.get("readings", 1.0) * sightings.value
    is_range = sightings.output == "range"
    distance = np.linalg.norm(truth[is_range] - place[is_range], axis=1)
    residuals = np.abs(distance - value[is_range, 0])
    lengths = distance + value[is_range, 0]
    is_position = sightings.output == "x"
    if is_position.any():
        true = truth[is_position, :2]
        read = value[is_position, :2]
        residuals = np.append(residuals, np.hypot(*(true - read).T))
        lengths = np.append(lengths, np.hypot(*true.T) + np.hypot(*read.T))
    return float(np.median(residuals / np.maximum(lengths, _SHORTEST)))


def _far_truth(table: Table, truth: Floats, place: Floats) -> list[Finding]:
    """Where no reading is a length, only the truth's distance from the sensors can show it."""
    if "x" not in table.cells or table.headings["x"].unit or table.files.length_unit_of("truth"):
        return []
    extent = float(np.hypot(*np.ptp(place, axis=0)))

    def distance(factor: float) -> float:
        return float(np.median(np.hypot(*(factor * truth - place).T)))

    as_read = distance(1.0)
    if as_read <= _FAR * extent:
        return []
    for guess in length_guesses(table.files):
        if guess.suspects == ("truth",) and distance(guess.size["truth"]) < _NEAR * extent:
            return [
                Finding(
                    "truth-far-from-sensors",
                    f"{table.path}: the truth is {as_read:,.0f} m from sensors that span "
                    f"{extent:.3g} m, so it may be in {guess.unit}; set files.length_unit = "
                    f'{{ truth = "{guess.unit}" }}, or "m" if it is not',
                    file=table.path,
                    distance=as_read,
                    unit=guess.unit,
                )
            ]
    return []
