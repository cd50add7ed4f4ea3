"""A set of sensors: what their readings say about particles, and how much they can say.

Given the state, readings are independent. So log p(y | x) and the information J are sums over the
sensors (the paper, Section IV), and sensors of any kinds may be mixed. The set holds a bank for
each model and likelihood, and adds up what the banks give.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.kernels.fisher import add_information
from dnode.method.linalg import even_weights
from dnode.method.models.bank import Bank, Readings
from dnode.method.models.clutter import ScanCells
from dnode.method.models.emission import ReferenceArrival
from dnode.method.models.geometry import Label, Sites, Space
from dnode.method.models.group import Check, Group
from dnode.method.models.placement import Placement
from dnode.method.models.quantizer import Aim
from dnode.method.models.sampling import quick_information
from dnode.method.models.scan_group import ScanGroup

# Sensors times particles that are evaluated together, and the least and most sensors. More spare
# calls of Python, and fewer stay in the processor's cache.
_AT_ONCE = 8000
_FEWEST = 4
_MOST = 32


class Evidence(NamedTuple):
    """Readings set against a cloud."""

    log_likelihood: Floats  # (runs, particles)
    information: Floats  # (runs, read, read): J, the expected FIM of the sensors that were woken
    # The same given which of them missed the target: how much a filter is about to learn.
    read_information: Floats
    linear_information: Floats  # the part of that which their mean slopes over the cloud give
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
    cluttered: bool = False  # any sensor in the network gives false readings
    headings: Floats | None = None  # (sensors,), for fields of view

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def in_clutter(self) -> Flags:
        """For each sensor, and then for NO_SENSOR."""
        members = [bank.members for bank in self.banks if bank.clutter]
        return np.append(np.any([np.zeros(len(self), bool), *members], axis=0), False)

    @property
    def has_shadows(self) -> bool:
        """Whether walls or fields of view can hide a near target from some sensor."""
        return any(bank.visibility.has_shadows for bank in self.banks)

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
            headings=None if self.headings is None else self.headings[rows],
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
        if aims is None and len(self.banks) == 1:
            return Readings(sensors, *self.banks[0].likelihood.quantize(values))
        cells = np.full((3, *values.shape), np.nan)
        for bank in self.banks:
            aim = None if aims is None else aims[..., bank.columns, :]
            own = bank.likelihood.quantize(values[..., bank.columns], aim)
            np.copyto(cells[..., bank.columns], own, where=bank.holds(sensors)[..., None])
        return Readings(sensors, cells[0], cells[1], cells[2], aims)

    def quantize_scans(self, sensors: Ints, values: Floats) -> ScanCells:
        """From raw `values` (runs, slots, readings, outputs) of the sensors in clutter."""
        cells = ScanCells(values.copy(), values.copy(), np.ones(values.shape[:-1]))
        for bank in self.banks:
            if bank.clutter and not bank.first:
                held = bank.holds(sensors)
                outputs = len(bank.clutter.quantizers)
                own = bank.clutter.quantize(values[held][..., :outputs])
                cells.lower[held, :, :outputs] = own.lower
                cells.upper[held, :, :outputs] = own.upper
                cells.false[held] = own.false
        return cells

    def information(self, particles: Floats, sensors: Ints, aims: Floats | None = None) -> Floats:
        """Each sensor's J before it reads, over even particles: (runs, slots, read, read)."""
        return self.expect(particles, sensors, aims)[0]

    def expect(
        self, particles: Floats, sensors: Ints, aims: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The same, and the noise gains."""
        result = np.zeros((*sensors.shape, self.states_read, self.states_read))
        even = even_weights(len(particles), particles.shape[2])
        gains = np.zeros((*sensors.shape, self.outputs, self.states_read))
        for group in self.independent(particles, sensors):
            size = group.bank.model.states_read
            fims, own, *_ = group.information(even, aims, read=False)
            each = fims.reshape(*group.held.shape, -1, size, size).sum(axis=2)
            result[:, group.slots, :size, :size] += each * group.held[..., None, None]
            if own is not None:
                group.put(gains[..., :size], own)
        return result, gains

    def weigh(self, particles: Floats, weights: Floats, readings: Readings) -> Evidence:
        """The likelihood, and the information averaged over the weighted particles."""
        runs = weights.shape[0]
        read = self.states_read
        total = np.zeros(weights.shape)
        check = Check.empty(readings)
        sums = np.zeros((3, runs, read, read))
        gains = np.zeros((*readings.lower.shape, read)) if self.correlated else None
        for group in self.independent(particles, readings.sensors, readings.reference_arrival):
            group.compare(readings, weights, total, check)
            chance = group.chance_of_reading
            unread = group.unread(readings)
            fims, own, _, slopes = quick_information(
                group, weights, readings.aims, read=chance == 1
            )
            # For the bound, a sensor that may miss counts by its chance, whether it missed or not.
            idle = unread if chance == 1 else group.vacant
            add_information(fims, slopes, idle, unread, chance, sums)
            if gains is not None and own is not None:
                own[idle] = 0.0
                group.put(gains[..., : group.bank.states_read], own)
        return Evidence(total, sums[0], sums[1], sums[2], check, gains)

    def check(self, particles: Floats, readings: Readings) -> Check:
        """Of the readings against evenly weighted particles."""
        weights = even_weights(len(particles), particles.shape[2])
        check = Check.empty(readings)
        for group in self.independent(particles, readings.sensors, readings.reference_arrival):
            group.compare(readings, weights, np.zeros(weights.shape), check)
        return check

    def log_likelihood(
        self, particles: Floats, readings: Readings, power: Floats | None = None
    ) -> Floats:
        """log p(y | x) at each particle: (runs, particles). A `power` (runs,) softens it."""
        total = np.zeros(particles.shape[::2])
        for group in self.independent(particles, readings.sensors, readings.reference_arrival):
            group.log_likelihood(readings, total, power)
        return total

    def log_constant(self, readings: Readings) -> Floats:
        """What `log_likelihood` leaves out, as it is alike at all particles. The slots are summed.

        For a scan in clutter that is its density were it all false: the product of its c, times
        exp(-rate) if the range has ends. Without clutter it is D for a reading, and 1 - D for none,
        unless the sensor may have been unable to see the target.
        """
        total = np.zeros(readings.sensors.shape)
        for bank in (bank for bank in self.banks if not bank.first):
            if bank.clutter and readings.scans:
                read = ~np.isnan(readings.scans.lower[..., 0])
                each = (np.log(readings.scans.false) * read).cumsum(axis=-1)[..., -1]
                each -= bank.clutter.rate if math.isfinite(bank.clutter.rate) else 0.0
            else:
                silence = 1.0 if bank.visibility.is_limited else 1 - bank.detection or 1.0
                each = np.log(np.where(np.isnan(readings.lower[..., 0]), silence, bank.detection))
            total += each * bank.holds(readings.sensors)
        constant: Floats = total.sum(axis=-1)
        return constant

    def independent(
        self, particles: Floats, sensors: Ints, arrival: ReferenceArrival | None = None
    ) -> Iterator[Group | ScanGroup]:
        """Groups whose log-likelihoods add. In clutter, a sensor's outputs go together."""
        groups = self.groups(particles, sensors, arrival)
        return _joined_in_clutter(groups) if self.cluttered else groups

    def groups(
        self, particles: Floats, sensors: Ints, arrival: ReferenceArrival | None = None
    ) -> Iterator[Group]:
        """Each bank's share of these sensors, a few at a time."""
        together = _together(particles.shape[2])
        key = (sensors.shape, sensors.tobytes())
        # The same sensors meet several clouds in a step, and in a recording at every step.
        known, placements = self._last_placed.get(together, (None, ()))
        if known != key:
            placements = tuple(self._placements(sensors.copy(), together))
            self._last_placed[together] = key, placements
        for placement in placements:
            sites = placement.sites
            if arrival:
                sites = sites._replace(reference_arrival=arrival)
            yield Group(placement, particles, sites)

    @cached_property
    def _last_placed(self) -> dict[int, tuple[object, Sequence[Placement]]]:
        """By how many go together."""
        return {}

    def _placements(self, sensors: Ints, together: int) -> Iterator[Placement]:
        """The banks of one sensor in clutter take turns, so that its outputs follow one another."""
        for number, bank in enumerate(self.banks):
            if bank.clutter and bank.first:
                continue
            banks = self.banks[
                number : number + (len(bank.clutter.quantizers) if bank.clutter else 1)
            ]
            held = bank.holds(sensors)
            rows = sensors
            used = None
            if np.count_nonzero(held) < held.size:
                rows = np.where(held, sensors, bank.members.argmax())
                used = np.flatnonzero(held.any(axis=0))
            for start in range(0, sensors.shape[1] if used is None else len(used), together):
                some = slice(start, start + together)
                slots = some if used is None else used[some]
                for each in banks:
                    yield Placement.of(each, slots, held, self.sites(each, rows[:, slots]))

    def sites(self, bank: Bank, rows: Ints) -> Sites:
        """Of these sensors (runs, slots), as the bank's model needs them."""
        references = None if self.references is None else self.references.take(rows, 0)
        headings = None if self.headings is None else self.headings.take(rows)
        places = self.places.take(rows, 0)
        sigma = bank.sigma.take(rows)
        return Sites(places, sigma, rows, self.labels, references, None, headings)

    def distances(self, particles: Floats) -> Floats:
        """(runs, sensors), to the cloud's mean, over the share of it that no shadow hides."""
        mean = particles.mean(axis=2, keepdims=True)
        runs = len(particles)
        distance = self.space.sight(mean, np.tile(self.places, (runs, 1, 1))).distance[..., 0]
        for bank in self.banks:
            if bank.visibility.has_shadows and not bank.first:
                rows = np.flatnonzero(bank.members)
                seen = bank.visibility(self.sites(bank, np.tile(rows, (runs, 1))), particles)
                assert seen is not None
                distance[:, rows] /= seen.mean(axis=2) + 1e-12
        return distance


@lru_cache
def _together(particles: int) -> int:
    return min(max(_FEWEST, _AT_ONCE // particles), _MOST)


def _joined_in_clutter(groups: Iterator[Group]) -> Iterator[Group | ScanGroup]:
    for group in groups:
        if clutter := group.bank.clutter:
            yield ScanGroup([group, *islice(groups, len(clutter.quantizers) - 1)])
        else:
            yield group
