"""Where live sensors stand: as the table has it, along sensors.path, or as they last said."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.errors import InputError
from dnode.method.sensing.sensor_set import SensorSet
from dnode.runtime.planning.target_path import Path, along


@dataclass(frozen=True)
class Schedule:
    """The paths of sensors.path, by row. Step 1 of the scenario's study is at `start`."""

    paths: Mapping[int, Path]
    start: float = 0.0
    dt: float = 0.0
    recorded: bool = False

    def clock(self, elapsed: float) -> float:
        """The time on the paths' clock, so many seconds after the prior."""
        if self.recorded:  # whose times are whole microseconds
            since_step_1 = elapsed - self.dt
            return (round(self.start * 1e6) + round(since_step_1 * 1e6)) / 1e6
        return (self.start - self.dt) + elapsed


@dataclass(frozen=True)
class Sites:
    """A process's own sensors, and after them those of others that its differences refer to."""

    names: Sequence[str]
    places: Floats  # (sensors, 3)
    references: Ints  # for each own sensor, a row or -1
    reads_velocity: Flags  # of the own, like the next
    serves_others: Flags  # as the reference of another process's sensor
    geodetic: bool
    has_heights: bool
    schedule: Schedule

    def readers(self) -> Flags:
        """A reference has no difference to itself."""
        return np.asarray(self.references != np.arange(len(self.references)))

    def moved(self, places: Mapping[int, Floats]) -> "Sites":
        """With these own sensors elsewhere. Raises InputError for one that cannot be."""
        changed = {row: place for row, place in places.items() if (place != self.places[row]).any()}
        if not changed:
            return self
        new = self.places.copy()
        for row, place in changed.items():
            if obstacle := self.obstacle(row):
                raise InputError(f"the sensor {self.names[row]!r} {obstacle}.")
            new[row] = place
        return replace(self, places=new)

    def left_the_table(self, planned: "Sites") -> bool:
        """Whether a sensor that has no path stands elsewhere than `planned`."""
        elsewhere = (self.places != planned.places).any(axis=1)
        elsewhere[list(self.schedule.paths)] = False
        return bool(elsewhere.any())

    def obstacle(self, row: int) -> str | None:
        """Why that sensor cannot be moved, and the fix."""
        if self.reads_velocity[row]:
            return "moves, but its model leaves out the sensor's own velocity. Keep it in one place"
        if row in self.schedule.paths:
            return "follows sensors.path, so it takes no other place. Remove one or the other"
        if self.serves_others[row]:
            return (
                "is the reference of another rank's sensors, which would not learn that it moved. "
                "Give it a sensors.path, or keep it in one place"
            )
        return None

    def at(self, clock: float) -> "Sites":
        """With the sensors that have a path where it has them at this time."""
        places = self.places.copy()
        # `along` counts from its first time. With that of a study, it also rounds as in a study.
        times = np.array([self.schedule.start, clock])
        for row, path in self.schedule.paths.items():
            places[row] = along(path, times)[1]
        return replace(self, places=places)

    def off_path(self, clock: float) -> str | None:
        """A sensor whose path does not cover this time."""
        for row, (seconds, _) in self.schedule.paths.items():
            if not seconds[0] - self.schedule.dt <= clock <= seconds[-1] + self.schedule.dt:
                return self.names[row]
        return None

    def placed(self, sensors: SensorSet, rows: Ints) -> SensorSet:
        """A node's sensors, which are these `rows`, as they now stand."""
        references = None if sensors.references is None else self.places[self.references[rows]]
        return replace(sensors, places=self.places[rows], references=references)
