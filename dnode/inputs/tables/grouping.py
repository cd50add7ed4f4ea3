"""Which rows belong together, and which of them a step takes.

A recording applies these rules to all its rows, and a stream to those that it holds back. A row is
one reading of one sensor, and times are whole microseconds. The rows of one sensor against one
reference are a series.

1. Arrival times form emissions. They go by their labels: a ping, a time, or a line of a table. If
   there are none, or most labels stand alone, a pause longer than an emission can last begins the
   next. An emission has the earliest time of its rows.
2. In clutter, the rows of a series form scans. A pause of more than a tenth of the series' usual
   gap begins the next scan. A scan has the time of its first row. Any other row stands alone.
3. Rows of one series with the same time, or in the same emission, are repeats. They become one row,
   as files.duplicates says. The rows of a scan are no repeats, and neither is a row without values.
4. Each scan, emission or lone row belongs to the step nearest its time, or to the later of two. A
   step takes the nearest emission, and of each other sensor the nearest scan or row. Of two that
   are equally near it takes the earlier.

`group_rows` does the first three, and `choose` the last. What the rules need to know about all the
rows together is in `Habits`, which a recording measures and a stream has to estimate.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.inputs.tables.values.angles import wrap

WITHIN_A_SCAN = 0.1  # of the usual gap: rows that follow one another no later are of one scan
NO_EMISSION = -1  # of a row that is no arrival time
# Noise and echoes stretch an emission beyond the time that it needs to cross the sensors.
EMISSION_SLACK = 1.5


class Arrivals(NamedTuple):
    """The rows that are arrival times. Two numbers hold a time, as one float has too few digits."""

    row: Ints  # among all the rows
    second: Ints
    fraction: Floats
    label: Ints | None  # equal where the table says that the emission is the same
    clocked: bool  # whether the rows have a time beside that of the arrival


class Rows(NamedTuple):
    sensor: Ints
    reference: Ints  # of a time difference, or -1
    micros: Ints  # not read for arrivals that are not `clocked`
    value: Floats  # (rows, outputs), calibrated; NaN in a scan that saw nothing
    arrivals: Arrivals | None


class Rules(NamedTuple):
    """What the scenario says. The arrays have a row for each sensor."""

    cluttered: Flags
    circular: Flags  # (sensors, outputs)
    bias: Floats  # (sensors, outputs); only that of arrivals is used, which are calibrated here
    speed: float | None
    duplicates: str | None

    def series(self, sensor: Ints, reference: Ints) -> Ints:
        """A number for each pair, which sorts by sensor and then by reference."""
        return sensor * (len(self.cluttered) + 1) + reference


class Habits(NamedTuple):
    """What takes all the rows to tell."""

    usual_gaps: Mapping[int, int]  # by series, for those in clutter
    labels_tell: bool  # whether the arrivals' labels say which are of one emission
    extent: float  # of the places of all sensors, in metres


class Emissions(NamedTuple):
    number: Ints  # for each arrival, its emission
    delay: Floats  # for each arrival, the seconds after the first of its emission
    first: Ints  # for each emission, its first arrival
    micros: Ints  # for each emission, its time


class Repeats(NamedTuple):
    kept: Ints  # one row of each set of repeats, sorted by series and then by time or emission
    value: Floats  # of those
    # (n, 3): a row, a repeat of it, and an output in which they differ with no rule to settle that
    conflicts: Ints


class Groups(NamedTuple):
    """The arrays have an entry for each of the rows that were given."""

    leader: Ints  # the first row of its scan or emission, or else itself
    micros: Ints  # the time of its scan or emission, or else its own
    emission: Ints
    value: Floats  # that of an arrival is now in metres after the first of its emission
    emissions: Emissions | None
    repeats: Repeats


def group_rows(rows: Rows, rules: Rules, habits: Habits) -> Groups:
    """Nothing is refused here. The caller judges the `emissions` and the conflicts of repeats."""
    leader = np.arange(len(rows.sensor))
    micros = rows.micros.copy()
    value = rows.value.copy()
    emission = np.full(len(leader), NO_EMISSION)
    series = rules.series(rows.sensor, rows.reference)

    emissions = None
    if rows.arrivals is not None:
        assert rules.speed is not None
        timed = rows.arrivals.row
        longest = longest_emission(habits.extent, rules.speed)
        emissions = _find_emissions(rows.arrivals, micros[timed], habits.labels_tell, longest)
        emission[timed] = emissions.number
        leader[timed] = timed[emissions.first[emissions.number]]
        micros[timed] = emissions.micros[emissions.number]
        value[timed, 0] = emissions.delay * rules.speed - rules.bias[rows.sensor[timed], 0]

    cluttered = rules.cluttered[rows.sensor]
    if cluttered.any():
        scanned = np.flatnonzero(cluttered)
        leader[scanned] = scanned[scan_starts(series[scanned], micros[scanned], habits.usual_gaps)]
        micros[scanned] = micros[leader[scanned]]

    repeats = settle_repeats(
        series,
        np.where(emission == NO_EMISSION, micros, emission),
        value,
        rules.duplicates,
        circular=rules.circular[rows.sensor],
        exempt=cluttered | np.isnan(value[:, 0]),
    )
    return Groups(leader, micros, emission, value, emissions, repeats)


# 1. Emissions


def extent_of(places: Floats) -> float:
    """The diagonal of the box around them."""
    return float(np.linalg.norm(np.ptp(places, axis=0)))


def longest_emission(extent: float, speed: float) -> float:
    """The seconds from its first arrival to its last, among sensors of that extent."""
    return EMISSION_SLACK * extent / speed


def lone_labels(label: Ints) -> int:
    """How many arrivals share their label with no other."""
    return int(np.count_nonzero(np.unique(label, return_counts=True)[1] == 1))


def labels_tell(lone: int, arrivals: int) -> bool:
    """Where most arrivals are `lone`, the labels are each sensor's own stamps, and say nothing."""
    return 2 * lone <= arrivals


def _find_emissions(arrivals: Arrivals, clock: Ints, by_label: bool, longest: float) -> Emissions:
    second = arrivals.second
    fraction = arrivals.fraction
    order = np.lexsort((fraction, second))
    if by_label:
        assert arrivals.label is not None
        number = np.unique(arrivals.label, return_inverse=True)[1]
    else:
        pauses = np.diff(second[order]) + np.diff(fraction[order])
        number = np.zeros(len(order), np.int64)
        number[order[1:]] = np.cumsum(pauses > longest)
    first = order[np.unique(number[order], return_index=True)[1]]
    start = first[number]
    delay = (second - second[start]) + (fraction - fraction[start])
    if arrivals.clocked:
        micros = np.full(len(first), np.iinfo(np.int64).max)
        np.minimum.at(micros, number, clock)
    else:
        micros = second[first] * 10**6 + np.rint(fraction[first] * 1e6).astype(np.int64)
    return Emissions(number, delay, first, micros)


# 2. Scans


def usual_gap(gaps: Ints, time_spent: Ints) -> int:
    """The median gap between a series' rows, if each is weighted by the time spent in it.

    The many short gaps within bursts take up little time, so this is a gap between two scans.
    The `gaps` are sorted.
    """
    elapsed = time_spent.cumsum()
    return int(gaps[elapsed.searchsorted(elapsed[-1] / 2)])


def longest_gap(dt: float) -> int:
    """No gap counts as more than a step, or one long silence would outweigh all the others."""
    return round(dt * 1e6)


def usual_gaps(series: Ints, micros: Ints, dt: float) -> dict[int, int]:
    """Of each series, from all its rows."""
    order = np.lexsort((micros, series))
    numbers, starts = np.unique(series[order], return_index=True)
    by_series = {}
    for number, times in zip(numbers.tolist(), np.split(micros[order], starts)[1:], strict=True):
        gaps = np.sort(np.minimum(np.diff(times, prepend=times[0]), longest_gap(dt)))
        by_series[number] = usual_gap(gaps, time_spent=gaps)
    return by_series


def scan_starts(series: Ints, micros: Ints, usual: Mapping[int, int]) -> Ints:
    """For each row, the first row of its scan. `usual` has the usual gap of each series."""
    order = np.lexsort((micros, series))
    begins_series = _changes(series[order])
    series_gaps = np.array([usual[number] for number in series[order[begins_series]].tolist()])
    longest_pause = WITHIN_A_SCAN * series_gaps[begins_series.cumsum() - 1]
    begins_scan = begins_series.copy()
    begins_scan[1:] |= np.diff(micros[order]) > longest_pause[1:]
    starts = np.empty(len(order), np.int64)
    starts[order] = order[begins_scan][begins_scan.cumsum() - 1]
    return starts


# 3. Repeats


def settle_repeats(
    series: Ints,
    moment: Ints,
    values: Floats,
    duplicates: str | None,
    *,
    circular: Flags,
    exempt: Flags,
    tolerance: float = 0.0,
) -> Repeats:
    """Make one row of those that have the same series and moment.

    `circular` marks the values that are bearings. Those within `tolerance` do not conflict. The
    rows that are `exempt` all stay, after any other of their moment.
    """
    order = np.lexsort((exempt, moment, series))  # stable, so repeats stay in the order given
    values = values[order]
    is_first = _changes(series[order]) | _changes(moment[order]) | exempt[order]
    conflicts = np.empty((0, 3), np.int64)
    if is_first.all():
        return Repeats(order, values, conflicts)

    first = np.flatnonzero(is_first)
    count = np.diff(first, append=len(order))
    if duplicates == "last":
        last = first + count - 1
        return Repeats(order[last], values[last], conflicts)

    # Offsets from the first of the repeats compare and average across the seam of the circle too.
    circular = circular[order]
    original = first.repeat(count)
    offsets = values - values[original]
    offsets[circular] = wrap(offsets[circular])
    if duplicates == "mean":
        mean = values[first] + np.add.reduceat(offsets, first) / count[:, None]
        return Repeats(order[first], np.where(circular[first], wrap(mean), mean), conflicts)
    if duplicates is None:
        repeat, output = np.nonzero(np.abs(offsets) > tolerance)
        conflicts = np.column_stack([order[original[repeat]], order[repeat], output])
    return Repeats(order[first], values[first], conflicts)


# 4. Steps. They count from 0, and `elapsed` is the microseconds after step 0.


def step_times(step: Ints | Floats, dt: float) -> Ints:
    """Rounded one by one, so that a `dt` such as 1/30 does not drift."""
    return np.rint(step * (dt * 1e6)).astype(np.int64)


def nearest_step(elapsed: Ints, dt: float) -> Ints:
    """A time halfway between two steps goes to the later."""
    step = np.floor(elapsed / (dt * 1e6) + 0.5).astype(np.int64)
    # The division may land either side of a tie; whole half-microseconds decide it.
    step -= 2 * elapsed < step_times(2 * step - 1, dt)
    step += 2 * elapsed >= step_times(2 * step + 1, dt)
    return step


def choose(
    sensor: Ints, emission: Ints, elapsed: Ints, cluttered: Flags, dt: float, steps: range
) -> tuple[Ints, Ints]:
    """The rows that the `steps` take, and the step of each, sorted by step and then by sensor.

    The rows are those that `group_rows` has kept, with the times of their groups.
    """
    step = nearest_step(elapsed, dt)
    distance = np.abs(elapsed - step_times(step, dt))
    is_arrival = emission != NO_EMISSION
    # A sensor's rows compete with each other, and all arrivals do, whichever sensor has them.
    contest = np.where(is_arrival, -1, sensor)
    order = np.lexsort((emission, elapsed, distance, contest, step))
    order = order[(steps.start <= step[order]) & (step[order] < steps.stop)]

    wins = _changes(step[order]) | _changes(contest[order])
    winner = order[wins][wins.cumsum() - 1]
    in_its_scan = cluttered[sensor[order]] & (elapsed[order] == elapsed[winner])
    in_its_emission = is_arrival[order] & (emission[order] == emission[winner])
    taken = order[wins | in_its_scan | in_its_emission]
    taken = taken[np.lexsort((sensor[taken], step[taken]))]
    return taken, step[taken]


def _changes(keys: Ints) -> Flags:
    """True for the first of each run of equal keys."""
    changes = np.ones(len(keys), np.bool_)
    changes[1:] = keys[1:] != keys[:-1]
    return changes
