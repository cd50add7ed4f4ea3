"""At what share of the steps each sensor gives a reading."""

from dataclasses import replace

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.scanning import first_rows
from dnode.runtime.planning.world import World

_STEADY_RATE = 0.95
# Steps that are drawn, and the most patterns that are kept of them. More cost a map time.
_DRAWN = 4096
_MOST_PATTERNS = 256
_AVERAGED = "That is optimistic where a step has few readings"


class DutyCycle:
    """`sensors` are those that read. One of range differences is there once for each reference.

    Information adds, so one average step usually stands for all. But an arrival time says nothing
    without another of the same step. With those, each pattern of sensors that read together is
    kept apart. `chances` says how often each pattern comes.
    """

    def __init__(self, deployment: Deployment, sensors: SensorSet, *, all_awake: bool) -> None:
        scenario = deployment.scenario
        table = deployment.table
        self.warnings: list[Finding] = []
        self._nearest: list[tuple[Ints, int]] = []  # sensors that compete, and how many win
        rows = np.arange(len(sensors))
        references = deployment.reference_rows(table)
        against = np.full(len(rows), -1) if references is None else references
        rows, against = rows[against != rows], against[against != rows]
        self._rates = np.ones(len(rows))
        moving = scenario.sensors.path is not None
        self._timed = bool(deployment.problem.nuisance.count)
        self._steps = self._rates[None]  # with arrival times, who reads at some sample steps
        if scenario.recording and not all_awake:
            world = World(deployment)
            rows, against = self._as_recorded(world)
            moving = world.moves.sensors is not None
        self.sensors = sensors.only(rows)
        if references is not None:
            self.sensors = replace(self.sensors, references=table.position[against])
        if not all_awake:
            self._limit(deployment, rows)
        self._patterns = self._rates[None]
        self.chances = np.ones(1)
        if self._timed:
            self._patterns, self.chances = _distinct(self._steps, even=not scenario.recording)
        if moving:
            self.warnings.append(
                Finding(
                    "sensor-motion-ignored",
                    "some sensors move, but here each stands still at its place in the sensor "
                    "table. Only dnode run follows them.",
                )
            )
        if scenario.faults.loss or scenario.faults.silent or scenario.fusion.method == "none":
            self.warnings.append(
                Finding(
                    "full-fusion-assumed",
                    "these bounds are for a network that fuses every reading: [faults] and "
                    "fusion.method play no part.",
                )
            )

    def shares(self, states: Floats) -> Floats:
        """(points, patterns, sensors), or with one point if they are the same at all."""
        shares = np.tile(self._patterns, (len(states) if self._nearest else 1, 1, 1))
        for members, count in self._nearest:
            distance = self.sensors.only(members).distances(states[..., None].copy())
            _keep_first(
                shares, members[np.argsort(distance, axis=1, kind="stable")][:, None], count
            )
        return shares

    def _as_recorded(self, world: World) -> tuple[Ints, Ints]:
        recording = world.recording
        assert recording is not None
        scans = first_rows(recording.step, recording.sensor)
        step = recording.step[scans]
        sensor = recording.sensor[scans]
        against = np.full(len(step), -1)
        if world.references is not None:
            against = world.references[step, sensor]
        (rows, against), column, counts = np.unique(
            [sensor, against], axis=1, return_inverse=True, return_counts=True
        )
        if self._timed:
            steps = len(world.time)
            drawn = stream(0, Purpose.PLANNING).permutation(steps)  # a stride might meet a rhythm
            self._steps = np.zeros((min(steps, _DRAWN), len(rows)))
            kept = drawn[step] < _DRAWN
            self._steps[drawn[step][kept], column.ravel()[kept]] = 1.0
        self._rates = counts / len(world.time)
        rates = np.bincount(rows, self._rates)[rows]
        if rates.min() < _STEADY_RATE or recording.silent:
            lowest = 0.0 if recording.silent else rates.min()
            self.warnings.append(
                Finding(
                    "reading-rates-averaged",
                    f"in the recording, sensors read at {lowest:.0%} to {rates.max():.0%} of the "
                    f"steps, and each one's information counts by that share. {_AVERAGED}.",
                    lowest=lowest,
                    highest=rates.max(),
                )
            )
        return rows, against

    def _limit(self, deployment: Deployment, rows: Ints) -> None:
        keys = deployment.scenario.sensors
        node = deployment.table.node
        assert node is not None
        key = "active"
        count = keys.active
        group = node[rows]
        if keys.budget is not None:
            key = "budget"
            count = keys.budget
            group = np.zeros(len(rows), dtype=np.int64)
        wanted = np.bincount(group, self._rates)
        if self._timed:  # the limit then holds at each step, and not only on average
            wanted = np.max([np.bincount(group, step) for step in self._steps], axis=0)
        if count == "all" or not (wanted > count).any():
            return
        crowded = [np.flatnonzero(group == each) for each in np.flatnonzero(wanted > count)]
        if keys.selection == "random":
            self._rates = self._rates * count / np.maximum(wanted[group], count)
            if self._timed:
                draws = stream(1, Purpose.PLANNING)
                self._steps = np.tile(self._steps, (_DRAWN // len(self._steps), 1))
                for members in crowded:
                    order = draws.permuted(np.tile(members, (len(self._steps), 1)), axis=1)
                    _keep_first(self._steps, order, count)
            effect = f"each one's information counts by its chance of being woken. {_AVERAGED}"
        else:
            self._nearest = [(members, count) for members in crowded]
            effect = "at each point only the nearest ones count"
            if keys.selection == "bound":
                effect += '. Selection by "bound" needs a filter, and may do better than this'
        self.warnings.append(
            Finding(
                "sensors-left-asleep",
                f"sensors.{key} = {count} leaves sensors asleep, so {effect}.",
                key=f"sensors.{key}",
                limit=count,
                selection=keys.selection,
            )
        )


def _keep_first(shares: Floats, order: Ints, count: int) -> None:
    """Along the last axis, leave those sensors in `order` until their shares make up `count`."""
    wanted = np.take_along_axis(shares, order, axis=-1)
    left = count - (wanted.cumsum(axis=-1) - wanted)
    np.put_along_axis(shares, order, left.clip(0, wanted), axis=-1)


def _distinct(steps: Floats, *, even: bool) -> tuple[Floats, Floats]:
    """The patterns among shuffled steps, and their chances, unless all are known to be even."""
    patterns, counts = np.unique(steps, axis=0, return_counts=True)
    if len(patterns) > _MOST_PATTERNS:
        patterns, counts = np.unique(steps[:_MOST_PATTERNS], axis=0, return_counts=True)
    elif even:
        counts = np.ones_like(counts)
    return patterns, counts / counts.sum()
