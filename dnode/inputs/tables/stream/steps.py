"""Put a stream's rows on the grid of steps, and end each step as soon as no row can change it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.inputs.tables.recording.assemble import check_grid
from dnode.inputs.tables.recording.emissions import longest_emission
from dnode.inputs.tables.recording.names import UNNAMED
from dnode.inputs.tables.recording.steps import nearest_step, step_times
from dnode.inputs.tables.stream.choice import Choice
from dnode.inputs.tables.stream.complaints import SOURCE, Complaints
from dnode.inputs.tables.stream.rows import Row, StreamFormat
from dnode.inputs.tables.values.clock.column import read_start

# Steps ahead, from which a time needs the next row to bear it out. A garbled time that is believed
# makes all rows late until it comes, and a sound one that is doubted waits for one row.
_DOUBTFUL = 20
_MOST_EMPTY = 10_000  # steps in a gap; a longer one is crossed in one step


class StreamStep(NamedTuple):
    time: float  # on the stream's clock
    zoned: bool | None  # as in Times
    dt: float
    rows: list[Row]  # that it uses, in the order of their sensors
    value: Floats  # of those, calibrated


class StepGrid:
    """Step 1 is at `start`, or else at the first reading. The `readers` are waited for."""

    def __init__(
        self,
        form: StreamFormat,
        dt: float,
        start: float | str | None,
        readers: Flags,
        complaints: Complaints,
        *,
        wrapped: bool,
    ) -> None:
        check_grid(dt, None, 1)
        self._dt = dt
        self._complaints = complaints
        self._choice = Choice(form, dt, complaints, wrapped=wrapped)
        self._start = None if start is None else int(read_start(start, form.files).micros[0])
        self._origin: int | None = None
        self._zoned: bool | None = None
        self._readers = set(np.flatnonzero(readers).tolist())
        # Otherwise a further row of the same sensor and time would count.
        self._one_row_each = not form.cluttered.any() and form.files.duplicates in (None, "first")
        self._open, self._ended = 0, -1  # the step that takes rows, and the last that was given
        self._rows: list[Row] = []
        self._heard: set[int] = set()  # sensors whose later rows can only be farther from the step
        self._taken: dict[int, int] = {}  # the times of the rows that the last step used
        self._doubted: tuple[Row, int] | None = None
        self._emission: tuple[int, object] = 0, ""  # the latest: its first arrival, and its ping
        size = float(np.linalg.norm(np.ptp(form.sensors.position, axis=0)))
        self._longest = 1e6 * longest_emission(size, form.speed) if form.speed else 0.0

    @property
    def is_waiting(self) -> bool:
        """Whether a step has rows, and has not ended."""
        return bool(self._rows)

    def add(self, row: Row) -> Iterator[StreamStep]:
        """The steps that this row ends."""
        if self._origin is None:
            if row.sensor == UNNAMED:
                return
            self._origin = self._first_time(row)
            self._zoned = row.zoned
        elapsed = self._moment(row) - self._origin
        step = int(nearest_step(np.array([elapsed]), self._dt)[0])
        if self._doubted:
            ahead = self._doubted[1]
            yield from self._settle((self._open + ahead) / 2 < step <= ahead + _MOST_EMPTY)
        if step > self._open + _DOUBTFUL:
            self._doubted = row, step
        else:
            yield from self._take(row, step)

    def flush(self) -> Iterator[StreamStep]:
        """End the step that is waiting, with the rows that it has."""
        if self._rows:
            yield self._end()

    def finish(self) -> Iterator[StreamStep]:
        """At the end of the stream."""
        if self._doubted:
            yield from self._settle(self._doubted[1] <= self._open + _MOST_EMPTY)
        yield from self.flush()

    def _moment(self, row: Row) -> int:
        """An emission is as early as its first arrival, so that no step's end divides it."""
        if row.second is None:
            return row.micros
        first, ping = self._emission
        if not (ping == row.ping() and 0 <= row.micros - first <= self._longest):
            self._emission = row.micros, row.ping()
        return self._emission[0]

    def _first_time(self, row: Row) -> int:
        if self._start is not None and row.micros - self._start > _MOST_EMPTY * self._dt * 1e6:
            self._complaints.warn(
                Finding(
                    "start-too-early",
                    f"recording.start is over {_MOST_EMPTY:,} steps before the first reading, so "
                    "step 1 is at that reading instead",
                )
            )
            self._start = None
        return row.micros if self._start is None else self._start

    def _settle(self, believed: bool) -> Iterator[StreamStep]:
        assert self._doubted
        row, step = self._doubted
        self._doubted = None
        ahead = f"is {step - self._open:,} steps of dt = {self._dt:g} ahead"
        unit = "if the times are not seconds, set files.time_unit"
        if not believed:
            self._complaints.skip(row.error(f"{ahead}, and no next row bears that out; {unit}"))
            return
        values = {"file": SOURCE, "row": row.table.rows[row.at], "steps": step - self._open}
        if step > self._open + _MOST_EMPTY:
            text = str(row.error(f"{ahead}, and the gap is crossed in one step; {unit}"))
            self._complaints.warn(Finding("long-time-gap", text, **values))
        else:
            text = str(row.error(f"{ahead}, and the gap is crossed step by step; {unit}"))
            self._complaints.warn(Finding("time-gap", text, **values))
        yield from self._take(row, step)

    def _take(self, row: Row, step: int) -> Iterator[StreamStep]:
        if step > self._open + _MOST_EMPTY:
            yield from self.flush()
            self._open = step
            self._taken = {}
        while step > self._open:
            yield self._end()
        if row.sensor == UNNAMED:
            return
        if step < self._open:
            if row.sensor in self._readers or row.reference != UNNAMED:  # else it is a mere 0
                self._pass_over(row, step)
            return
        self._rows.append(row)
        if row.micros >= self._micros(step) and row.reference == UNNAMED:
            self._heard.add(row.sensor)
        if self._one_row_each and self._heard >= self._readers:
            yield self._end()

    def _pass_over(self, row: Row, step: int) -> None:
        if step < 0 and self._start is not None:
            self._complaints.warn(
                Finding(
                    "rows-before-start",
                    f"{SOURCE}: rows before recording.start are left out",
                    file=SOURCE,
                )
            )
            return
        at = self._micros(step)
        taken = self._taken.get(row.sensor)
        # A sensor that reads faster than the steps has rows that no step would use.
        spare = taken is not None and row.micros > taken and row.micros - at >= at - taken
        if not (spare and step == self._ended and not self._rows):
            now = self._micros(self._open) - row.micros
            self._complaints.skip(
                row.error(
                    f"is late, as the next step is {now / 1e6:g} s after it; send the rows in the "
                    "order of their times"
                )
            )

    def _end(self) -> StreamStep:
        assert self._origin is not None
        step = self._open
        dt = (self._open - self._ended) * self._dt
        rows, value = self._choice.among(self._rows, self._origin, step)
        self._open = step + 1
        self._ended = step
        self._rows = []
        self._heard = set()
        self._taken = {row.sensor: row.micros for row in rows}
        return StreamStep(self._micros(step) / 1e6, self._zoned, dt, rows, value)

    def _micros(self, step: int) -> int:
        assert self._origin is not None
        return self._origin + int(step_times(np.array(step), self._dt))
