"""The rows that a stream holds back, grouped by the rules of a recording.

A scan or an emission belongs to the step of its first row, but its later rows may fall in the next
step. So each has a deadline, which is the latest time at which one more row could join it. For a
scan that is a tenth of the usual gap after its last row, and for an emission the longest that one
can last. A step is open until the deadlines of all that it takes have passed.

When a step ends, its rows are let go, except for any group whose deadline is still to come. That
is a leftover. If a row comes in time it is grouped together with the leftovers, so that the rest
of an old scan is not taken for a new one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.errors import InputError
from dnode.inputs.tables import grouping
from dnode.inputs.tables.grouping import NO_EMISSION, Arrivals, Groups, Habits, Rows, Rules
from dnode.inputs.tables.recording.arrival_checks import ArrivalChecks
from dnode.inputs.tables.recording.calibration import Calibration
from dnode.inputs.tables.stream.complaints import Complaints
from dnode.inputs.tables.stream.habits import HabitsSoFar
from dnode.inputs.tables.stream.rows import Row, StreamFormat

_LONGEST_SCAN = 2  # steps; rows that never pause must not hold back the answers for ever


class _Grouped(NamedTuple):
    rows: Rows
    habits: Habits
    groups: Groups


class Draft(NamedTuple):
    """What a step would take if it ended now."""

    step: int
    rows: list[Row]  # in the order of their sensors
    value: Floats  # of those, calibrated
    open_until: float  # a row of this time or earlier could still change that
    # The rest is for `release`. The first two have an entry for each row that is held.
    steps: Ints  # the step of its group
    deadlines: Floats
    grouped: _Grouped | None


class HeldRows:
    """The `readers` are the sensors that give rows. Bearings are `wrapped` as in a recording."""

    def __init__(
        self,
        form: StreamFormat,
        dt: float,
        readers: Flags,
        complaints: Complaints,
        *,
        wrapped: bool,
    ) -> None:
        self._dt = dt
        self._complaints = complaints
        self._wrapped = wrapped
        self._calibration = Calibration.of(form.sensors, form.kinds, form.files)
        self._rules = Rules(
            cluttered=form.cluttered,
            circular=self._calibration.circular,
            bias=form.sensors.bias,
            speed=form.speed,
            duplicates=form.files.duplicates,
        )
        self._habits = HabitsSoFar(self._rules, form.sensors.position, dt)
        timed = np.array([form.kinds[kind][0].quantity.timed for kind in form.sensors.kind])
        self._listeners = set(np.flatnonzero(timed & readers).tolist())
        self._digits_checked = False
        self.rows: list[Row] = []
        self._row_steps: list[int] = []  # the step in which each row's own time falls
        self._leftovers: list[tuple[Row, int]] = []
        self._leftovers_deadline = -math.inf

    @property
    def longest_group(self) -> float:
        """The microseconds after its time beyond which no scan or emission is waited for."""
        return _LONGEST_SCAN * self._dt * 1e6 + self._longest_emission

    @property
    def _longest_emission(self) -> float:
        speed = self._rules.speed
        return 1e6 * grouping.longest_emission(self._habits.extent, speed) if speed else 0.0

    def add(self, row: Row, step: int) -> None:
        """`step` is the one in which the row's own time falls."""
        if self._leftovers:
            if row.micros <= self._leftovers_deadline:
                self._hold([*self._leftovers, *zip(self.rows, self._row_steps, strict=True)])
            self._leftovers = []
            self._leftovers_deadline = -math.inf
        self.rows.append(row)
        self._row_steps.append(step)

    def clear(self) -> None:
        self._hold([])
        self._leftovers = []

    def draft(self, step: int, origin: int, *, final: bool = False) -> Draft:
        """Step 0 is at the microsecond `origin`. After a `final` draft no more rows come."""
        if not self.rows or min(self._row_steps) > step:
            nothing = np.empty((0, self._rules.bias.shape[1]))
            steps = np.array(self._row_steps, np.int64)
            return Draft(step, [], nothing, -math.inf, steps, np.full(len(steps), -np.inf), None)
        try:
            grouped = self._group(final)
        except InputError as error:
            self._complaints.skip(f"{error} (with the other arrivals of its step)")
            self._drop_arrivals(step)
            return self.draft(step, origin, final=final)

        groups = grouped.groups
        kept = groups.repeats.kept
        elapsed = groups.micros - origin
        chosen, _ = grouping.choose(
            grouped.rows.sensor[kept],
            groups.emission[kept],
            elapsed[kept],
            self._rules.cluttered,
            self._dt,
            range(step, step + 1),
        )
        taken = kept[chosen]
        if grouped.habits.usual_gaps or groups.emissions:
            steps = grouping.nearest_step(elapsed, self._dt)
            deadlines = self._deadlines(grouped)
            open_until = self._open_until(grouped, taken, deadlines, step, origin)
        else:  # every row stands alone
            steps = np.array(self._row_steps)
            deadlines = np.full(len(steps), -np.inf)
            open_until = -math.inf
        rows = [self.rows[index] for index in taken.tolist()]
        return Draft(
            step, rows, groups.repeats.value[chosen], open_until, steps, deadlines, grouped
        )

    def release(self, draft: Draft, now: int) -> None:
        """End the step of the latest draft. `now` is the latest time of any row."""
        if draft.grouped is None:
            return
        self._complain_of_conflicts(draft, draft.grouped.groups)
        arrivals = draft.grouped.rows.arrivals
        if arrivals and arrivals.label is not None:
            self._habits.add_labels(arrivals.label[draft.steps[arrivals.row] == draft.step])
        later = []
        held = zip(self.rows, self._row_steps, strict=True)
        for entry, step, deadline in zip(
            held, draft.steps.tolist(), draft.deadlines.tolist(), strict=True
        ):
            if step > draft.step:
                later.append(entry)
            elif deadline >= now:
                self._leftovers.append(entry)
                self._leftovers_deadline = max(self._leftovers_deadline, deadline)
        self._hold(later)

    def _hold(self, entries: Sequence[tuple[Row, int]]) -> None:
        self.rows = [row for row, _ in entries]
        self._row_steps = [step for _, step in entries]

    def _drop_arrivals(self, step: int) -> None:
        """Those up to that step, or else all."""
        held = list(zip(self.rows, self._row_steps, strict=True))
        rest = [(row, its_step) for row, its_step in held if not row.is_arrival or its_step > step]
        if len(rest) == len(held):
            rest = [(row, its_step) for row, its_step in held if not row.is_arrival]
        self._hold(rest)

    def _group(self, final: bool) -> _Grouped:
        """Raises InputError if the arrivals cannot be sorted into emissions."""
        sensor, reference, micros = np.array(
            [(row.sensor, row.reference, row.micros) for row in self.rows]
        ).T
        raw = np.array([row.value for row in self.rows])
        value = self._calibration.apply(sensor, raw, wrapped=self._wrapped)
        rows = Rows(sensor, reference, micros, value, _arrivals(self.rows))
        if rows.arrivals and (places := [row.place for row in self.rows if row.place is not None]):
            self._habits.add_places(places)
        habits = self._habits.estimate(rows, final=final)
        groups = grouping.group_rows(rows, self._rules, habits)
        if rows.arrivals and groups.emissions and self._rules.speed:
            checks = ArrivalChecks(
                rows.arrivals,
                groups.emissions,
                habits,
                self._rules.speed,
                sensor,
                locate=lambda index, output: self.rows[index].cell(output),
            )
            self._check_arrivals(checks)
        return _Grouped(rows, habits, groups)

    def _check_arrivals(self, checks: ArrivalChecks) -> None:
        """Digits are a matter of the whole column, so the first emission heard twice settles it."""
        warnings = checks.of_emissions()
        heard_twice = len(checks.emissions.first) < len(checks.emissions.number)
        if heard_twice and not self._digits_checked:
            warnings += checks.of_digits()
            self._digits_checked = True
        for warning in warnings:
            self._complaints.warn(warning)

    def _deadlines(self, grouped: _Grouped) -> Floats:
        """For each row, that of its group."""
        rows, habits, groups = grouped
        longest_pause = np.full(len(rows.sensor), -np.inf)
        if habits.usual_gaps:
            series = self._rules.series(rows.sensor, rows.reference).tolist()
            usual = np.array([habits.usual_gaps.get(number, -np.inf) for number in series])
            longest_pause = grouping.WITHIN_A_SCAN * usual
        if rows.arrivals:
            all_at_once = habits.labels_tell and self.rows[rows.arrivals.row[0]].shares_its_time()
            longest_pause[rows.arrivals.row] = 0.0 if all_at_once else self._longest_emission
        last = rows.micros.copy()
        np.maximum.at(last, groups.leader, rows.micros)
        after_a_pause = last[groups.leader] + np.floor(longest_pause)
        deadlines: Floats = np.minimum(after_a_pause, groups.micros + self.longest_group)
        return deadlines

    def _open_until(
        self, grouped: _Grouped, taken: Ints, deadlines: Floats, step: int, origin: int
    ) -> float:
        """The last deadline of the rows that are `taken`. A complete emission has none."""
        if not self._listeners:
            return float(deadlines[taken].max(initial=-np.inf))
        is_arrival = grouped.groups.emission[taken] != NO_EMISSION
        arrivals = taken[is_arrival]
        heard_by_all = self._listeners <= set(grouped.rows.sensor[arrivals].tolist())
        if heard_by_all and self._rules.duplicates in (None, "first"):
            taken = taken[~is_arrival]
        # An echo can make a step due while a nearer emission could still begin.
        step_time, next_time = origin + grouping.step_times(np.array([step, step + 1]), self._dt)
        no_longer_nearer = (step_time + next_time) // 2
        if len(arrivals):
            as_far_after = 2 * step_time - grouped.groups.micros[arrivals[0]]
            no_longer_nearer = min(no_longer_nearer, as_far_after)
        return float(deadlines[taken].max(initial=no_longer_nearer - 1))

    def _complain_of_conflicts(self, draft: Draft, groups: Groups) -> None:
        originals = {later: earlier for earlier, later, _ in groups.repeats.conflicts.tolist()}
        for later, earlier in sorted(originals.items()):
            if draft.steps[later] == draft.step:
                problem = (
                    f"differs from row {self.rows[earlier].line} for the same sensor and time; "
                    "if a scan can hold false readings, set sensors.clutter; or else set "
                    'files.duplicates to "first", "last" or "mean"'
                )
                self._complaints.skip(self.rows[later].cell(0).error(problem))


def _arrivals(rows: Sequence[Row]) -> Arrivals | None:
    indices = [index for index, row in enumerate(rows) if row.is_arrival]
    if not indices:
        return None
    arrivals = [rows[index] for index in indices]
    labels = [row.label() for row in arrivals]
    return Arrivals(
        row=np.array(indices),
        second=np.array([row.second for row in arrivals]),
        fraction=np.array([row.value[0] for row in arrivals]),
        label=None if None in labels else np.unique(np.array(labels), return_inverse=True)[1],
        clocked=arrivals[0].has_clock(),
    )
