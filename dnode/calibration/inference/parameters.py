"""The numbers that the likelihood of a recording can be maximised over.

Each is a change to what the scenario states, so 0 means "as given". Parameters of one name add up:
a sensor's bias may be that of its kind and its own.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from dnode.runtime.planning.residuals import KindReadings

Name = Literal[
    "sigma",  # the logarithm of a factor, as are the next two
    "sigma_per_m",
    "near_field",
    "outliers",  # added to the log odds
    "correlated",  # the share itself
    "correlation_time",  # the logarithm, in steps
    "bias",
    "slope",  # a range's scale, or a factor on the path loss, less 1
    "place",  # metres along the axis `output`
    "noise",  # the logarithm of a factor on target.noise: `output` 0 for x and y, and 1 for z
    "acceleration",
]

# Outliers rarer than this make no difference to a filter, and none at all have no log odds.
RAREST_OUTLIERS = 1e-3


class Parameter(NamedTuple):
    """Of one kind, one of its outputs, one sensor; or where that is None, of all."""

    name: Name
    kind: str | None = None
    output: int | None = None
    sensor: int | None = None
    centred: bool = False  # it counts from the mean of those in its group

    @property
    def group(self) -> "Parameter":
        """What the centred parameters of one kind and output have in common."""
        return self._replace(sensor=None) if self.centred else self


Values = Mapping[Parameter, float]


def signal_law(own: KindReadings) -> list[Parameter]:
    """For signal strengths, their level and their path loss, which nobody knows beforehand."""
    is_signal = own.kind.outputs[0].gain == "path loss"
    return [Parameter("bias", own.kind.name, 0), Parameter("slope", own.kind.name, 0)] * is_signal
