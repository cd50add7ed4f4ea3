"""Live nodes that are fed from a stream of rows, all in this process."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dnode.common.arrays import Flags, Ints
from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import (
    Complaints,
    LineSplitter,
    Row,
    RowReader,
    StepGrid,
    StreamFormat,
    StreamStep,
    date_times,
)
from dnode.runtime.live.opening import in_this_process
from dnode.runtime.live.share import live_plan, unstated_references
from dnode.runtime.live.sites import Sites

Answer = dict[str, Any]  # a state in JSON's types


class StreamTracker:
    """`say` is given each complaint and warning."""

    def __init__(self, scenario: Scenario, say: Callable[[str], None]) -> None:
        plan = live_plan(scenario)
        self._say = say
        self._complaints = Complaints(say)
        deployment = plan.deployment
        recording = scenario.recording
        for kind in deployment.kinds.values():
            if kind.timed and kind.keys.speed is None:
                raise InputError(
                    f"arrival times need the signal's speed. Set {kind.key('speed')}, in m/s."
                )
        self._nodes = in_this_process(plan, run=1)
        share = self._nodes.share
        self._share = share
        self._readers = share.sites.readers()
        self._unstated_references = unstated_references(plan)
        form = StreamFormat(
            sensors=deployment.table,
            kinds=deployment.outputs,
            files=scenario.files,
            where=recording.where if recording and recording.where else {},
            may_miss=share.scanning.may_miss,
            cluttered=share.scanning.cluttered,
            heights=scenario.target.has_heights,
            height=deployment.scenario.target.usual_height,
            speed=share.speed,
        )
        self._lines = LineSplitter(scenario.files.encoding)
        self._rows = RowReader(form, self._complaints)
        self._had_rows = False
        start = recording.start if recording else None
        self.grid = StepGrid(
            form, scenario.dt, start, self._readers, self._complaints, wrapped=share.recorded
        )
        for finding in plan.findings():
            say(f"warning: {finding.text}")

    @property
    def had_rows(self) -> bool:
        """Whether any row has come, be it one that was skipped."""
        return self._had_rows or self._complaints.skipped > 0

    def steps(self, data: bytes) -> Iterator[StreamStep]:
        """Those that end with these bytes. No bytes are the end of the stream."""
        for row in self._usable(self._rows.read(self._lines.split(data))):
            self._had_rows = True
            yield from self.grid.add(row)
        if not data:
            yield from self.grid.finish()

    def answer(self, step: StreamStep) -> Answer:
        """Take the step."""
        sensor = np.array([row.sensor for row in step.rows], np.int64)
        self._nodes.predict(step.dt, self._available(sensor), self._sites(step.rows), step.time)
        state = self._nodes.update(sensor, step.value)
        self._tell_notices()
        answer = {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in vars(state).items()
            if value is not None
        }
        if step.zoned is not None:
            answer["datetime"] = date_times(np.array([step.time]), step.zoned)[0]
        return answer | {"time": step.time}

    def close(self) -> None:
        """Say what the checks find in the last steps."""
        self._nodes.close()
        self._tell_notices()

    def _available(self, heard: Ints) -> Flags:
        """The sensors that may be woken: as in a recording those `heard`, or else all readers."""
        available = np.bincount(heard, minlength=len(self._share.names)) > 0
        if not self._share.recorded:  # a scan is never made up, as that would count as a miss
            available |= self._readers & ~self._share.scanning.may_miss
        return available

    def _sites(self, rows: list[Row]) -> Sites:
        """A place that a row gives holds from then on, and a reference for this step only."""
        places = {row.sensor: row.place for row in rows if row.place is not None}
        sites = self._nodes.sites.moved(places)
        references = self._share.sites.references.copy()
        for row in rows:
            if row.reference >= 0:
                references[row.sensor] = row.reference
        if (references != sites.references).any():
            return replace(sites, references=references)
        return sites

    def _tell_notices(self) -> None:
        for finding in self._nodes.notices.take():
            self._say(f"warning: {finding.text}")

    def _usable(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            try:
                yield row if row.sensor < 0 else self._checked(row)
            except InputError as error:
                self._complaints.skip(error)

    def _checked(self, row: Row) -> Row:
        """Against what the tables do not know: the models and the paths."""
        sites = self._share.sites
        if row.place is not None and (obstacle := sites.obstacle(row.sensor)):
            if (row.place != sites.places[row.sensor]).any():
                raise row.error(obstacle, "sensor")
            row = row._replace(place=None)
        if row.reference >= 0:
            return row
        if key := self._unstated_references.get(row.sensor):
            raise row.error(f"has no reference; add a column reference, or set {key}", "sensor")
        if not self._readers[row.sensor] and np.nan_to_num(row.value[0]):
            raise row.error("is the reference, and has no difference to itself", "sensor")
        return row
