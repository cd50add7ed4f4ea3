"""A few of a step's sensors, all of one bank, set against a cloud."""

import math
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.kernels.fisher import average_information
from dnode.method.models.bank import Readings
from dnode.method.models.geometry import Sites
from dnode.method.models.likelihood import ReadCells
from dnode.method.models.placement import Placement, by_channel


class Information(NamedTuple):
    """Expectations over a cloud, for each run and channel."""

    fim: Floats  # J, (runs, channels, read, read)
    noise_gain: Floats | None  # the g of bounds/forecast.py; none where noise is white
    standard_error: Floats  # of J, relative
    slopes: Floats  # (runs, channels, 2, read): were the model linear, J would be their squares


class Check(NamedTuple):
    """How well a prediction foresaw the readings."""

    # (runs, 2): values read, and those that lie beyond the cloud. In clutter there is a third
    # number, the scans' track score.
    tally: Floats
    innovations: Floats  # (runs, slots, 2): each sensor's sums of r and r e^2; see likelihood.py
    doubt: Floats | None  # (runs, slots): that of clutter.py

    @classmethod
    def empty(cls, readings: Readings) -> "Check":
        """To be added to."""
        shape = readings.sensors.shape
        cluttered = readings.scans is not None
        doubt = np.zeros(shape) if cluttered else None
        return cls(np.zeros((shape[0], 2 + cluttered)), np.zeros((*shape, 2)), doubt)


class Group:
    """The sensors of a `Placement`, with what they would read at each particle."""

    def __init__(self, placement: Placement, particles: Floats, sites: Sites) -> None:
        self.bank, self.slots, self.held, _, self._picks, self.vacant = self._placement = placement
        self.sites = sites
        self.particles = particles
        self.prediction = self.bank.model.predict(particles, sites)
        self.chance_of_reading = self.bank.detection

    def at(self, particles: Floats, pairs: tuple[Ints, Ints] | None = None) -> "Group":
        """Against other particles. With `pairs` of a run and a slot, each of those is a run."""
        sites = self.sites if pairs is None else self.sites.pairs(*pairs)
        return Group(self._placement, particles, sites)

    def channels(self, values: Floats) -> Floats:
        """From (runs, all slots, all outputs, ...) to (runs, channels, ...)."""
        return np.ascontiguousarray(values[self._picks])

    def put(self, target: Floats, values: Floats) -> None:
        """The reverse of `channels`, for the slots that the bank holds."""
        old = target[:, self.slots, self.bank.columns]
        held = self.held.reshape(*self.held.shape, *[1] * (old.ndim - 2))
        target[:, self.slots, self.bank.columns] = np.where(held, values.reshape(old.shape), old)

    def unread(self, readings: Readings) -> Flags:
        """The channels without a reading."""
        unread: Flags = np.isnan(readings.lower[self._picks]) | self.vacant
        return unread

    def cells(self, readings: Readings) -> ReadCells:
        """Those that enter the likelihood: not another bank's, nor one that is spent."""
        picks = self._picks
        lower = readings.lower[picks]
        if not self.bank.everyone:
            lower = np.where(self.vacant, np.nan, lower)
        if reference := readings.reference_arrival:
            lower = np.where(reference.spent[picks[:2]], np.nan, lower)
        return ReadCells(lower, readings.upper[picks], readings.floor[picks])

    def log_likelihood(self, readings: Readings, total: Floats, power: Floats | None) -> None:
        """Add to `total` (runs, particles)."""
        tally = np.zeros((total.shape[0], 2))
        self.bank.likelihood.log_likelihood(
            self.prediction, self.cells(readings), total, tally, power
        )

    def compare(self, readings: Readings, weights: Floats, total: Floats, check: Check) -> None:
        """Add the log-likelihood to `total` (runs, particles), and these sensors to the `check`."""
        cells = self.cells(readings)
        likelihood = self.bank.likelihood
        likelihood.log_likelihood(self.prediction, cells, total, check.tally)
        scores = likelihood.innovations(self.prediction, cells, weights)
        if scores.shape[1] > self.held.shape[1]:  # several outputs
            scores = scores.reshape(*self.held.shape, -1, 2).sum(axis=2)
        check.innovations[:, self.slots] += scores

    def visible(self) -> Floats | None:
        """1 or 0, as (runs, channels, particles); none where everything is seen."""
        seen = self.bank.visibility(self.sites, self.particles)
        return None if seen is None else by_channel(seen, self.bank.model.outputs)

    def aim(self) -> Floats:
        """Where the cells are put for this prediction: (runs, channels, 3), NaN for fixed ones."""
        mean, sigma, _ = self.prediction
        base = by_channel(self.sites.sigma, self.bank.model.outputs)
        return self.bank.likelihood.quantizer.aim(mean, sigma, base)

    def information(self, weights: Floats, aims: Floats | None, *, read: bool) -> Information:
        """The means over the weighted particles of

            J = I_mm a a' + I_ms (a b' + b a') + I_ss b b',     g = sqrt(correlated) I_mm sigma a.

        a and b are the gradients of the mean and of sigma, and the I those of information.py.
        Without `aims`, cells that follow are put where this prediction would put them.

        Unless the sensors are known to have `read`, both are times the detection probability,
        which is 0 at particles that they cannot see.
        """
        mean, sigma, gradients = self.prediction
        likelihood = self.bank.likelihood
        aim = None
        if likelihood.quantizer.follows:
            aim = self.aim() if aims is None else np.nan_to_num(self.channels(aims), nan=1.0)
        values = likelihood.information(mean, sigma, aim)
        if not read:
            visible = self.visible()
            values *= self.bank.detection * (1.0 if visible is None else visible[:, :, None])
        of_mean, of_sigma = gradients()
        runs, channels, size, _ = of_mean.shape
        fim = np.empty((runs, channels, size, size))
        error = np.empty((runs, channels))
        slopes = np.empty((runs, channels, 2, size))
        average_information(values, of_mean, of_sigma, weights, fim, error, slopes)
        if not self.bank.correlated:
            return Information(fim, None, error, slopes)
        scale = math.sqrt(self.bank.correlated) * weights / weights.sum(axis=1, keepdims=True)
        gain = (of_mean * (values[:, :, 0] * sigma * scale[:, None])[:, :, None]).sum(axis=3)
        return Information(fim, gain, error, slopes)
