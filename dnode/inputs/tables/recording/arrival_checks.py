"""Notice arrival times whose emissions cannot be what the user meant."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.grouping import (
    EMISSION_SLACK,
    Arrivals,
    Emissions,
    Habits,
    longest_emission,
)
from dnode.inputs.tables.recording.repeats import Cell, Locate

_CROWDED = 0.1  # of the longest emission: those that usually lie closer have no times of their own
_COARSE = 20  # a last decimal in which the signal crosses over 1/20 of the sensors is too coarse
_MOST_DECIMALS = 9
_ROUNDING = 1e-14  # of a second


class ArrivalChecks(NamedTuple):
    """`sensor` and `locate` are those of all the rows, among which the arrivals are."""

    arrivals: Arrivals
    emissions: Emissions
    habits: Habits
    speed: float
    sensor: Ints
    locate: Locate

    def of_emissions(self) -> list[Finding]:
        """Raises InputError if the arrivals cannot be sorted into emissions."""
        if self.habits.labels_tell:
            self._refuse_crowded_emissions()
        else:
            self._refuse_mixed_labels()
        return self._late_arrivals()

    def of_digits(self) -> list[Finding]:
        """Raises InputError if the column holds the times of the emissions themselves."""
        table, column, _ = self._cell(0)
        if column == "time" and not self.emissions.delay.any():
            raise InputError(
                f"{table.path}: the column {table.headings[column].text!r} is the same in all "
                "rows of a ping, so it holds no arrival times; name their column with "
                f"{table.key}.value"
            )
        decimals = self._decimals()
        if decimals is None:
            return []
        resolution = self.speed / 10**decimals
        if resolution <= self.habits.extent / _COARSE:
            return []
        return [
            Finding(
                "coarse-arrival-times",
                f"{table.path}: the arrival times have {decimals} decimals, in which the signal "
                f"travels {resolution:.3g} m; save them with more digits, as text or whole ns",
                file=table.path,
                decimals=decimals,
                resolution=resolution,
            )
        ]

    @property
    def _longest(self) -> float:
        return longest_emission(self.habits.extent, self.speed)

    def _cell(self, arrival: int | np.integer) -> Cell:
        return self.locate(int(self.arrivals.row[arrival]), 0)

    def _decimals(self) -> int | None:
        fraction = self.arrivals.fraction
        for decimals in range(_MOST_DECIMALS + 1):
            if np.abs(fraction - fraction.round(decimals)).max() < _ROUNDING:
                return decimals
        return None

    def _refuse_crowded_emissions(self) -> None:
        """Arrivals that count from a trigger put all emissions at nearly one time."""
        micros = self.emissions.micros
        if self.arrivals.clocked or len(micros) < 2:
            return
        if np.median(np.diff(np.sort(micros))) < self._longest * (_CROWDED * 1e6):
            problem = "and the others do not say when each emission was; add a column time"
            raise self._cell(self.emissions.first[-1]).error(problem)

    def _refuse_mixed_labels(self) -> None:
        """Times of flight lie close together too, but a sensor gives them at many times."""
        if self.arrivals.label is None:
            return
        order = np.lexsort((self.sensor[self.arrivals.row], self.emissions.number))
        mixed = self._heard_again(order) & (np.diff(self.arrivals.label[order]) != 0)
        if mixed.any():
            raise self._cell(order[mixed.argmax() + 1]).error(
                "cannot be matched to the other sensors' arrivals; add a column ping that is the "
                "same in the rows of one emission"
            )

    def _late_arrivals(self) -> list[Finding]:
        delay = self.emissions.delay
        late = delay > self._longest
        if not late.any():
            return []
        cell = self._cell(late.argmax())
        problem = (
            f"is {delay[late.argmax()]:.3g} s after the first arrival of its emission, though the "
            f"signal crosses the sensors in {self._longest / EMISSION_SLACK:.3g} s"
        )
        if not self.habits.labels_tell:
            raise cell.error(
                f"{problem}, so the emissions cannot be told apart; check sensors.speed, or add a "
                "column ping that is the same in the rows of one emission"
            )
        self._refuse_second_arrivals()
        problem += (
            f" ({late.sum()} of {len(late)} arrivals are as late); check the unit, "
            "the clocks and sensors.speed, or set sensors.outliers if they are echoes"
        )
        text = str(cell.error(problem))
        place = cell.place_values()
        return [Finding("late-arrivals", text, **place, count=late.sum(), total=len(late))]

    def _refuse_second_arrivals(self) -> None:
        delay = self.emissions.delay
        order = np.lexsort((delay, self.sensor[self.arrivals.row], self.emissions.number))
        no_echo = self._heard_again(order) & (np.diff(delay[order]) > self._longest)
        if no_echo.any():
            raise self._cell(order[no_echo.argmax() + 1]).error(
                "is its sensor's second arrival for one ping or time, and too late for an echo; "
                "give each emission its own ping, or keep one target with recording.where"
            )

    def _heard_again(self, order: Ints) -> Flags:
        """For each arrival after the first: has it the emission and sensor of the one before?"""
        same_emission: Flags = np.diff(self.emissions.number[order]) == 0
        same_sensor: Flags = np.diff(self.sensor[self.arrivals.row[order]]) == 0
        return same_emission & same_sensor
