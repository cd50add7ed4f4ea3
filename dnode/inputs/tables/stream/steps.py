"""When a stream's steps can be answered, and what becomes of late rows and of gaps.

Rows are taken to come in the order of their times. One step is open, and holds back its rows. It
is due when a row of a later step has come, or when every sensor has given a row at or after its
time, since later rows can then only be farther from it. A step that is due ends at once, unless a
scan or an emission that it takes may still be going on: held.py says until when.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.inputs.tables.grouping import nearest_step, step_times
from dnode.inputs.tables.recording.assemble import check_grid
from dnode.inputs.tables.recording.names import UNNAMED
from dnode.inputs.tables.stream.complaints import SOURCE, Complaints
from dnode.inputs.tables.stream.held import Draft, HeldRows
from dnode.inputs.tables.stream.rows import Row, StreamFormat
from dnode.inputs.tables.values.clock.column import read_start

# Steps ahead, from which a time needs the next row to bear it out. A garbled time that is believed
# makes all rows late until it comes, and a sound one that is doubted waits for one row.
_DOUBTFUL = 20
_MOST_EMPTY = 10_000  # steps in a gap; a longer one is crossed in one step
_CLEARLY_NEAREST = 0.4  # of dt: so near a step, no rounding can give a time to another


class StreamStep(NamedTuple):
    time: float  # on the stream's clock
    zoned: bool | None  # as in Times
    dt: float
    rows: list[Row]  # that it uses, in the order of their sensors
    value: Floats  # of those, calibrated


class _Doubted(NamedTuple):
    row: Row
    step: int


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
        self._held = HeldRows(form, dt, readers, complaints, wrapped=wrapped)
        self._start = None if start is None else int(read_start(start, form.files).micros[0])
        self._readers = set(np.flatnonzero(readers).tolist())
        self._cluttered = form.cluttered
        # Otherwise a further row of the same sensor and time would count.
        self._one_row_each = not form.cluttered.any() and form.files.duplicates in (None, "first")

        # The clock. Times are microseconds, and steps count from 0.
        self._origin: int | None = None  # the time of step 0
        self._zoned: bool | None = None
        self._now = 0  # the latest time that a row has told
        self._step_now = 0  # and the step in which that falls
        self._doubted: _Doubted | None = None

        self._open = 0  # the step that is answered next
        self._open_time = 0
        self._open_until = -math.inf  # as its latest draft has it
        self._heard: dict[int, int] = {}  # by sensor, its first time that is not before the step's
        self._last_filled = -1  # the latest step in which a row that was held has fallen

        self._ended = -1  # the step that was answered last
        self._sufficed: dict[int, int] = {}  # by sensor, the time of a row that served that step

    @property
    def is_waiting(self) -> bool:
        """Whether a step has rows, and has not ended."""
        return self._last_filled >= self._open

    def add(self, row: Row) -> Iterator[StreamStep]:
        """The steps that this row ends."""
        if self._origin is None:
            if row.sensor == UNNAMED:
                return
            self._origin = self._first_time(row)
            self._zoned = row.zoned
            self._now = self._origin
            self._open_step(0)
        step = self._step_of(row.micros)
        if self._doubted:
            ahead = self._doubted.step
            borne_out = (self._reached + ahead) / 2 < step <= ahead + _MOST_EMPTY
            yield from self._settle_doubt(believed=borne_out)
        if step > self._reached + _DOUBTFUL:
            self._doubted = _Doubted(row, step)
        else:
            yield from self._take(row, step)

    def flush(self, *, final: bool = False) -> Iterator[StreamStep]:
        """End the steps that are waiting, with the rows that they have."""
        while self.is_waiting:
            draft = self._draft(final=final)
            if not (draft.steps >= self._open).any():  # they are the rest of an earlier step's
                break
            yield self._end(draft)
        self._held.clear()
        self._heard = {}
        self._last_filled = -1

    def finish(self) -> Iterator[StreamStep]:
        """At the end of the stream."""
        if self._doubted:
            believed = self._doubted.step <= self._reached + _MOST_EMPTY
            yield from self._settle_doubt(believed=believed)
        yield from self.flush(final=True)

    @property
    def _reached(self) -> int:
        """The step from which a row counts as being ahead."""
        return max(self._open, self._step_now)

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

    def _settle_doubt(self, *, believed: bool) -> Iterator[StreamStep]:
        assert self._doubted
        row, step = self._doubted
        self._doubted = None
        gap = step - self._reached
        ahead = f"is {gap:,} steps of dt = {self._dt:g} ahead"
        fix = "if the times are not seconds, set files.time_unit"
        if not believed:
            self._complaints.skip(row.error(f"{ahead}, and no next row bears that out; {fix}"))
            return
        values = {"file": SOURCE, "row": row.line, "steps": gap}
        if gap > _MOST_EMPTY:
            text = str(row.error(f"{ahead}, and the gap is crossed in one step; {fix}"))
            self._complaints.warn(Finding("long-time-gap", text, **values))
            yield from self.flush()
            self._open_step(step)
            self._sufficed = {}
        else:
            text = str(row.error(f"{ahead}, and the gap is crossed step by step; {fix}"))
            self._complaints.warn(Finding("time-gap", text, **values))
        yield from self._take(row, step)

    def _take(self, row: Row, step: int) -> Iterator[StreamStep]:
        if row.sensor != UNNAMED and step >= self._open:
            self._held.add(row, step)
            self._last_filled = max(self._last_filled, step)
            self._hear(row)
        elif row.sensor in self._readers or row.reference != UNNAMED:
            # What remains is a bare time, or a reference's difference of 0 to itself.
            self._pass_over(row, step)
        if row.micros > self._now:
            self._now = row.micros
            self._step_now = step
        while self._is_due():
            draft = self._draft()
            self._open_until = draft.open_until
            if self._now <= draft.open_until:
                break
            yield self._end(draft)

    def _hear(self, row: Row) -> None:
        if row.micros >= self._open_time and row.reference == UNNAMED:
            self._heard.setdefault(row.sensor, row.micros)

    def _is_due(self) -> bool:
        if self._step_now > self._open and self._now > self._open_until:
            return True
        return self._one_row_each and self._heard.keys() >= self._readers and self.is_waiting

    def _pass_over(self, row: Row, step: int) -> None:
        """A row from before the open step. It is held if it may begin a group that goes on."""
        if step < 0 and self._start is not None:
            self._complaints.warn(
                Finding(
                    "rows-before-start",
                    f"{SOURCE}: rows before recording.start are left out",
                    file=SOURCE,
                )
            )
            in_a_group = row.is_arrival or self._cluttered[row.sensor]
            near_the_start = self._start - row.micros <= self._held.longest_group
            if in_a_group and near_the_start and self._ended < 0:
                self._held.add(row, step)
        elif self._is_spare(row, step):
            if row.is_arrival and row.micros > self._now:
                self._held.add(row, step)
        else:
            seconds = (self._open_time - row.micros) / 1e6
            self._complaints.skip(
                row.error(
                    f"is late, as the next step is {seconds:g} s after it; send the rows in the "
                    "order of their times"
                )
            )

    def _is_spare(self, row: Row, step: int) -> bool:
        """A sensor that reads faster than the steps has rows that no step would use."""
        earlier = self._sufficed.get(row.sensor)
        if earlier is None or step != self._ended or self.is_waiting:
            return False
        step_time = self._time_of(step)
        return row.micros > earlier and row.micros - step_time >= step_time - earlier

    def _draft(self, *, final: bool = False) -> Draft:
        assert self._origin is not None
        return self._held.draft(self._open, self._origin, final=final)

    def _end(self, draft: Draft) -> StreamStep:
        dt = (self._open - self._ended) * self._dt
        ended = StreamStep(self._open_time / 1e6, self._zoned, dt, draft.rows, draft.value)
        self._held.release(draft, self._now)
        self._ended = self._open
        self._sufficed = self._heard | {row.sensor: row.micros for row in draft.rows}
        self._open_step(self._open + 1)
        return ended

    def _open_step(self, step: int) -> None:
        self._open = step
        self._open_time = self._time_of(step)
        self._open_until = -math.inf
        self._heard = {}
        for row in self._held.rows:
            self._hear(row)

    def _step_of(self, micros: int) -> int:
        assert self._origin is not None
        if abs(micros - self._open_time) < _CLEARLY_NEAREST * self._dt * 1e6:
            return self._open  # as for most rows, which are spared the calls to NumPy
        return int(nearest_step(np.array([micros - self._origin]), self._dt)[0])

    def _time_of(self, step: int) -> int:
        assert self._origin is not None
        return self._origin + int(step_times(np.array(step), self._dt))
