"""Of the rows that fall in one step, those that it uses. The rules are a recording's."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.recording.assemble import choose
from dnode.inputs.tables.recording.calibration import Calibration
from dnode.inputs.tables.recording.emissions import Arrivals, find_emissions
from dnode.inputs.tables.recording.repeats import Locate, without_repeats
from dnode.inputs.tables.recording.scans import scan_starts
from dnode.inputs.tables.recording.steps import step_times
from dnode.inputs.tables.stream.complaints import Complaints
from dnode.inputs.tables.stream.rows import Row, StreamFormat


class Choice:
    """Bearings are `wrapped`, and so rounded, as a recording's are."""

    def __init__(
        self, form: StreamFormat, dt: float, complaints: Complaints, *, wrapped: bool
    ) -> None:
        self._form = form
        self._dt = dt
        self._complaints = complaints
        self._wrapped = wrapped
        self._calibration = Calibration.of(form.sensors, form.kinds, form.files)

    def among(self, rows: Sequence[Row], origin: int, step: int) -> tuple[list[Row], Floats]:
        """In the order of their sensors, with their calibrated values. Step 0 is at `origin`."""
        if not rows:
            return [], np.empty((0, self._calibration.scale.shape[1]))
        sensor, reference, micros = np.array([(r.sensor, r.reference, r.micros) for r in rows]).T
        value = np.array([row.value for row in rows])
        emission = np.full(len(rows), -1)
        if timed := [at for at, row in enumerate(rows) if row.second is not None]:
            try:
                found = self._emissions([rows[at] for at in timed])
            except InputError as error:
                self._complaints.skip(f"{error} (with the other arrivals of its step)")
                return self.among([row for row in rows if row.second is None], origin, step)
            emission[timed], micros[timed], value[timed, 0] = found
        value = self._calibration.apply(sensor, value, wrapped=self._wrapped)
        owner = sensor * (len(self._form.cluttered) + 1) + reference
        elapsed = micros - origin
        if (cluttered := self._form.cluttered[sensor]).any():
            elapsed[cluttered] = self._scan_times(owner[cluttered], elapsed[cluttered], step)
        moment = np.where(emission < 0, elapsed, emission)
        apart = cluttered | np.isnan(value[:, 0])
        self._complain_of_repeats(rows, owner, moment, value, apart)
        circular = self._calibration.circular[sensor]
        kept, value = without_repeats(
            _locate(rows), owner, moment, value, circular=circular, tolerance=np.inf, apart=apart
        )
        chosen, _ = choose(
            sensor[kept], emission[kept], elapsed[kept], self._dt, step + 1, self._form.cluttered
        )
        return [rows[at] for at in kept[chosen].tolist()], value[chosen]

    def _scan_times(self, owner: Ints, elapsed: Ints, step: int) -> Ints:
        """Rows that come in a burst are one scan. The step's two ends stand for its neighbours."""
        owners = np.unique(owner)
        ends = step_times(2 * step + np.array([-1, 1]), self._dt) // 2
        times = np.append(elapsed, np.tile(ends, len(owners)))
        starts = scan_starts(np.append(owner, owners.repeat(2)), times, self._dt)[: len(owner)]
        first = np.full(len(times), np.iinfo(np.int64).max)
        np.minimum.at(first, starts, elapsed)
        return first[starts]

    def _emissions(self, rows: Sequence[Row]) -> tuple[Ints, Ints, Floats]:
        micros = np.array([row.micros for row in rows])
        if len(rows) == 1:
            return np.zeros(1, np.int64), micros, np.zeros(1)
        pings = [row.ping() for row in rows]
        label = None if None in pings else np.unique(list(map(str, pings)), return_inverse=True)[1]
        arrivals = Arrivals(
            second=np.array([row.second for row in rows]),
            fraction=np.array([row.value[0] for row in rows]),
            sensor=np.array([row.sensor for row in rows]),
            label=label,
            micros=micros if rows[0].has_clock() else None,
            locate=_locate(rows),
        )
        places = [*self._form.sensors.position, *(r.place for r in rows if r.place is not None)]
        size = float(np.linalg.norm(np.ptp(places, axis=0)))
        warnings = list[Finding]()
        assert self._form.speed
        found = find_emissions(arrivals, self._form.speed, size, warnings)
        for finding in warnings:
            self._complaints.warn(finding)
        return found

    def _complain_of_repeats(
        self, rows: Sequence[Row], owner: Ints, moment: Ints, value: Floats, apart: Flags
    ) -> None:
        first: dict[tuple[int, int], int] = {}
        for at in np.flatnonzero(~apart).tolist() if self._form.files.duplicates is None else ():
            earlier = first.setdefault((owner[at], moment[at]), at)
            if earlier != at and not np.array_equal(value[at], value[earlier], equal_nan=True):
                row = rows[at]
                other = rows[earlier]
                problem = (
                    f"differs from row {other.table.rows[other.at]} for the same sensor and time; "
                    "if a scan can hold false readings, set sensors.clutter; or else set "
                    'files.duplicates to "first", "last" or "mean"'
                )
                self._complaints.skip(row.error(problem, row.columns[0]))


def _locate(rows: Sequence[Row]) -> Locate:
    return lambda at, axis: (rows[at].table, rows[at].columns[axis], rows[at].at)
