"""A recording's readings beside what their models predict, with no filter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.inputs.scenario.schema import MOTION_MODELS, Target
from dnode.inputs.tables import SensorTable, far_values
from dnode.method.models.catalogue import Range
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.measurement import SensorModel
from dnode.method.models.quantizer import about
from dnode.method.models.sites import Label, Sites
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.world import World

MEDIAN_TO_SIGMA = 1.4826  # of a Gaussian's absolute value
_GAP = 3.0  # times the truth's usual interval: farther from a sample, it is unknown


@dataclass(frozen=True)
class TruePath:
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
        other = replace(self, delay=self.delay + delay, size=self.size * size)
        vars(other).update(_curve=self._curve, interval=self.interval)
        return other

    def covers(self, times: Floats) -> Flags:
        times = times - self.delay
        known = self.seconds
        after = np.searchsorted(known, times).clip(1, len(known) - 1)
        nearest = np.minimum(times - known[after - 1], known[after] - times)
        covered: Flags = (nearest >= -1e-6) & (nearest <= _GAP * self.interval)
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
            kind, deployment.space, deployment.table, rows, 0 * rows, zeros[:, 0], zeros,
            places, references, np.full(len(rows), -1), sigma,
        )  # fmt: skip

    def __len__(self) -> int:
        return len(self.step)

    @property
    def whose(self) -> str:
        """These readings, in words."""
        return "the readings" + f" of the kind {self.kind.name!r}" * bool(self.kind.name)

    @property
    def circular(self) -> Flags:
        return np.array([self.wrapped or output.quantity.circular for output in self.kind.outputs])

    @cached_property
    def log_jacobian(self) -> float:
        """From the density of the values to that of the file's numbers, as a logarithm.

        Numbers that go round the circle several times could lie on any of those laps.
        """
        laps = np.ptp(np.percentile(self.value, [5, 95], axis=0), axis=0) / 360
        return len(self) * float(np.log(self.gain / np.maximum(laps * self.circular, 1.0)).sum())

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
        shape = (len(self), len(self.kind.outputs), states.shape[2])
        mean = np.empty(shape)
        sigma = np.empty(shape)
        axes = self.space.axes
        gradient = np.empty((*shape[:2], axes * slopes, shape[2]))
        for output in range(shape[1]):
            model = self._model(output)
            for rows, particles, sites in self._calls(states, output):
                found = model.predict(particles, sites)
                for into, part in ((mean, found.mean), (sigma, found.sigma)):
                    into[rows, output] = part.reshape(-1, shape[2])
                if slopes:
                    by_axis = np.moveaxis(found.gradients()[0][:, 0, :axes], 1, 0)
                    gradient[rows, output] = by_axis.reshape(axes, -1, shape[2]).swapaxes(0, 1)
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
        some = self.only(slice(20))
        moved = states[:20].copy()
        moved[:, self.space.axes :] += 0.37
        return not np.array_equal(some.expect(states[:20]).mean, some.expect(moved).mean)

    def reads_only_position(self, state: Floats) -> bool:
        """As tried at one state."""
        states = np.tile(state[:, None], (len(self.step[:20]), 1, 1))
        return not self.reads_more_than_position(states)

    def _model(self, output: int) -> SensorModel:
        if self.timed:
            return Range(self.space, RangeNoise(self.kind.each("sigma_per_m")[0]))
        return self.kind.model(output, self.space)

    def _calls(self, states: Floats, output: int) -> Iterator[tuple[Ints | slice, Floats, Sites]]:
        def sites(rows: Ints | slice, labels: list[Label]) -> Sites:
            parts = self.place, self.sigma[:, output], self.reference
            place, sigma, reference = (part[rows, None].copy() for part in parts)
            return Sites(place, sigma, self.sensor[rows, None], labels, reference)

        if not self.kind.user:
            yield slice(None), np.ascontiguousarray(states), sites(slice(None), [])
            return
        # A user's model is called once for each place of each sensor, not for each reading.
        labels = list(map(Label, self.table.names, self.table.columns))
        site = np.c_[self.sensor, self.place]
        order = np.lexsort(site.T)
        for rows in np.split(order, np.flatnonzero(np.diff(site[order], axis=0).any(axis=1)) + 1):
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
    places = []
    for fixed, paths in (
        (deployment.sensors.places, world.moves.sensors),
        (deployment.sensors.references, world.moves.references),
    ):
        places.append((table.position if fixed is None else fixed)[sensor])
        if paths is not None:
            moving = np.isin(sensor, paths.rows)
            column = np.searchsorted(paths.rows, sensor[moving])
            places[-1][moving] = paths.places[step[moving], column]
    sigma = deployment.sensors.by_output(lambda bank: bank.sigma)
    against = 0 * step - 1 if world.references is None else world.references[step, sensor]
    found = []
    for kind in deployment.kinds.values():
        value, own = (part[:, : len(kind.outputs)] for part in (recording.value, sigma))
        everyone = KindReadings(
            kind, deployment.space, table, sensor, step, recording.reading_time, value,
            places[0], places[1], against, own[sensor],
        )  # fmt: skip
        read = empty | ~np.isnan(value).any(axis=1)
        ours = everyone.only(members_of(kind, table)[sensor] & read)
        if ours.timed:  # a lone arrival says nothing
            ours = ours.only(np.bincount(ours.step)[ours.step] > 1)
        found += [ours] * bool(len(ours))
    return found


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
