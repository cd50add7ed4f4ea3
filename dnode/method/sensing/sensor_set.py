"""A set of sensors before they read: where they stand, and how much they can be expected to say.

Sensors of any kinds may be mixed. The set holds an `ObservationModel` for each group of them that
observe alike, and adds up what those give. Once they have read, readings.py takes over.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.linalg import even_weights
from dnode.method.models.geometry import Space
from dnode.method.models.quantizer import Aim
from dnode.method.models.sites import Label, Sites
from dnode.method.sensing.bank import Bank
from dnode.method.sensing.observation import ObservationModel
from dnode.method.sensing.traits import Traits
from dnode.method.sensing.view import Placement, View

# The sensors times particles of one view, and its least and most sensors. More spare calls of
# Python, and fewer stay in the processor's cache.
_VALUES_IN_A_VIEW = 8000
_FEWEST_IN_A_VIEW = 4
_MOST_IN_A_VIEW = 32
_LEAST_SEEN = 1e-12  # of a cloud: sensors that see none of it are still ranked by their distance

# Each with the number of its model in the set.
Placements = Sequence[tuple[int, Placement]]


@dataclass(frozen=True)
class SensorSet:
    """One node's sensors, or the whole network's. `woken` (runs, slots) are rows of `places`."""

    space: Space
    models: tuple[ObservationModel, ...]
    places: Floats  # (sensors, 3)
    outputs: int  # the most of any sensor in the network
    states_read: int  # the leading states that any sensor in the network reads
    traits: Traits = field(default_factory=Traits)  # of the whole network
    references: Floats | None = None  # (sensors, 3), for range differences
    labels: Sequence[Label] = ()
    headings: Floats | None = None  # (sensors,), for fields of view

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def banks(self) -> tuple[Bank, ...]:
        return tuple(bank for model in self.models for bank in model.banks)

    @cached_property
    def ambiguous(self) -> Flags:
        """Whether it gives several readings at once, for each sensor and then for NO_SENSOR."""
        found = np.zeros(len(self) + 1, dtype=bool)
        for model in self.models:
            if model.traits.ambiguous:
                found[:-1] |= model.banks[0].members
        return found

    @property
    def has_shadows(self) -> bool:
        """Whether walls or fields of view can hide a near target from some sensor."""
        return any(bank.visibility.has_shadows for bank in self.banks)

    def only(self, rows: Ints) -> "SensorSet":
        """These sensors, numbered anew from 0."""
        present = [model for model in self.models if model.banks[0].members[rows].any()]
        return replace(
            self,
            models=tuple(model.with_banks(lambda bank: bank.only(rows)) for model in present),
            places=self.places[rows],
            references=None if self.references is None else self.references[rows],
            headings=None if self.headings is None else self.headings[rows],
            labels=[self.labels[row] for row in rows] if self.labels else (),
        )

    def with_banks(self, change: Callable[[Bank], Bank]) -> "SensorSet":
        """The same sensors, with this change to each bank."""
        return replace(self, models=tuple(model.with_banks(change) for model in self.models))

    def by_output(self, value: Callable[[Bank], float | Floats], unset: float = 0.0) -> Floats:
        """A setting of the banks, for each sensor and output."""
        table = np.full((len(self), self.outputs), unset)
        for bank in self.banks:
            each = np.broadcast_to(value(bank), len(self))
            table[bank.members, bank.columns] = each[bank.members, None]
        return table

    def aim(self, particles: Floats, woken: Ints) -> Floats | None:
        """What the node tells these sensors: (runs, slots, outputs, 3), and NaN for fixed cells.

        It is none if all cells in the network are fixed.
        """
        if not self.traits.following:
            return None
        aims = np.full((*woken.shape, self.outputs, len(Aim._fields)), np.nan)
        for model, view in self.views(particles, woken):
            model.aim(view, aims)
        return aims

    def information(self, particles: Floats, woken: Ints, aims: Floats | None = None) -> Floats:
        """Each sensor's J before it reads, over even particles: (runs, slots, read, read)."""
        return self.expect(particles, woken, aims)[0]

    def expect(
        self, particles: Floats, woken: Ints, aims: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The same, and the noise gains of bounds/forecast.py: (runs, slots, outputs, read)."""
        runs, _, count = particles.shape
        weights = even_weights(runs, count)
        fims = np.zeros((*woken.shape, self.states_read, self.states_read))
        gains = np.zeros((*woken.shape, self.outputs, self.states_read))
        for model, view in self.views(particles, woken):
            found = model.information(view, weights, aims)
            size = found.fim.shape[-1]
            by_slot = found.fim.reshape(*view.held.shape, -1, size, size).sum(axis=2)
            fims[:, view.slots, :size, :size] += by_slot * view.held[..., None, None]
            if found.noise_gain is not None:
                view.put(gains[..., :size], model.columns, found.noise_gain)
        return fims, gains

    def distances(self, particles: Floats) -> Floats:
        """(runs, sensors), to the cloud's mean, over the share of it that no shadow hides."""
        runs = len(particles)
        mean = particles.mean(axis=2, keepdims=True)
        distance = self.space.sight(mean, np.tile(self.places, (runs, 1, 1))).distance[..., 0]
        for bank in self.banks:
            if bank.visibility.has_shadows and not bank.first:
                rows = np.flatnonzero(bank.members)
                seen = bank.visibility(self.sites(bank, np.tile(rows, (runs, 1))), particles)
                assert seen is not None
                distance[:, rows] /= seen.mean(axis=2) + _LEAST_SEEN
        return distance

    def sites(self, bank: Bank, rows: Ints) -> Sites:
        """Of these sensors (runs, slots), as the bank's model needs them."""
        return Sites(
            places=self.places.take(rows, 0),
            sigma=bank.sigma.take(rows),
            rows=rows,
            labels=self.labels,
            references=None if self.references is None else self.references.take(rows, 0),
            headings=None if self.headings is None else self.headings.take(rows),
        )

    def views(self, particles: Floats, woken: Ints) -> Iterator[tuple[ObservationModel, View]]:
        """Each model's share of these sensors, a few at a time."""
        for number, placement in self.placements(woken, particles.shape[2]):
            yield self.models[number], View(placement, particles)

    def placements(self, woken: Ints, particles: int) -> Placements:
        """How these sensors are divided among views, for a cloud of so many particles.

        The same sensors meet several clouds in a step, and in a recording at every step. So the
        last answer is kept.
        """
        size = _sensors_in_a_view(particles)
        key = woken.shape, woken.tobytes()
        last_key, placements = self._last_placed.get(size, (None, ()))
        if key != last_key:
            placements = self._place(woken.copy(), size)
            self._last_placed[size] = key, placements
        return placements

    @cached_property
    def _last_placed(self) -> dict[int, tuple[object, Placements]]:
        """By the size of a view."""
        return {}

    def _place(self, woken: Ints, size: int) -> Placements:
        placements = []
        for number, model in enumerate(self.models):
            bank = model.banks[0]
            held = bank.holds(woken)
            rows = woken
            used = None  # the slots that it holds in some run, unless it holds all in every run
            if np.count_nonzero(held) < held.size:
                stand_in = bank.members.argmax()
                rows = np.where(held, woken, stand_in)
                used = np.flatnonzero(held.any(axis=0))
            for start in range(0, woken.shape[1] if used is None else used.size, size):
                some = slice(start, start + size)
                slots = some if used is None else used[some]
                sites = tuple([self.sites(each, rows[:, slots]) for each in model.banks])
                placements.append((number, Placement.of(model.banks, slots, held, sites)))
        return placements


@lru_cache
def _sensors_in_a_view(particles: int) -> int:
    return min(max(_FEWEST_IN_A_VIEW, _VALUES_IN_A_VIEW // particles), _MOST_IN_A_VIEW)
