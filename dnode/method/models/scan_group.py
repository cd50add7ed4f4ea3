"""A few of a step's sensors in clutter, set against a cloud. It answers as a `Group` does."""

import math
from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.bank import Readings
from dnode.method.models.clutter import ScanCells
from dnode.method.models.group import Check, Group, Information


class ScanGroup:
    """From the group of each output. A scan couples those, so here a whole sensor is a channel."""

    chance_of_reading = 1.0  # even a scan that saw nothing is read

    def __init__(self, outputs: Sequence[Group]) -> None:
        self.outputs = outputs
        first = outputs[0]
        assert first.bank.clutter
        self.bank = first.bank
        self.clutter = first.bank.clutter
        self.slots = first.slots
        self.held = first.held
        self.particles = first.particles
        self.vacant = first.vacant
        # (runs, slots, outputs, particles)
        self.mean = np.stack([group.prediction.mean for group in outputs], axis=2)
        self.sigma = np.stack([group.prediction.sigma for group in outputs], axis=2)

    def at(self, particles: Floats, pairs: tuple[Ints, Ints] | None = None) -> "ScanGroup":
        return ScanGroup([group.at(particles, pairs) for group in self.outputs])

    def put(self, target: Floats, values: Floats) -> None:
        for output, group in enumerate(self.outputs):
            group.put(target, values[:, :, output])

    def unread(self, readings: Readings) -> Flags:
        return self.vacant

    def cells(self, readings: Readings) -> ScanCells:
        assert readings.scans
        own = readings.scans[:, self.slots]
        outputs = len(self.outputs)
        lower = np.where(self.held[..., None, None], own.lower[..., :outputs], np.nan)
        return ScanCells(lower, own.upper[..., :outputs], own.false)

    def log_likelihood(self, readings: Readings, total: Floats, power: Floats | None) -> None:
        cells = self.cells(readings)
        seen = self.seen()
        self.clutter.log_likelihood(self.mean, self.sigma, seen, cells, total, power)

    def compare(self, readings: Readings, weights: Floats, total: Floats, check: Check) -> None:
        cells = self.cells(readings)
        seen = self.seen()
        scores = self.clutter.log_likelihood(
            self.mean, self.sigma, seen, cells, total, weights=weights
        )
        assert check.doubt is not None
        check.innovations[:, self.slots] += np.stack([scores.inliers, scores.squares], axis=2)
        check.doubt[:, self.slots] += scores.doubt
        for log_odds, held in zip(scores.log_odds.T, self.held.T, strict=True):
            check.tally[:, 2] += log_odds * held

    def information(self, weights: Floats, aims: Floats | None, *, read: bool) -> Information:
        """The mean of G' I G, with I that of clutter.py and G the gradients of its m and s.

        No scan is known to have `read` the target.
        """
        runs, slots, outputs, count = self.mean.shape
        flat = (each.reshape(-1, outputs, count) for each in (self.mean, self.sigma))
        values = self.clutter.information(*flat).reshape(runs, slots, 2 * outputs, -1, count)
        if (visible := self.outputs[0].visible()) is not None:
            values *= visible[:, :, None, None]
        gradients = np.stack([g for each in self.outputs for g in each.prediction.gradients()], 2)
        weights = weights / weights.sum(axis=1, keepdims=True)
        pulled = np.einsum("rsabp,rsbip->rsaip", values, gradients)
        each = np.einsum("rsaip,rsajp->rsijp", pulled, gradients)
        fim = _mean(each, weights)
        size = (fim**2).sum(axis=(2, 3)) + 1e-300
        scatter = np.abs(_mean(each**2, weights).sum(axis=(2, 3)) - size)
        error = np.sqrt(scatter / size * (weights**2).sum(axis=1, keepdims=True))
        strength = _mean(np.einsum("rsaap->rsap", values), weights)
        slopes = _mean(pulled, weights) / np.sqrt(np.abs(strength) + 1e-300)[..., None]
        gains = None
        if any(shares := [math.sqrt(group.bank.correlated) for group in self.outputs]):
            gains = _mean(pulled[:, :, ::2] * self.sigma[:, :, :, None], weights)
            gains *= np.array(shares)[:, None]
        return Information(fim, gains, error, slopes)

    def seen(self) -> Floats:
        """1 where a slot has a sensor that can see the particle, and else 0."""
        visible = self.outputs[0].visible()
        everywhere = np.ones(self.mean.shape[3])
        seen: Floats = self.held[..., None] * (everywhere if visible is None else visible)
        return seen


def _mean(values: Floats, weights: Floats) -> Floats:
    """Over the particles, which are the last axis."""
    mean: Floats = np.einsum("r...p,rp->r...", values, weights)
    return mean
