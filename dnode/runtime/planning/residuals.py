"""A recording's readings beside what their models predict, with no filter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.inputs.scenario.schema import MOTION_MODELS, Target
from dnode.inputs.tables import Recording, SensorTable, far_values
from dnode.method.models.catalogue import Range
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.measurement import SensorModel
from dnode.method.models.quantizer import about
from dnode.method.models.sites import Label, Sites
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.world import World
from dnode.runtime.world.moves import Paths

MEDIAN_TO_SIGMA = 1.4826  # of a Gaussian's absolute value
_GAP = 3.0  # times the truth's usual interval: farther from a sample, it is unknown
_TICK = 1e-6  # seconds, by which a time may lie beyond the truth's ends
_PROBED_READINGS = 20  # on which a user's model is tried for what it reads
_NUDGE = 0.37  # added to the other states then; no round number, which a model might wrap


@dataclass(frozen=True)
class TruePath:
    """A recording's truth as a smooth curve, so that it is known at any reading's time."""

    seconds: Floats  # after step 1
    position: Floats
    target: Target
    delay: float = 0.0  # added to its clock
    size: float = 1.0  # multiplies its lengths

    @cached_property
    def interval(self) -> float:
        return float(np.median(np.diff(self.seconds)))

    @cached_property
    def _curve(self) -> Callable[[Floats, int], Floats]:
        from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

        # Straight lines would cut the corners of a sparse truth, and pass that off as noise.
        if len(self.seconds) < 4:
            return PchipInterpolator(self.seconds, self.position)
        return Akima1DInterpolator(self.seconds, self.position, method="makima")

    def changed(self, *, delay: float = 0.0, size: float = 1.0) -> "TruePath":
        """It shares the curve, which is costly to make."""
        other = replace(self, delay=self.delay + delay, size=self.size * size)
        vars(other).update(_curve=self._curve, interval=self.interval)
        return other

    def covers(self, times: Floats) -> Flags:
        times = times - self.delay
        known = self.seconds
        after = np.searchsorted(known, times).clip(1, len(known) - 1)
        nearest = np.minimum(times - known[after - 1], known[after] - times)
        covered: Flags = (nearest >= -_TICK) & (nearest <= _GAP * self.interval)
        return covered

    def states(self, times: Floats) -> Floats:
        """(times, states, 1). Those that only a user's motion knows stay at the prior's mean."""
        times = np.clip(times - self.delay, *self.seconds[[0, -1]])
        axes = self.target.dimensions
        states = np.tile(np.array(self.target.centre, float), (len(times), 1))
        states[:, :axes] = self.size * self._curve(times, 0)
        if self.target.model in MOTION_MODELS:
            states[:, axes:] = self.size * self._curve(times, 1)
        return states[..., None]


class Expected(NamedTuple):
    """Each is (readings, outputs, places tried)."""

    mean: Floats
    sigma: Floats
    gradient: Floats  # by position, with the axes before the last; empty unless asked for


@dataclass(frozen=True)
class KindReadings:
    """The readings of one kind of sensor, in the order of their steps."""

    kind: Kind
    space: Space
    table: SensorTable
    sensor: Ints
    step: Ints
    time: Floats  # seconds after step 1
    value: Floats  # (readings, outputs)
    place: Floats
    reference: Floats  # the place of a range difference's other sensor
    against: Ints  # that sensor, or -1
    sigma: Floats  # (readings, outputs), at no distance
    gain: float | Floats = 1.0  # what a supposed change of unit has multiplied the values by
    wrapped: bool = False  # they were read as angles, whatever the model is now

    @classmethod
    def unread(cls, deployment: Deployment, kind: Kind, rows: Ints, places: Floats) -> Self:
        """A reading of 0 from each of these sensors, to ask what they would read."""
        sensors = deployment.sensors
        zeros = np.zeros((len(rows), len(kind.outputs)))
        references = places if sensors.references is None else sensors.references[rows]
        sigma = sensors.by_output(lambda bank: bank.sigma)[rows, : len(kind.outputs)]
        return cls(
            kind=kind,
            space=deployment.space,
            table=deployment.table,
            sensor=rows,
            step=np.zeros_like(rows),
            time=zeros[:, 0],
            value=zeros,
            place=places,
            reference=references,
            against=np.full(len(rows), -1),
            sigma=sigma,
        )

    def __len__(self) -> int:
        return len(self.step)

    @property
    def whose(self) -> str:
        """These readings, in words."""
        return f"the readings of the kind {self.kind.name!r}" if self.kind.name else "the readings"

    @property
    def circular(self) -> Flags:
        return np.array([self.wrapped or output.quantity.circular for output in self.kind.outputs])

    @cached_property
    def log_jacobian(self) -> float:
        """From the density of the values to that of the file's numbers, as a logarithm.

        Numbers that go round the circle several times could lie on any of those laps.
        """
        laps = np.ptp(np.percentile(self.value, [5, 95], axis=0), axis=0) / 360
        laps = np.where(self.circular, np.maximum(laps, 1.0), 1.0)
        return len(self) * float(np.log(self.gain / laps).sum())

    @property
    def timed(self) -> bool:
        """Whether a step's readings share an unknown emission time."""
        return self.kind.timed

    def only(self, rows: Flags | Ints | slice) -> "KindReadings":
        names = ("sensor", "step", "time", "value", "place", "reference", "against", "sigma")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def deviations(self) -> Floats:
        """Of the values from the middle of them all, with no model."""
        value = self.value.copy()
        angles = self.value[:, self.circular]
        middle = np.angle(np.exp(1j * np.radians(angles)).sum(axis=0), deg=True)
        value[:, self.circular] = about(angles, middle)
        deviations: Floats = value - np.median(value, axis=0)
        return deviations

    def moved(self, moves: Floats) -> "KindReadings":
        """With each sensor moved by its row of `moves`, which has a last row for no sensor."""
        place = self.place + moves[self.sensor]
        reference = self.reference + moves[self.against]
        return replace(self, place=place, reference=reference)

    def expect(self, states: Floats, *, slopes: bool = False) -> Expected:
        """At `states` (readings, states, places tried). An arrival time is taken as a range."""
        outputs = len(self.kind.outputs)
        tried = states.shape[2]
        axes = self.space.axes
        mean = np.empty((len(self), outputs, tried))
        sigma = np.empty_like(mean)
        gradient = np.empty((len(self), outputs, axes if slopes else 0, tried))
        for output in range(outputs):
            model = self._model(output)
            for rows, particles, sites in self._calls(states, output):
                prediction = model.predict(particles, sites)
                mean[rows, output] = prediction.mean.reshape(-1, tried)
                sigma[rows, output] = prediction.sigma.reshape(-1, tried)
                if slopes:
                    by_axis = np.moveaxis(prediction.gradients()[0][:, 0, :axes], 1, 0)
                    gradient[rows, output] = by_axis.reshape(axes, -1, tried).swapaxes(0, 1)
        return Expected(mean, sigma, gradient)

    def less(self, mean: Floats) -> Floats:
        """The readings less `mean`, the short way round for angles."""
        residual = self.value[..., None] - mean
        residual[:, self.circular] = about(residual[:, self.circular], 0.0)
        return residual

    def residuals(self, states: Floats) -> Floats:
        """(readings, outputs). Of arrival times, less their emission's median."""
        residual = self.less(self.expect(states).mean)[..., 0]
        return residual - median_by(self.step, residual[:, 0])[:, None] if self.timed else residual

    def reads_more_than_position(self, states: Floats) -> bool:
        if not self.kind.user:
            return self.kind.reads_velocity
        first = self.only(slice(_PROBED_READINGS))
        moved = states[:_PROBED_READINGS].copy()
        moved[:, self.space.axes :] += _NUDGE
        return not np.array_equal(
            first.expect(states[:_PROBED_READINGS]).mean, first.expect(moved).mean
        )

    def reads_only_position(self, state: Floats) -> bool:
        """As tried at one state."""
        states = np.tile(state[:, None], (len(self.step[:_PROBED_READINGS]), 1, 1))
        return not self.reads_more_than_position(states)

    def _model(self, output: int) -> SensorModel:
        if self.timed:
            return Range(self.space, RangeNoise(self.kind.each("sigma_per_m")[0]))
        return self.kind.model(output, self.space)

    def _calls(self, states: Floats, output: int) -> Iterator[tuple[Ints | slice, Floats, Sites]]:
        """Some readings, with the particles and the sites for one call of the model."""

        def sites(rows: Ints | slice, labels: list[Label]) -> Sites:
            place = self.place[rows, None].copy()
            sigma = self.sigma[rows, output, None].copy()
            reference = self.reference[rows, None].copy()
            return Sites(place, sigma, self.sensor[rows, None], labels, reference)

        if not self.kind.user:
            yield slice(None), np.ascontiguousarray(states), sites(slice(None), [])
            return
        # A user's model is called once for each place of each sensor, not for each reading.
        labels = list(map(Label, self.table.names, self.table.columns))
        site = np.c_[self.sensor, self.place]
        order = np.lexsort(site.T)
        changes = np.flatnonzero(np.diff(site[order], axis=0).any(axis=1)) + 1
        for rows in np.split(order, changes):
            particles = states[rows].swapaxes(0, 1).reshape(1, states.shape[1], -1)
            yield rows, np.ascontiguousarray(particles), sites(rows[:1], labels)


def readings_by_kind(
    deployment: Deployment, world: World, *, empty: bool = False
) -> list[KindReadings]:
    """One for each kind of sensor that has a reading. Scans that are `empty` give a row of NaN."""
    recording = world.recording
    table = deployment.table
    assert recording is not None
    step = recording.step
    sensor = recording.sensor
    sensors = deployment.sensors
    references = table.position if sensors.references is None else sensors.references
    place = _at_each_reading(recording, sensors.places, world.moves.sensors)
    reference = _at_each_reading(recording, references, world.moves.references)
    sigma = sensors.by_output(lambda bank: bank.sigma)
    against = np.full_like(step, -1) if world.references is None else world.references[step, sensor]
    by_kind = []
    for kind in deployment.kinds.values():
        outputs = len(kind.outputs)
        of_all_sensors = KindReadings(
            kind=kind,
            space=deployment.space,
            table=table,
            sensor=sensor,
            step=step,
            time=recording.reading_time,
            value=recording.value[:, :outputs],
            place=place,
            reference=reference,
            against=against,
            sigma=sigma[sensor, :outputs],
        )
        kept = members_of(kind, table)[sensor]
        if not empty:
            kept &= ~np.isnan(of_all_sensors.value).any(axis=1)
        readings = of_all_sensors.only(kept)
        if readings.timed:  # a lone arrival says nothing
            readings = readings.only(np.bincount(readings.step)[readings.step] > 1)
        if len(readings):
            by_kind.append(readings)
    return by_kind


def _at_each_reading(recording: Recording, standing: Floats, paths: Paths | None) -> Floats:
    """The place of each reading's sensor: on its path, or else where it is `standing`."""
    places = standing[recording.sensor]
    if paths is not None:
        moving = np.isin(recording.sensor, paths.rows)
        column = np.searchsorted(paths.rows, recording.sensor[moving])
        places[moving] = paths.places[recording.step[moving], column]
    return places


def true_path(deployment: Deployment, world: World) -> TruePath | None:
    """None unless the truth has every axis, at two times or more."""
    samples = world.recording.truth_samples if world.recording else None
    if samples is None or len(samples[0]) < 2 or np.isnan(samples[1]).any():
        return None
    return TruePath(*samples, deployment.scenario.target)


def median_by(group: Ints, values: Floats) -> Floats:
    """For each value, the median of its group."""
    _, index, count = np.unique(group, return_inverse=True, return_counts=True)
    ordered = values[np.lexsort((values, index))]
    first = np.cumsum(count) - count
    median: Floats = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
    return median[index]


def covering_range(recorded: KindReadings, output: int) -> tuple[float, float]:
    """A quantizer.range for outliers: that of the readings, with room to spare."""
    declared = recorded.kind.outputs[output]
    value = recorded.value[:, output]
    if declared.quantity.limits:
        return declared.quantity.limits
    value = value[~far_values(value, recorded.sensor)]
    low, high = np.percentile(value, [0.05, 99.95])
    room = (high - low) or 1.0  # another day's path goes elsewhere
    grain = 10.0 ** np.floor(np.log10(room / 2))
    low = np.floor((low - room) / grain) * grain
    high = np.ceil((high + room) / grain) * grain
    if declared.positive and high > 0:
        low = min(0.0, low) if (value < 0).any() else 0.0
    return float(f"{low:.12g}"), float(f"{high:.12g}")


def needed_range(recorded: KindReadings) -> list[tuple[float, float]] | None:
    """The range of each output, if outliers need one that the scenario does not give."""
    stated = recorded.kind.each("range")
    pairs = zip(stated, recorded.kind.outputs, strict=True)
    if all(span or output.quantity.limits for span, output in pairs):
        return None
    return [span or covering_range(recorded, output) for output, span in enumerate(stated)]
