"""A set of sensors: what their readings say about particles, and how much they can say.

Given the state, readings are independent. So log p(y | x) and the information J are sums over the
sensors (the paper, Section IV), and sensors of any kinds may be mixed. The set holds a bank for
each model and likelihood, and adds up what the banks give.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.linalg import even_weights
from dnode.method.models.bank import Bank, Readings
from dnode.method.models.emission import ReferenceArrival
from dnode.method.models.geometry import Label, Sites, Space
from dnode.method.models.group import Check, Group
from dnode.method.models.quantizer import Aim

# Sensors times particles that are evaluated together, and the least and most sensors. More spare
# calls of Python, and fewer stay in the processor's cache.
_AT_ONCE, _FEWEST, _MOST = 4000, 4, 32


class Evidence(NamedTuple):
    """Readings set against a cloud."""

    log_likelihood: Floats  # (runs, particles)
    information: Floats  # (runs, read, read): J, the expected FIM of the sensors that read
    linear_information: Floats  # the part of J that their mean slopes over the cloud give
    check: Check
    noise_gains: Floats | None  # (runs, slots, outputs, read): the g of bounds/forecast.py


@dataclass(frozen=True)
class SensorSet:
    """One node's sensors, or the whole network's. `sensors` (runs, slots) are rows of `places`."""

    space: Space
    banks: tuple[Bank, ...]
    places: Floats  # (sensors, 3)
    outputs: int  # the most of any sensor in the network
    states_read: int  # the leading states that any sensor in the network reads
    references: Floats | None = None  # (sensors, 3), for range differences
    labels: Sequence[Label] = ()
    correlated: bool = False  # any noise in the network is correlated in time
    following: bool = False  # any cells in the network follow the prediction

    def __len__(self) -> int:
        return len(self.places)

    def only(self, rows: Ints) -> "SensorSet":
        """These sensors, numbered anew from 0."""
        return replace(
            self,
            banks=tuple(
                replace(bank, members=bank.members[rows], sigma=bank.sigma[rows])
                for bank in self.banks
                if bank.members[rows].any()
            ),
            places=self.places[rows],
            references=None if self.references is None else self.references[rows],
            labels=[self.labels[row] for row in rows] if self.labels else (),
        )

    def by_output(self, value: Callable[[Bank], float | Floats], unset: float = 0.0) -> Floats:
        """A setting of the banks, for each sensor and output."""
        table = np.full((len(self), self.outputs), unset)
        for bank in self.banks:
            each = np.broadcast_to(value(bank), len(self))
            table[bank.members, bank.columns] = each[bank.members, None]
        return table

    def aim(self, particles: Floats, sensors: Ints) -> Floats | None:
        """What the node tells these sensors: NaN for fixed cells, and none if all are fixed."""
        if not self.following:
            return None
        aims = np.full((*sensors.shape, self.outputs, len(Aim._fields)), np.nan)
        for group in self.groups(particles, sensors):
            group.put(aims, group.aim())
        return aims

    def quantize(self, sensors: Ints, values: Floats, aims: Floats | None = None) -> Readings:
        """From raw `values` (runs, slots, outputs), in which NaN is no reading."""
        if len(self.banks) == 1 and aims is None:
            return Readings(sensors, *self.banks[0].likelihood.quantize(values))
        cells = np.full((3, *values.shape), np.nan)
        for bank in self.banks:
            aim = None if aims is None else aims[..., bank.columns, :]
            own = bank.likelihood.quantize(values[..., bank.columns], aim)
            np.copyto(cells[..., bank.columns], own, where=bank.holds(sensors)[..., None])
        return Readings(sensors, cells[0], cells[1], cells[2], aims)

    def information(self, particles: Floats, sensors: Ints, aims: Floats | None = None) -> Floats:
        """Each sensor's J before it reads, over even particles: (runs, slots, read, read)."""
        return self.expect(particles, sensors, aims)[0]

    def expect(
        self, particles: Floats, sensors: Ints, aims: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The same, and the noise gains. Particles that a sensor cannot see add nothing."""
        result = np.zeros((*sensors.shape, self.states_read, self.states_read))
        even = even_weights(len(particles), particles.shape[2])
        gains = np.zeros((*sensors.shape, self.outputs, self.states_read))
        for group in self.groups(particles, sensors):
            size = group.bank.model.states_read
            fims, own, *_ = group.information(even, aims, group.visible(particles))
            each = fims.reshape(*group.held.shape, -1, size, size).sum(axis=2)
            result[:, group.slots, :size, :size] += each * group.held[..., None, None]
            if own.size:
                group.put(gains[..., :size], own)
        return result, gains

    def weigh(self, particles: Floats, weights: Floats, readings: Readings) -> Evidence:
        """The likelihood, and the information averaged over the weighted particles."""
        runs, read = len(particles), self.states_read
        total, check = np.zeros(weights.shape), Check.empty(readings)
        information, linear = np.zeros((2, runs, read, read))
        gains = np.zeros((*readings.lower.shape, read)) if self.correlated else None
        for group in self.groups(particles, readings.sensors, readings.reference_arrival):
            group.compare(readings, weights, total, check)
            fims, own, _, slopes = group.quick_information(particles, weights, readings.aims)
            unread, size = group.unread(readings), group.bank.model.states_read
            fims[unread] = slopes[unread] = 0.0
            slopes = slopes.reshape(runs, -1, size)
            linear[:, :size, :size] += slopes.mT @ slopes
            for channel in range(fims.shape[1]):
                information[:, :size, :size] += fims[:, channel]
            if gains is not None and own.size:
                own[unread] = 0.0
                group.put(gains[..., :size], own)
        return Evidence(total, information, linear, check, gains)

    def check(self, particles: Floats, readings: Readings) -> Check:
        """Of the readings against evenly weighted particles."""
        weights, check = even_weights(len(particles), particles.shape[2]), Check.empty(readings)
        for group in self.groups(particles, readings.sensors, readings.reference_arrival):
            group.compare(readings, weights, np.zeros(weights.shape), check)
        return check

    def log_likelihood(
        self, particles: Floats, readings: Readings, power: Floats | None = None
    ) -> Floats:
        """log p(y | x) at each particle: (runs, particles). A `power` (runs,) softens it."""
        runs = len(particles)
        total, tally = np.zeros((runs, particles.shape[2])), np.zeros((runs, 2))
        for group in self.groups(particles, readings.sensors, readings.reference_arrival):
            group.bank.likelihood.log_likelihood(
                group.prediction, group.cells(readings), total, tally, power
            )
        return total

    def groups(
        self, particles: Floats, sensors: Ints, arrival: ReferenceArrival | None = None
    ) -> Iterator[Group]:
        """Each bank's share of these sensors, a few at a time."""
        together = min(max(_FEWEST, _AT_ONCE // particles.shape[2]), _MOST)
        for bank in self.banks:
            held = bank.holds(sensors)
            rows, used = sensors, None
            if np.count_nonzero(held) < held.size:
                rows = np.where(held, sensors, bank.members.argmax())
                used = np.flatnonzero(held.any(axis=0))
            for start in range(0, sensors.shape[1] if used is None else len(used), together):
                some = slice(start, start + together)
                slots = some if used is None else used[some]
                sites = self._sites(bank, rows[:, slots], arrival)
                yield Group(
                    bank, slots, held[:, slots], sites, bank.model.predict(particles, sites)
                )

    def _sites(self, bank: Bank, rows: Ints, arrival: ReferenceArrival | None) -> Sites:
        references = None if self.references is None else self.references.take(rows, 0)
        places, sigma = self.places.take(rows, 0), bank.sigma.take(rows)
        return Sites(places, sigma, rows, self.labels, references, arrival)
