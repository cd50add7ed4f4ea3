"""All that a filter may know about the observations before it sees one."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property


@dataclass(frozen=True)
class Traits:
    """Of one observation model, or of a whole network, which has the traits of all its models."""

    outliers: float = 0.0  # the share of readings that say nothing of the target
    misses: bool = False  # a sensor that can see the target may yet not detect it
    ambiguous: bool = False  # a sensor gives several readings, and any may be the target's
    following: bool = False  # the node tells a sensor where to put its cells
    correlated: bool = False  # some of the noise is correlated in time

    @classmethod
    def of_all(cls, several: Iterable["Traits"]) -> "Traits":
        """Each trait that any of them has, and the largest share of outliers."""
        each = [cls(), *several]
        names = [field.name for field in fields(cls)]
        return cls(**{name: max(getattr(one, name) for one in each) for name in names})

    @cached_property
    def has_floor(self) -> bool:
        """Whether the likelihood is flat far from its peaks, and so does not lead to them."""
        return self.outliers > 0 or self.ambiguous
