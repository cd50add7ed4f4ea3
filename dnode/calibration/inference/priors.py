"""What is expected of each parameter before the readings are seen.

Each has a Gaussian prior about 0, so that a direction in which the readings say nothing stays as
stated. Most priors are too wide to matter otherwise. Two are not, and they follow the estimate:

- A bias is expected to be about as large as sigma, or as the biases of its group if those are
  found to be larger.
- Sensors' sigmas are expected to differ a little, or as much as they are found to.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.parameters import RAREST_OUTLIERS, Parameter, Values, signal_law
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Floats

_MOST_CORRELATED = 0.999  # a value needs some white noise
_SIGMAS_DIFFER = 0.2  # the least that sensors' sigmas are expected to, as a share
_SLOPES = {"scale": (-0.5, 1.0), "path loss": (-0.9, 9.0)}  # beyond them is a mistake in the files
_NEAREST_FIELD = 0.01  # of the stated near_field; at 0 a bearing's bound would be erratic
_MOST_BROKEN = 14.0  # added to the log odds, it takes the rarest outliers to nearly all readings


class Priors(NamedTuple):
    """Each array has an entry for each free parameter, in the order of the values."""

    unit: Floats  # a change that matters, by which differences and matrices are scaled
    spread: Floats  # the standard deviation
    low: Floats  # the limits
    high: Floats

    def log_density(self, point: Floats) -> float:
        """But for a constant."""
        return -float(((point / self.spread) ** 2).sum()) / 2


class _Prior(NamedTuple):
    """One entry of `Priors`. The defaults suit a logarithm."""

    unit: float = 1.0
    spread: float = 10.0
    low: float = -30.0
    high: float = 30.0


def priors_of(likelihood: Likelihood, values: Values) -> Priors:
    channel = likelihood.lines.channel
    log_variances = np.log(likelihood.variances(values))
    log_variance_by_channel = np.bincount(channel, log_variances) / np.bincount(channel)
    priors = [_prior(key, values, likelihood.recorded, log_variance_by_channel) for key in values]
    return Priors(
        unit=np.array([prior.unit for prior in priors]),
        spread=np.array([prior.spread for prior in priors]),
        low=np.array([prior.low for prior in priors]),
        high=np.array([prior.high for prior in priors]),
    )


def _prior(key: Parameter, values: Values, recorded: Recorded, log_variance: Floats) -> _Prior:
    """`log_variance` is the mean logarithm of each channel's variance."""
    match key.name:
        case "bias" if key in signal_law(recorded.kind(key.kind)):
            return _unbounded(unit=1.0, spread=100.0)  # any level, in decibels
        case "bias":
            sigma = math.exp(log_variance[recorded.channels.of(key.group)].mean() / 2)
            return _as_large_as_found(key, values, unit=sigma)
        case "sigma" if key.centred:
            return _as_large_as_found(key, values, unit=_SIGMAS_DIFFER)
        case "outliers" if key.sensor is None:  # from next to none, up to half of the values
            stated = recorded.channels.stated_outliers(key)
            log_odds = math.log(stated / (1 - stated))
            return _Prior(low=math.log(RAREST_OUTLIERS / 10) - log_odds, high=-log_odds)
        case "outliers":  # a sensor may have more than its kind, but not fewer
            return _Prior(low=0.0, high=_MOST_BROKEN)
        case "slope":
            gain = recorded.kind(key.kind).kind.outputs[key.output or 0].gain
            low, high = _SLOPES[gain or "scale"]
            return _Prior(unit=0.01, spread=1.0, low=low, high=high)
        case "acceleration":  # its unit is the process noise's, averaged over one step
            unit = math.sqrt(recorded.density(values)[0] / recorded.motion.dt)
            return _unbounded(unit=unit, spread=100 * (unit + abs(values[key])))
        case "correlated":
            return _Prior(unit=0.1, low=0.0, high=_MOST_CORRELATED)
        case "correlation_time":  # a longer one cannot be told from a bias
            return _Prior(low=-1.0, high=math.log(max(recorded.steps / 4, 1.0)))
        case "near_field":
            return _Prior(low=math.log(_NEAREST_FIELD), high=0.0)
        case "place":
            return _unbounded(unit=0.1 * recorded.extent, spread=10 * recorded.extent)
    return _Prior()


def _as_large_as_found(key: Parameter, values: Values, unit: float) -> _Prior:
    """Its variance is the square of the `unit` plus the mean square of the key's group."""
    group = key.group
    squares = [value**2 for other, value in values.items() if other.group == group]
    return _unbounded(unit=unit, spread=math.sqrt(unit**2 + sum(squares) / len(squares)))


def _unbounded(unit: float, spread: float) -> _Prior:
    return _Prior(unit, spread, low=-math.inf, high=math.inf)
