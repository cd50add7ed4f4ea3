"""The numbers that the likelihood of a recording can be maximised over.

A parameter is free if it has an entry in the `Values`, and counts as 0 if it has none. Each is a
change to what the scenario states, so 0 means "as stated". The exception is the drift: the noise
is white unless "correlated" is free.

Parameters of one name add up. So a sensor's bias may be that of its kind plus its own.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from dnode.runtime.planning.residuals import KindReadings

Name = Literal[
    "sigma",  # the logarithm of a factor on that key
    "sigma_per_m",  # likewise
    "near_field",  # likewise
    "outliers",  # added to the log odds of an outlier
    "correlated",  # the share of the noise's variance that drifts
    "correlation_time",  # the logarithm of the steps for which a drift lasts
    "bias",  # in the reading's unit
    "slope",  # a range's scale, or a factor on the path loss, less 1
    "place",  # the metres by which a sensor is moved along the axis `output`
    "noise",  # the logarithm of a factor on target.noise: `output` 0 for x and y, and 1 for z
    "acceleration",  # added to that of the turn model
]

# Outliers rarer than this make no difference to a filter, and none at all have no log odds.
RAREST_OUTLIERS = 1e-3


class Parameter(NamedTuple):
    """Of one kind, one of its outputs and one sensor. A field that is None stands for all.

    Parameters that are `centred` come in a group, with one for each sensor of a kind. Each acts
    only by its difference from the group's mean. So they say how the sensors differ, and leave
    what the sensors share to the parameter of the whole kind.
    """

    name: Name
    kind: str | None = None
    output: int | None = None
    sensor: int | None = None  # its row in the sensor table
    centred: bool = False

    @property
    def group(self) -> "Parameter":
        """The same for all members of a centred group. Any other parameter is a group alone."""
        return self._replace(sensor=None) if self.centred else self


Values = Mapping[Parameter, float]


def signal_law(readings: KindReadings) -> list[Parameter]:
    """For signal strengths, their level and their path loss, which nobody knows beforehand."""
    kind = readings.kind
    if kind.outputs[0].gain != "path loss":
        return []
    return [Parameter("bias", kind.name, 0), Parameter("slope", kind.name, 0)]
