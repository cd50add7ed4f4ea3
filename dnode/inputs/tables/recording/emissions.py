"""Sort arrival times into the emissions that they belong to, and give each step one of those."""

from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.recording.repeats import Locate
from dnode.inputs.tables.recording.steps import choose_readings

# Noise and echoes stretch an emission beyond the time that it needs to cross the sensors.
_SLACK = 1.5


@dataclass(frozen=True)
class Arrivals:
    second: Ints
    fraction: Floats
    sensor: Ints
    label: Ints | None  # equal where the files say that the emission is the same
    micros: Ints | None  # from a time column
    locate: Locate

    def error(self, index: int, problem: str) -> InputError:
        table, column, row = self.locate(index, 0)
        return table.error(column, row, problem)


def longest_emission(size: float, speed: float) -> float:
    """The seconds from its first arrival to its last, among sensors of that extent."""
    return _SLACK * size / speed


def find_emissions(
    arrivals: Arrivals, speed: float, size: float, warnings: list[Finding]
) -> tuple[Ints, Ints, Floats]:
    """For each arrival its emission, that emission's time, and the metres after its first arrival.

    `size` is the extent of the sensors, in metres.
    """
    longest = longest_emission(size, speed)
    order = np.lexsort((arrivals.fraction, arrivals.second))
    label = arrivals.label
    if label is not None:
        label = np.unique(label, return_inverse=True)[1]
    # Where most rows stand alone, their times are each sensor's own and say nothing of emissions.
    clustered = label is None or 2 * int(np.sum(np.bincount(label) == 1)) > len(label)
    emission = np.empty(len(order), np.int64)
    if label is None or clustered:
        gap = np.diff(arrivals.second[order]) + np.diff(arrivals.fraction[order])
        emission[order] = np.r_[0, np.cumsum(gap > longest)]
    else:
        emission[:] = label
    first = order[np.unique(emission[order], return_index=True)[1]]
    start = first[emission]
    if clustered and label is not None:
        _check_labels(arrivals, emission, label)
    delay = (arrivals.second - arrivals.second[start]) + (
        arrivals.fraction - arrivals.fraction[start]
    )
    if arrivals.micros is None:
        part = np.rint(arrivals.fraction[first] * 1e6).astype(np.int64)
        time = arrivals.second[first] * 10**6 + part
        if len(time) > 1 and not clustered and np.median(np.diff(np.sort(time))) < longest * 1e5:
            raise arrivals.error(
                int(first[-1]),
                "and the others do not say when each emission was; add a column time",
            )
    else:
        time = np.full(len(first), np.iinfo(np.int64).max)
        np.minimum.at(time, emission, arrivals.micros)
    _check_spread(arrivals, emission, delay, longest, warnings, clustered=clustered)
    _check_digits(arrivals, delay, speed, size, warnings)
    return emission, time[emission], delay * speed


def _check_labels(arrivals: Arrivals, emission: Ints, label: Ints) -> None:
    """Times of flight lie close together too, but a sensor gives them at many different times."""
    order = np.lexsort((arrivals.sensor, emission))
    again = (np.diff(emission[order]) == 0) & (np.diff(arrivals.sensor[order]) == 0)
    if (wrong := again & (np.diff(label[order]) != 0)).any():
        raise arrivals.error(
            int(order[wrong.argmax() + 1]),
            "cannot be matched to the other sensors' arrivals; add a column ping that is the "
            "same in the rows of one emission",
        )


def _check_spread(
    arrivals: Arrivals,
    emission: Ints,
    delay: Floats,
    longest: float,
    warnings: list[Finding],
    *,
    clustered: bool,
) -> None:
    if not (late := delay > longest).any():
        return
    index = int(late.argmax())
    problem = (
        f"is {delay[index]:.3g} s after the first arrival of its emission, though the signal "
        f"crosses the sensors in {longest / _SLACK:.3g} s"
    )
    order = np.lexsort((delay, arrivals.sensor, emission))
    again = (np.diff(emission[order]) == 0) & (np.diff(arrivals.sensor[order]) == 0)
    if clustered:
        raise arrivals.error(
            index,
            f"{problem}, so the emissions cannot be told apart; check sensors.speed, or add a "
            "column ping that is the same in the rows of one emission",
        )
    if (twice := again & (np.diff(delay[order]) > longest)).any():
        raise arrivals.error(
            int(order[twice.argmax() + 1]),
            "is its sensor's second arrival for one ping or time, and too late for an echo; give "
            "each emission its own ping, or keep one target with recording.where",
        )
    table, column, row = arrivals.locate(index, 0)
    problem += (
        f" ({late.sum()} of {len(late)} arrivals are as late); check the unit, "
        "the clocks and sensors.speed, or set sensors.outliers if they are echoes"
    )
    warnings.append(
        Finding(
            "late-arrivals",
            str(table.error(column, row, problem)),
            **table.place_values(column, row),
            count=late.sum(),
            total=len(late),
        )
    )


def _check_digits(
    arrivals: Arrivals, delay: Floats, speed: float, size: float, warnings: list[Finding]
) -> None:
    table, column, _ = arrivals.locate(0, 0)
    if column == "time" and not delay.any():
        raise InputError(
            f"{table.path}: the column {table.headings[column].text!r} is the same in all rows of "
            f"a ping, so it holds no arrival times; name their column with {table.key}.value"
        )
    for digits in range(10):
        if np.abs(arrivals.fraction - arrivals.fraction.round(digits)).max() < 1e-14:
            if (step := speed / 10**digits) > size / 20:
                warnings.append(
                    Finding(
                        "coarse-arrival-times",
                        f"{table.path}: the arrival times have {digits} decimals, in which the "
                        f"signal travels {step:.3g} m; save them with more digits, as text or "
                        "whole ns",
                        file=table.path,
                        decimals=digits,
                        resolution=step,
                    )
                )
            return


def choose_emissions(micros: Ints, emission: Ints, dt: float, steps: int) -> tuple[Ints, Ints]:
    """The indices of the arrivals of each step's nearest emission, and their steps."""
    _, first, member = np.unique(emission, return_index=True, return_inverse=True)
    chosen, step = choose_readings(micros[first], np.zeros_like(first), dt, steps)
    step_of = np.full(len(first), -1)
    step_of[chosen] = step
    used = np.flatnonzero(step_of[member] >= 0)
    return used, step_of[member[used]]
