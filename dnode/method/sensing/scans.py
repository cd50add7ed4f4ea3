"""A scan: the target's reading, if it is detected, among false ones.

models/clutter.py has a scan's likelihood and information, and pda.py its linearisation. Whichever
reading is the target's is so in all its outputs, which therefore are not independent. So one model
has the banks of all of a sensor's outputs, and a whole sensor counts as one channel.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from dnode.common.arrays import TINY, Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import times
from dnode.method.models.clutter import Clutter, ScanCells
from dnode.method.sensing.observation import (
    DOUBT,
    INNOVATIONS,
    TRACK_SCORE,
    Check,
    Information,
    Linearisation,
    Observation,
    ObservationModel,
)
from dnode.method.sensing.pda import associated
from dnode.method.sensing.regression import regressed
from dnode.method.sensing.traits import Traits
from dnode.method.sensing.view import View

# The relative standard error that a sample of the particles may leave in J. A scan's information
# costs ten times a cell's, so it is always sampled first, and may be rougher.
_SAMPLING_ERROR = 0.03


@dataclass(frozen=True)
class ScanModel(ObservationModel):
    """It has a bank for each output."""

    clutter: Clutter

    kernels: ClassVar[tuple[str, ...]] = ("scan", "scan_information")

    @property
    def traits(self) -> Traits:
        return replace(super().traits, ambiguous=True)

    @cached_property
    def sampling_error(self) -> float:
        return _SAMPLING_ERROR

    def observe(self, sensors: Ints, values: Floats, aims: Floats | None) -> "ScanObservation":
        held = self.banks[0].holds(sensors)
        own = np.where(held[..., None, None], values[..., self.columns], np.nan)
        cells = self.clutter.quantize(own)
        cells.false[~held] = 1.0
        return ScanObservation(self, cells)

    def information(self, view: View, weights: Floats, aims: Floats | None) -> Information:
        """The mean over the weighted particles of G' I G.

        I is the information about the outputs' means and sigmas, from models/clutter.py, and G
        holds their gradients by the state. The subscripts below are r for runs, s for slots, a and
        b for those means and sigmas, i and j for states, and p for particles.
        """
        mean, sigma = _stacked(view)
        about_reading = self._about_means_and_sigmas(view, mean, sigma)
        gradients = np.stack([part for each in view.predictions for part in each.gradients()], 2)
        weights = weights / weights.sum(axis=1, keepdims=True)

        pulled = np.einsum("rsabp,rsbip->rsaip", about_reading, gradients)  # I G
        at_particles = np.einsum("rsaip,rsajp->rsijp", pulled, gradients)
        fim = _mean(at_particles, weights)

        diagonal = _mean(np.einsum("rsaap->rsap", about_reading), weights)
        slopes = _mean(pulled, weights) / np.sqrt(np.abs(diagonal) + TINY)[..., None]
        error = _standard_error(at_particles, fim, weights)
        return Information(fim, self._noise_gains(pulled, sigma, weights), error, slopes)

    def _about_means_and_sigmas(self, view: View, mean: Floats, sigma: Floats) -> Floats:
        """I, as (runs, slots, 2 outputs, 2 outputs, particles). It is 0 at hidden particles."""
        runs, slots, outputs, count = mean.shape
        by_scan = (runs * slots, outputs, count)
        found = self.clutter.information(mean.reshape(by_scan), sigma.reshape(by_scan))
        found = found.reshape(runs, slots, 2 * outputs, 2 * outputs, count)
        visible = view.visible()
        if visible is not None:
            found *= visible[:, :, None, None]
        return found

    def _noise_gains(self, pulled: Floats, sigma: Floats, weights: Floats) -> Floats | None:
        """Each output's sqrt(correlated) sigma, times the row of I G for its mean."""
        shares = [math.sqrt(bank.correlated) for bank in self.banks]
        if not any(shares):
            return None
        of_means = pulled[:, :, ::2]
        gains = _mean(of_means * sigma[:, :, :, None], weights)
        gains *= np.array(shares)[:, None]
        return gains


class ScanObservation(Observation):
    """Even a scan that saw nothing was read, and says something: the target was not detected."""

    model: ScanModel

    def __init__(self, model: ScanModel, cells: ScanCells) -> None:
        self.model = model
        self._cells = cells

    def only(self, index: Any) -> "ScanObservation":
        return ScanObservation(self.model, self._cells[index])

    def log_likelihood(self, view: View, total: Floats, power: Floats | None) -> None:
        mean, sigma = _stacked(view)
        cells = self._cells[:, view.slots]
        self.model.clutter.log_likelihood(mean, sigma, _seen(view), cells, total, power)

    def compare(self, view: View, weights: Floats, total: Floats, check: Check) -> None:
        mean, sigma = _stacked(view)
        cells = self._cells[:, view.slots]
        scores = self.model.clutter.log_likelihood(
            mean, sigma, _seen(view), cells, total, weights=weights
        )
        innovations = np.stack([scores.inliers, scores.squares], axis=2)
        check.scores[:, view.slots, INNOVATIONS] += innovations
        check.scores[:, view.slots, DOUBT] += scores.doubt
        # Slot by slot, so that the slots that other runs of the batch use change no rounding.
        for log_odds, held in zip(scores.log_odds.T, view.held.T, strict=True):
            check.tally[:, TRACK_SCORE] += log_odds * held

    def information(self, view: View, weights: Floats) -> Information:
        """No scan is known to hold the target's reading, so this is as before it was read."""
        return self.model.information(view, weights, None)

    def unread(self, view: View) -> Flags:
        return view.vacant

    def linearise(
        self, view: View, prediction: Gaussian, cloud: Floats, sums: Linearisation
    ) -> None:
        """By probabilistic data association. D is times the share of the cloud that is seen."""
        clutter = self.model.clutter
        read = sums.vector.shape[1]
        detection = np.where(view.held, clutter.detection, 0.0)
        visible = view.banks[0].visibility(view.sites[0], cloud)
        if visible is not None:
            detection *= visible.mean(axis=2)

        lines = [
            regressed(prediction, view.particles, mean, sigma, read, quantizer.circular)
            for (mean, sigma, _), quantizer in zip(
                view.predictions, clutter.quantizers, strict=True
            )
        ]
        centre, covariance = prediction.leading(read)
        cells = self._cells[:, view.slots]
        factor, excess = associated(covariance, lines, cells, detection, clutter.circular)
        sums.matrix[:] += factor.matrix
        sums.vector[:] += factor.vector + times(factor.matrix, centre)  # it was about the centre
        sums.excess[:] += excess

    def log_constant(self) -> Floats:
        """The scan's density were it all false: the product of its c, times exp(-rate).

        The second factor is left out where the range has no ends, as the rate is then infinite.
        """
        read = ~np.isnan(self._cells.lower[..., 0])
        # A running sum, so that the padding for another run's longer scan changes no rounding.
        constant: Floats = (np.log(self._cells.false) * read).cumsum(axis=-1)[..., -1]
        rate = self.model.clutter.rate
        return constant - rate if math.isfinite(rate) else constant

    def is_silent(self) -> Flags:
        return np.zeros(self._cells.false.shape[:-2], dtype=bool)

    def bits(self) -> Ints:
        values = (~np.isnan(self._cells.lower)).sum(axis=-2)
        bits: Ints = values @ [each.bits_per_value for each in self.model.clutter.quantizers]
        return bits

    def edges(self) -> tuple[Floats, Floats]:
        return self._cells.lower, self._cells.upper


def _stacked(view: View) -> tuple[Floats, Floats]:
    """The means and the sigmas of all outputs, each (runs, slots, outputs, particles)."""
    runs, slots, count = view.predictions[0].mean.shape
    mean, sigma = np.empty((2, runs, slots, len(view.banks), count))
    for output, prediction in enumerate(view.predictions):
        mean[:, :, output] = prediction.mean
        sigma[:, :, output] = prediction.sigma
    return mean, sigma


def _seen(view: View) -> Floats:
    """1 where a slot has a sensor that can see the particle, and else 0."""
    visible = view.visible()
    if visible is None:
        visible = np.ones(view.particles.shape[2])
    seen: Floats = view.held[..., None] * visible
    return seen


def _mean(values: Floats, weights: Floats) -> Floats:
    """Over the particles, which are the last axis."""
    mean: Floats = np.einsum("r...p,rp->r...", values, weights)
    return mean


def _standard_error(matrices: Floats, mean: Floats, weights: Floats) -> Floats:
    """Of the `mean` of each particle's matrices, relative to its Frobenius norm."""
    squared_norm = (mean**2).sum(axis=(2, 3)) + TINY
    variance = np.abs(_mean(matrices**2, weights).sum(axis=(2, 3)) - squared_norm)
    error: Floats = np.sqrt(variance / squared_norm * (weights**2).sum(axis=1, keepdims=True))
    return error
