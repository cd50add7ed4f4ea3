"""What is expected of each parameter before the readings are seen.

Each has a Gaussian prior about its given value, so that a direction in which the readings say
nothing stays there. Most are too wide to matter otherwise. A bias is expected to be about as large
as sigma, or as the biases that are found, and likewise the differences between sigmas.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.parameters import RAREST_OUTLIERS, Parameter, Values, signal_law

_MOST_CORRELATED = 0.999
_SIGMAS_DIFFER = 0.2  # the least that sensors' sigmas are expected to, as a share
_SLOPES = {"scale": (-0.5, 1.0), "path loss": (-0.9, 9.0)}  # beyond them is a mistake in the files
_NEAREST_FIELD = 0.01  # of the given near_field; at 0 a bearing's bound would be erratic


class Prior(NamedTuple):
    """By default that of a logarithm."""

    unit: float = 1.0  # a change that matters
    spread: float = 10.0
    low: float = -30.0
    high: float = 30.0

    @classmethod
    def unbounded(cls, unit: float, spread: float) -> "Prior":
        return cls(unit, spread, -math.inf, math.inf)


def priors(likelihood: Likelihood, values: Values) -> list[Prior]:
    recorded = likelihood.recorded
    channels = likelihood.recorded.channels
    channel = likelihood.lines.channel
    log_variance = np.bincount(channel, np.log(likelihood.variances(values))) / np.bincount(channel)

    def as_large_as_found(key: Parameter, unit: float) -> Prior:
        squares = [value**2 for other, value in values.items() if other.group == key.group]
        return Prior.unbounded(unit, math.sqrt(unit**2 + sum(squares) / len(squares)))

    def prior(key: Parameter) -> Prior:
        match key.name:
            case "bias" if key in signal_law(recorded.kind(key.kind)):
                return Prior.unbounded(1.0, 100.0)  # any level, in decibels
            case "bias":
                return as_large_as_found(
                    key, math.exp(log_variance[channels.of(key.group)].mean() / 2)
                )
            case "sigma" if key.centred:
                return as_large_as_found(key, _SIGMAS_DIFFER)
            case "outliers" if key.sensor is None:  # up to a half
                stated = float(channels.outliers({})[channels.of(key)][0])
                odds = math.log(stated / (1 - stated))
                return Prior(low=math.log(RAREST_OUTLIERS / 10) - odds, high=-odds)
            case "outliers":  # a sensor may have more than its kind
                return Prior(low=0.0, high=14.0)
            case "slope":
                gain = recorded.kind(key.kind).kind.outputs[key.output or 0].gain
                return Prior(0.01, 1.0, *_SLOPES[gain or "scale"])
            case "acceleration":
                unit = math.sqrt(recorded.density(values)[0] / recorded.motion.dt)
                return Prior.unbounded(unit, 100 * (unit + abs(values[key])))
            case "correlated":
                return Prior(0.1, low=0.0, high=_MOST_CORRELATED)
            case "correlation_time":  # a longer one cannot be told from a bias
                return Prior(low=-1.0, high=math.log(max(recorded.steps / 4, 1.0)))
            case "near_field":
                return Prior(low=math.log(_NEAREST_FIELD), high=0.0)
            case "place":
                return Prior.unbounded(0.1 * recorded.extent, 10 * recorded.extent)
        return Prior()

    return list(map(prior, values))
