"""The sensors that a model is asked about: where they stand, and what they read against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dnode.common.arrays import Flags, Floats, Ints


class Label(NamedTuple):
    """A sensor's name and all else that its user said of it, which a user's model may read."""

    name: str
    columns: Mapping[str, str | float]


@dataclass(frozen=True)
class ReferenceArrival:
    """The arrival time that is spent on the unknown emission time: see emission.py.

    It is indexed like an array, by its leading axes.
    """

    place: Floats  # (runs, 3)
    sigma: Floats  # (runs,)
    value: Floats  # (runs,): z_ref
    spent: Flags  # (runs, slots): which of a node's own readings it is, if any

    def __getitem__(self, index: Any) -> "ReferenceArrival":
        return ReferenceArrival(
            self.place[index], self.sigma[index], self.value[index], self.spent[index]
        )


class Sites(NamedTuple):
    """Some sensors in each run. The first two axes are runs and sensors."""

    places: Floats  # (runs, sensors, 3)
    sigma: Floats  # the noise at no distance
    rows: Ints | None = None  # into `labels`
    labels: Sequence[Label] = ()
    references: Floats | None = None  # the place of the sensor that each is compared with
    reference_arrival: ReferenceArrival | None = None
    headings: Floats | None = None  # degrees clockwise from north, where fields of view are limited

    def pairs(self, runs: Ints, slots: Ints) -> "Sites":
        """One sensor of each of these runs."""
        at = runs[:, None], slots[:, None]
        return Sites(
            places=self.places[at],
            sigma=self.sigma[at],
            rows=None if self.rows is None else self.rows[at],
            labels=self.labels,
            references=None if self.references is None else self.references[at],
            reference_arrival=self.reference_arrival and self.reference_arrival[runs],
            headings=None if self.headings is None else self.headings[at],
        )
